import { closeSync, constants, openSync, type BigIntStats } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { permitOutput } from "../../transport/linux/output-guard.js";
import { inUse, openSibling } from "../../transport/linux/siblings.js";
import type { Context } from "../context.js";
import { inPlace, type Destination } from "./destination.js";

const STDOUT = 1;

/** The tape driver writes its buffer and the filemark at the close, and only the close reports a failure. */
function closeStdout(): void {
  try {
    closeSync(STDOUT);
  } finally {
    openSync("/dev/null", "w");
  }
}

/** Opens a storage device for writing and keeps others from mounting it. Without a `path` it is stdout. */
export async function openDevice(path: string | undefined, node: BigIntStats, context: Context): Promise<Destination> {
  const name = path ?? "stdout";
  const otherPaths = await permitOutput(name, node, context.devices, context.options.destructive);
  const busy = (what: string) => inUse(`another program or a file system holds ${what}; release it first`);
  const held: FileHandle[] = [];
  const release = async () => void (await Promise.all(held.map((handle) => handle.close())));

  async function hold(file: string): Promise<number> {
    const handle = await open(file, constants.O_WRONLY | constants.O_EXCL).catch((error: NodeJS.ErrnoException) => {
      throw error.code === "EBUSY" ? busy(name) : error;
    });
    held.push(handle);
    if ((await handle.stat({ bigint: true })).rdev !== node.rdev) throw inUse(`${name} has become another device`);
    return handle.fd;
  }

  try {
    for (const disk of otherPaths) {
      const sibling = await openSibling(`/sys/class/block/${disk}`, constants.O_EXCL);
      if (sibling === "busy") throw busy(`/dev/${disk}, which leads to the same disk`);
      if (typeof sibling === "object") held.push(sibling);
    }
    if (path !== undefined) return inPlace(await hold(path), release);
    if (!node.isBlockDevice()) return inPlace(STDOUT, closeStdout);
    // The shell did not open it exclusively. The data still goes to the shell's descriptor, which has the offset.
    await hold(`/proc/self/fd/${STDOUT}`);
    return inPlace(STDOUT, release);
  } catch (error) {
    await release();
    throw error;
  }
}
