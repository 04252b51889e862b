import type Bindings from "bindings";
import { closeSync, openSync, readSync } from "node:fs";
import { messageOf, ScsiError } from "../../base/errors.js";
import { BUNDLED, packageRoot, requireDependency } from "../../base/installed.js";

/** `kRevision` in native/addon.cc. */
const REVISION = 1;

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
  open(fd: number, isBsg?: boolean): number;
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
  /** How many commands wait to be collected. */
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
  revision?: number;
  pageSize: number;
  /** One of st's MTIOCTOP operations. Resolves with 0 or a negative errno. */
  operateTape(fd: number, operation: number, count: number): Promise<number>;
  /** Writes out and drops a block device's cached pages. Resolves with 0 or a negative errno. */
  emptyPageCache(fd: number): Promise<number>;
  /** BLKRRPART. Resolves with 0 or a negative errno. */
  rereadPartitions(fd: number): Promise<number>;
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

interface AddonFailure {
  readonly why: string;
  readonly remedy: string;
  readonly cause?: unknown;
}

function tryToLoad(): Addon | AddonFailure {
  if (process.platform !== "linux")
    return {
      why: `SG_IO exists only on Linux, and this is ${process.platform}`,
      remedy: "Reach the device through an iscsi:// address",
    };
  const root = packageRoot();
  if (root === undefined) return BUNDLED;
  try {
    const bindings = requireDependency("bindings") as typeof Bindings;
    const path = bindings({ bindings: "scsi_bridge", module_root: root, path: true } as Parameters<
      typeof bindings
    >[0]) as string;
    requireSameLibrary(path);
    const loaded = requireDependency(path) as Addon;
    if (loaded.revision !== REVISION) throw new Error("it was built for another release of scsi-bridge");
    return (addon = loaded);
  } catch (cause) {
    const detail = messageOf(cause).includes("Could not locate")
      ? "is not built"
      : `does not load (${messageOf(cause)})`;
    const remedy = 'Install g++, make and python3, then run "npm rebuild scsi-bridge"';
    return { why: `the addon ${detail}`, remedy, cause };
  }
}

/** Why the addon cannot be used, if it cannot. */
export function addonFailure(): AddonFailure | undefined {
  const result = addon ?? tryToLoad();
  return "why" in result ? result : undefined;
}

export function loadAddon(): Addon {
  const result = addon ?? tryToLoad();
  if (!("why" in result)) return result;
  const reason = `hardware cannot be opened: ${result.why}. ${result.remedy}. Simulated devices (sim:disk) still work`;
  throw new ScsiError("ADDON_UNAVAILABLE", reason, { cause: result.cause });
}
