import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { ScsiError } from "../../base/errors.js";
import { loadAddon, type Channel } from "./addon.js";
import { errnoName, openError } from "./os-errors.js";
import type { Target } from "./resolve.js";

export interface NodeOptions {
  /** Fail if another program has the sg node open, and keep others out. */
  exclusive?: boolean;
  /** Open the node for reading only. The kernel then refuses most commands to users without CAP_SYS_RAWIO. */
  readOnly?: boolean;
}

const { O_RDONLY, O_RDWR, O_EXCL, O_NONBLOCK } = constants;

function flagsFor({ exclusive, readOnly }: NodeOptions): number {
  // Without O_NONBLOCK an exclusive open waits for ever, and a tape node waits for a tape.
  return (readOnly ? O_RDONLY : O_RDWR) | (exclusive ? O_EXCL : 0) | O_NONBLOCK;
}

function channelFor(fd: number, { path, rdev, isBsg }: Target): Channel {
  if (fstatSync(fd, { bigint: true }).rdev !== rdev) {
    throw new ScsiError("DEVICE_NOT_FOUND", "the node was replaced while it was being opened", { device: path });
  }
  const channel = new (loadAddon().Channel)();
  const result = channel.open(fd, isBsg);
  if (result < 0) throw openError(path, result);
  return channel;
}

/**
 * Synchronous on purpose. It sends nothing and returns at once, and sg accepts write() only under the very
 * credentials that opened it, which after setuid() a pool thread does not share with this one.
 */
export function openSgNode(target: Target, options: NodeOptions): Channel {
  let fd: number | undefined;
  try {
    fd = openSync(target.path, flagsFor(options));
    return channelFor(fd, target);
  } catch (error) {
    throw error instanceof ScsiError ? error : openError(target.path, error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** Opening and closing these nodes sends commands, so `file` does both off the event loop. Close it last. */
export async function openOtherNode(
  target: Target,
  options: NodeOptions,
): Promise<{ channel: Channel; file: FileHandle }> {
  let file: FileHandle | undefined;
  try {
    file = await open(target.path, flagsFor(options)).catch((error: unknown) => {
      if (errnoName(error) !== "EROFS") throw error;
      return open(target.path, flagsFor({ ...options, readOnly: true }));
    });
    return { channel: channelFor(file.fd, target), file };
  } catch (error) {
    await file?.close();
    throw error instanceof ScsiError ? error : openError(target.path, error);
  }
}
