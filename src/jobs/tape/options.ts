import type { ChildProcess } from "node:child_process";
import type { ByteRange, CartridgeAlert, MissingRange } from "../../base/errors.js";
import type { Changer } from "../../devices/changer/changer.js";
import type { WorkOptions } from "../../devices/options.js";
import type { EncryptionKey } from "../../devices/tape/encryption.js";
import type { Manifest } from "./parts/manifest.js";

/** What a job asks an operator for. A restore knows which cartridge it needs, as far as the manifest says. */
export interface CartridgeRequest {
  /** From 0. */
  readonly part: number;
  readonly barcode?: string;
  readonly serial?: string;
  /** Why the last cartridge that was offered would not do. */
  readonly problem?: string;
}

export type Output = AsyncIterable<Uint8Array | string> | ChildProcess;

/** A child process has to exit with 0. A function is called only once the job is ready for the first byte. */
export type BackupSource = Output | (() => Output | Promise<Output>);

export interface JobOptions extends WorkOptions {
  changer?: Changer;
  /** Which of the changer's drives the tape is, if serial numbers do not tell. */
  drive?: number;
  /**
   * Called when the job needs a cartridge that it cannot get by itself, and again if the wrong one comes. With a changer
   * it gives a bar code, or true once the cartridge is in a mail slot. Without, the last cartridge has been ejected, and
   * it gives true once the next is in. Any other answer means that there is none.
   */
  nextCartridge?: (request: CartridgeRequest) => Promise<string | boolean | undefined> | string | boolean | undefined;
  /** With a changer, return the job's last cartridge to its slot before `nextCartridge` is called. */
  putBackFirst?: boolean;
  /** Set in the drive for the job, and cleared afterwards. */
  encryption?: EncryptionKey;
  /** 64 MiB unless given. */
  bufferBytes?: number;
}

export interface BackupOptions extends JobOptions {
  /** Bar codes, in the order of use. */
  cartridges?: readonly string[];
  /** Write after what each cartridge holds. */
  append?: boolean;
  /** Write over what the cartridges hold; on one that the caller loaded, from where it stands. */
  overwrite?: boolean;
  /** Read each part back before its cartridge leaves the drive. */
  verify?: boolean;
  /** The file to keep the manifest in. */
  manifest?: string;
  /** 256 KiB unless given. */
  blockSize?: number;
  /** Continue the job in the `manifest` file. The source has to give the same bytes again, from the first. */
  resume?: boolean;
  /** Begin where the tape in the drive stands. It is the default without `nextCartridge`. */
  startInPlace?: boolean;
}

export interface RestoreOptions extends JobOptions {
  /** The first byte of the stream to give. */
  offset?: number;
  /** All that follows, unless given. */
  length?: number;
  /** Give zeroes for what is unreadable or absent, and fail only after the last byte. */
  keepGoing?: boolean;
}

/** It is filled in as the restore goes. */
export interface RestoreResult {
  bytes: number;
  /** What `keepGoing` has replaced by zeroes. */
  readonly missing: MissingRange[];
  /** What was read, but could not be compared with a digest. */
  readonly unverified: ByteRange[];
  readonly alerts: CartridgeAlert[];
  readonly notes: string[];
}

export interface BackupResult {
  readonly manifest: Manifest;
  /** What the job did that was not asked for, such as closing an earlier job's last file. */
  readonly notes: string[];
  /** Those of this run. The manifest also has those of the runs that it resumed. */
  readonly alerts: CartridgeAlert[];
}

export const JOB_RULES = {
  changer: "object",
  drive: "number",
  nextCartridge: "function",
  putBackFirst: "boolean",
  encryption: "object",
  bufferBytes: "number",
} as const;
