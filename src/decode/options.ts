import { invalidArgument, ScsiError } from "../base/errors.js";
import { DECODERS } from "./kinds.js";
import type { DecodeOptions } from "./results.js";

export const MAX_INPUT_BYTES = 64 * 2 ** 20;

const CHOICES: Record<keyof DecodeOptions, readonly unknown[]> = {
  type: ["disk", "tape", "optical", "changer", "other"],
  size: [10, 12],
  mediumTypes: [true, false],
  binary: [true, false],
};

export function checkArguments(kind: unknown, text: unknown, options: unknown): void {
  if (typeof kind !== "string" || !Object.hasOwn(DECODERS, kind))
    throw invalidArgument(`the kind is one of ${Object.keys(DECODERS).join(", ")}, not "${String(kind).slice(0, 40)}"`);
  if (typeof text !== "string" && !(text instanceof Uint8Array))
    throw invalidArgument("the text to decode is a string or a Uint8Array");
  if (typeof options !== "object" || options === null) throw invalidArgument("the options are an object");
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(CHOICES, name))
      throw invalidArgument(`there is no option "${name}"; there are ${Object.keys(CHOICES).join(", ")}`);
    const choices = CHOICES[name as keyof DecodeOptions];
    if (value !== undefined && !choices.includes(value))
      throw invalidArgument(`${name} is one of ${choices.join(", ")}, not "${String(value)}"`);
    if (name === "binary" && value && typeof text === "string") throw invalidArgument("binary needs a Uint8Array");
  }
  if (text.length === 0)
    throw new ScsiError("INVALID_FILE", `the ${typeof text === "string" ? "text" : "file"} is empty`);
  if (text.length > MAX_INPUT_BYTES) throw new ScsiError("INVALID_FILE", "over 64 MiB, which no SCSI reply is");
}
