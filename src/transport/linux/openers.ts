import { readFile, stat } from "node:fs/promises";
import { processIds } from "./disk-users.js";
import { nodeNumber } from "./resolve.js";
import { entriesOf } from "./sysfs.js";

/** A process that we can see with one of these nodes open. Each is named as in /sys/dev, such as `char/9:0`. Those in `inOthers` do not count in this process. */
export async function findOpener(
  inAny: readonly string[],
  inOthers: readonly string[] = [],
): Promise<string | undefined> {
  for (const pid of await processIds()) {
    const numbers = Number(pid) === process.pid ? inAny : [...inAny, ...inOthers];
    const files = (await entriesOf(`/proc/${pid}/fd`)).map((fd) =>
      stat(`/proc/${pid}/fd/${fd}`, { bigint: true }).catch(() => undefined),
    );
    if ((await Promise.all(files)).some((file) => file && numbers.includes(nodeNumber(file))))
      return `${(await readFile(`/proc/${pid}/comm`, "utf8").catch(() => "")).trim()} (process ${pid})`;
  }
  return undefined;
}
