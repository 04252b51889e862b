import type Bindings from "bindings";
import { closeSync, openSync, readSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { messageOf, ScsiError } from "../../scsi/errors.js";

/** native/polled_object.h. Methods that can fail return a negative errno. */
interface PolledObject {
  /** See `CommandBlock`. */
  readonly commandBlock: ArrayBuffer;
  /** Called from the event loop, while watching, when a command may have finished. */
  onReady?: () => void;
  /** While watching, the object is not garbage-collected and the process does not exit. */
  watch(on: boolean): void;
  close(): void;
}

/** native/channel.cc */
export interface Channel extends PolledObject {
  /** Takes a copy of the descriptor. */
  open(fd: number): number;
  /** Chooses write() and read(), which only an sg node allows, or ioctl on a thread. */
  start(threaded: boolean): number;
  transferLimit(): number;
  /** The length of the adapter's scatter list. Only an sg node reports it. */
  scatterEntries(): number;
  descriptor(): number;
  /**
   * Sends the command in the command block. `data` must stay where it is until that command is collected. Gives ESTALE
   * if the reply could end in an earlier command's data, which on a new descriptor it cannot.
   */
  submit(data?: Uint8Array): number;
  /** `submit`, then one `collect`. Returns the command's id if it has finished, or 0 with `collectErrno` set. */
  submitAndCollect(data?: Uint8Array): number;
  /** Returns a finished command's id, with its results in the command block. */
  collect(id?: number): number;
  finished(): number;
  unplugged(): boolean;
}

/** native/mapped_buffers.cc. Its I/O thread runs for as long as it has a buffer. */
export interface MappedBuffers extends PolledObject {
  /** Takes a copy of an sg descriptor, and returns its reserved buffer, resized. */
  add(id: number, fd: number, bytes: number): ArrayBuffer | undefined;
  /** Replaces the buffer with anonymous memory, which holds either zeroes or a copy of its contents. */
  remove(id: number, keepContents: boolean): void;
  /** Passes the command in the command block to the I/O thread. The command's id names its buffer. */
  submit(): number;
  /** Returns the id of a buffer whose command has ended, with its results in the command block. */
  collect(): number;
}

interface Addon {
  Channel: new () => Channel;
  MappedBuffers: new () => MappedBuffers;
  pageSize: number;
  /** One of st's MTIOCTOP operations. Resolves with 0 or a negative errno. */
  operateTape(fd: number, operation: number, count: number): Promise<number>;
}

let addon: Addon | undefined;

/** The loader refuses another architecture by itself, but musl loads what was built for glibc, and may then crash. */
function requireSameLibrary(path: string): void {
  const [built, running] = [path, process.execPath].map((file) => (linksToMusl(file) ? "musl" : "glibc"));
  if (built !== running) throw new Error(`it was built for ${built}, and this Node uses ${running}`);
}

/** An ELF file names its loader, and a small one its libraries, near its start. */
function linksToMusl(file: string): boolean {
  const fd = openSync(file, "r");
  const start = Buffer.alloc(64 * 1024);
  try {
    return /ld-musl-|libc\.musl-|\0libc\.so\0/.test(start.toString("latin1", 0, readSync(fd, start)));
  } finally {
    closeSync(fd);
  }
}

export function loadAddon(): Addon {
  if (addon) return addon;
  const unavailable = (why: string, cause?: unknown) =>
    new ScsiError("ADDON_UNAVAILABLE", `hardware cannot be opened: ${why}. Simulated devices (sim:disk) still work`, {
      cause,
    });
  if (process.platform !== "linux") throw unavailable(`SG_IO exists only on Linux, and this is ${process.platform}`);
  try {
    const require = createRequire(import.meta.url);
    const bindings = require("bindings") as typeof Bindings;
    const root = dirname(require.resolve("scsi-bridge/package.json"));
    const path = bindings({ bindings: "scsi_bridge", module_root: root, path: true } as Parameters<
      typeof bindings
    >[0]) as string;
    requireSameLibrary(path);
    return (addon = require(path) as Addon);
  } catch (cause) {
    const detail = messageOf(cause).includes("Could not locate")
      ? "is not built"
      : `does not load (${messageOf(cause)})`;
    throw unavailable(`the addon ${detail}. Install g++, make and python3, then run "npm rebuild scsi-bridge"`, cause);
  }
}
