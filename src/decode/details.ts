// What a report's lines say besides its codes.
import { hex } from "../base/bytes.js";
import { statusName } from "../scsi/status.js";
import type { Token } from "./tokens.js";

const FLAGS = new Map([
  ["filemark", 0x80],
  ["fmk", 0x80],
  ["eom", 0x40],
  ["ili", 0x20],
]);
/** Linux and ESXi agree on these. */
const HOST_STATUSES = [
  "no error",
  "no connection",
  "bus busy",
  "timeout",
  "bad target",
  "aborted",
  "parity error",
  "adapter error",
  "reset",
];

/** From `H:0x7 D:0x0`. */
export function statusesIn(words: Token[]): string | undefined {
  const at = words.findIndex(
    ({ text }, at) => text === "h" && words[at + 1]?.gap === ":" && words[at + 2]?.text === "d",
  );
  const host = Number(words[at + 1]?.text);
  const device = Number(words[at + 3]?.text);
  if (at < 0 || Number.isNaN(host + device)) return undefined;
  const name = HOST_STATUSES[host];
  return `the host status is ${hex(host)}h${name ? ` (${name})` : ""}, and the device status is ${statusName(device)}`;
}

/** The stream flags, as `ILI` or `ILI=yes`, and the information field unless the log says that it is not valid. */
export function addDetails(report: { flags?: number; information?: number }, words: Token[]): void {
  for (const [at, { text }] of words.entries()) {
    const next = words[at + 1];
    const flag = FLAGS.get(text);
    const isSet = () => (next && /[=:]/.test(next.gap) ? ["yes", "1"].includes(next.text) : text !== "filemark");
    if (flag && isSet()) report.flags = (report.flags ?? 0) | flag;
    if (text !== "info" || next?.text !== "fld" || (words[at - 2]?.text === "valid" && words[at - 1]?.text === "0"))
      continue;
    const value = words[at + 2]?.text ?? "";
    if (/^0x[\da-f]{1,8}$/.test(value)) report.information ??= Number(value);
  }
}
