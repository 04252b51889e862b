import type { FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { classifyCdb } from "../../scsi/catalog.js";
import { onlyFlushes } from "../../scsi/command.js";
import type { Command, Reply, Transport } from "../transport.js";
import { loadAddon } from "./addon.js";
import { KeptAttribute } from "./kept-attribute.js";
import { findOpener } from "./openers.js";
import { describeErrno } from "./os-errors.js";
import type { PendingSense } from "./pending-sense.js";
import { awaitSibling, inUse, openSibling } from "./siblings.js";
import { attribute } from "./sysfs.js";

/** MTBSF. With a count of 0 it moves nothing, and st forgets its block number and any end of data that it had met. */
const BACK_OVER_FILEMARKS = 2;

const COUNTERS = ["other_cnt", "read_cnt", "write_cnt"];
/** Refusals of the ioctl itself. Any other is about the state of the drive. */
const IOCTL_REFUSED = ["ENOTTY", "ENOSYS", "ENOTSUP", "EINVAL", "EPERM", "EACCES"];

export type Use = "setting" | "move" | "write";

/** The counts of st's commands when we last knew that it was free, and when we last had it forget its place. By node. */
const settled = new Map<string, { free?: string; forgot?: string }>();

/** By node: the handle of this process that has it open. */
const keepers = new Map<string, TapeDriver>();

/** After a reset st fails every close until its own rewind. We send nothing through it, so nothing of ours is lost. */
export const closeNode = async (file: FileHandle | undefined): Promise<void> => file?.close().catch(() => undefined);

export const tapeDirectoryOf = (node: string): string => node.replace("/dev", "/sys/class/scsi_tape");

/** The numbers of a drive's eight nodes: st's four modes, each with and without a rewind at close. */
export function tapeNodesOf(node: string): Promise<string[]> {
  const rewinding = node.replace("/dev/n", "/dev/");
  const nodes = [node, rewinding].flatMap((each) => ["", "l", "m", "a"].map((mode) => each + mode));
  return Promise.all(nodes.map(async (each) => `char/${await attribute(tapeDirectoryOf(each), "dev")}`));
}

/**
 * Shares a drive with st, the kernel's own driver for a tape that we reach through sg. st allows one opener, so opening its
 * node that never rewinds is the kernel's own test of whether the tape is in use. Every open sends a command, so for
 * as long as st's counters do not change, nobody has opened it.
 */
export class TapeDriver {
  readonly #directory: string;
  readonly #state: { free?: string; forgot?: string };
  #warned = false;
  /** Whether records of ours may be in the drive's buffer. */
  #writing = false;
  /** How many streams, jobs and changers' moves are keeping the node. */
  #holds = 0;
  /** Whether st refused to forget its position, as it does when its node was opened on an empty drive. */
  #refusedToForget = false;
  #kept?: FileHandle;
  #countsWhenUnused?: string;
  readonly #counters: KeptAttribute[];

  /** `own` is the node itself, where we have it open for want of sg. */
  constructor(
    private readonly node: string,
    private readonly settings: { shared: boolean; own?: FileHandle; warn: (message: string) => void },
  ) {
    this.#directory = tapeDirectoryOf(node);
    this.#counters = COUNTERS.map((name) => new KeptAttribute(join(this.#directory, "stats", name)));
    this.#state = settled.get(this.#directory) ?? {};
    settled.set(this.#directory, this.#state);
  }

  /** Whether `claim` has anything to do. */
  needsClaim(use: Use): boolean {
    if (use === "write" && (!this.#writing || this.#kept)) return !this.#writing;
    return (use === "setting" ? this.#state.free : this.#state.forgot) !== this.#counts();
  }

  /**
   * Rejects if another program has the tape. After a move or a write, st goes by where it finds the tape. A write keeps
   * the node until `bufferEmptied`, as a writer through st would, so that nobody can move the tape between two records.
   */
  async claim(use: Use, driveIsReady: boolean): Promise<void> {
    if (this.needsClaim(use)) await this.#claim(use, driveIsReady);
    await this.#closeIfUnused();
  }

  /** Keeps the node open until `release`, so that `mt`, `tar` and `dd` find the drive busy. */
  async hold(driveIsReady: boolean): Promise<void> {
    this.#holds++;
    await this.#claim("move", driveIsReady).catch((error: unknown) => {
      this.#holds--;
      throw error;
    });
  }

  /** Resolves with true if st has yet to be told that the tape has moved. */
  async release(): Promise<boolean> {
    this.#holds--;
    await this.#closeIfUnused();
    if (this.#kept || !this.#refusedToForget) return false;
    this.#state.forgot = undefined;
    return true;
  }

  /** Who else has the drive open, as far as that shows without opening st's node, which would take a unit attention. */
  async findOtherUser(sgNumber: string): Promise<string | undefined> {
    if (this.settings.shared || this.settings.own || keepers.has(this.#directory)) return undefined;
    const counts = this.#counts();
    const opener = await findOpener(await tapeNodesOf(this.node), [sgNumber]);
    if (opener !== undefined) return opener;
    // Only root sees every process. Otherwise the drive is free if nobody has opened it since, or has any of st's nodes.
    const mayBeHidden = process.geteuid?.() !== 0 && counts !== this.#countsWhenUnused;
    const mayBeOpen = mayBeHidden && Number(await attribute("/sys/module/st", "refcnt")) > 0;
    if (mayBeOpen || Number(await attribute(this.#directory, "stats/in_flight")) > 0) return "another program";
    this.#countsWhenUnused = counts;
    return undefined;
  }

  async bufferEmptied(): Promise<void> {
    this.#writing = false;
    await this.#closeIfUnused();
  }

  async #claim(use: Use, driveIsReady: boolean): Promise<void> {
    const before = this.#counts();
    const alreadyOpen = this.settings.own ?? this.#kept ?? this.#nodeOfOtherHandle();
    const file = alreadyOpen ?? (await (this.settings.shared ? openSibling : awaitSibling)(this.#directory));
    try {
      if (typeof file === "object") await this.#tell(file, use, driveIsReady);
      else await this.#doWithout(file, before);
      this.#writing ||= use === "write";
      const keeps = (this.#writing || this.#holds > 0) && !this.settings.shared;
      if (keeps && typeof file === "object" && !alreadyOpen) {
        this.#kept = file;
        keepers.set(this.#directory, this);
      }
    } finally {
      if (typeof file === "object" && !alreadyOpen && file !== this.#kept) await closeNode(file);
    }
  }

  /** A job keeps the node during its `nextCartridge`, which may use another handle. At other times the unit's lock refuses that handle. */
  #nodeOfOtherHandle(): FileHandle | undefined {
    const keeper = keepers.get(this.#directory);
    return keeper && !keeper.#writing ? keeper.#kept : undefined;
  }

  async #closeIfUnused(): Promise<void> {
    if (this.#writing || this.#holds > 0) return;
    const kept = this.#kept;
    this.#kept = undefined;
    if (keepers.get(this.#directory) === this) keepers.delete(this.#directory);
    // Without counters, nothing would show that another program has opened the node since.
    if (!this.settings.own && this.#counts() === "") Object.assign(this.#state, { free: undefined, forgot: undefined });
    await closeNode(kept);
  }

  async #tell({ fd }: FileHandle, use: Use, driveIsReady: boolean): Promise<void> {
    // st's SPACE would flush our records, and only st would hear if that failed.
    const tells = use !== "setting" && !this.#writing;
    if (tells) this.#refusedToForget = !(await this.#forgetPosition(fd));
    // With a ready drive st refuses only after a reset, and then it has no position left to forget.
    const forgot = tells && (!this.#refusedToForget || driveIsReady);
    // Counted while the node is still ours, so that no other opener can be counted in.
    const counts = this.#counts();
    Object.assign(this.#state, { free: counts, forgot: forgot ? counts : undefined });
  }

  async #forgetPosition(fd: number): Promise<boolean> {
    const result = await loadAddon().operateTape(fd, BACK_OVER_FILEMARKS, 0);
    const { name } = describeErrno(result);
    if (IOCTL_REFUSED.includes(name))
      this.#warnOnce(
        `the kernel's tape driver cannot be told that the tape moves (${name}); run "mt rewind" or "mt eod" before you use ${this.node} again`,
      );
    return result === 0;
  }

  #warnOnce(message: string): void {
    if (!this.#warned) this.settings.warn(message);
    this.#warned = true;
  }

  async #doWithout(why: "busy" | "forbidden" | "unusable", counts: string): Promise<void> {
    if (why === "unusable" || this.settings.shared) return;
    const holder = await findOpener(await tapeNodesOf(this.node));
    const isWorking = this.#counts() !== counts || Number(await attribute(this.#directory, "stats/in_flight")) > 0;
    if (why === "busy" || holder !== undefined || isWorking)
      throw inUse(
        `${holder ?? "another program"} has the tape open through ${this.node}; wait for it, or open with { shareTape: true } or pass --share-tape`,
      );
    Object.assign(this.#state, { free: counts, forgot: counts });
    this.#warnOnce(
      `the tape looks free, but another user's idle program would be missed, and the kernel's tape driver is not told that the tape moves; read access to ${this.node} would make it sure`,
    );
  }

  /** Empty where st keeps no counters, or has gone. */
  #counts(): string {
    const counts = this.#counters.map((counter) => counter.read());
    return counts.includes("") ? "" : counts.join();
  }

  async close(): Promise<void> {
    this.#holds = 0;
    await this.bufferEmptied();
    for (const counter of this.#counters) counter.close();
  }
}

/** The part of a transport that shares a tape drive with st, the kernel's tape driver. */
export function besideTapeDriver(
  pending: PendingSense,
  driver: TapeDriver,
): Pick<Transport, "execute" | "holdTapeDriver"> {
  async function afterClaiming(command: Command, use: Use): Promise<Reply> {
    const isReady = pending.isEmpty && (await pending.collect(command.timeoutMs));
    if (pending.isEmpty) await driver.claim(use, isReady);
    return pending.execute(command);
  }

  /** The work has ended by now, so a failure here is not its failure. */
  async function release(): Promise<void> {
    if (await driver.release()) await driver.claim("move", await pending.collect());
  }

  return {
    execute(command) {
      const info = classifyCdb("tape", command.cdb);
      if (info.effect === "none") return pending.execute(command);
      const use = info.buffer === "fills" ? "write" : info.tapeMotion ? "move" : "setting";
      const isFree = onlyFlushes(info, command.cdb) || !driver.needsClaim(use);
      const sent = isFree ? pending.execute(command) : afterClaiming(command, use);
      return use === "move" ? sent.finally(() => driver.bufferEmptied()) : sent;
    },
    async holdTapeDriver() {
      await driver.hold(await pending.collect());
      return () => release().catch(() => undefined);
    },
  };
}
