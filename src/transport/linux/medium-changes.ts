// The kernel polls a removable disk, and tests it whenever its block node is opened. Either takes the unit attention
// that reports a new medium. From Linux 5.15 on it then raises the disk's `diskseq`, and we report the change ourselves.
import { basename, join } from "node:path";
import { startStopUnit } from "../../scsi/sbc/commands.js";
import { isAnsweredDespiteAttention } from "../../scsi/spc/attentions.js";
import { decodeSenseIfAny, encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import type { Command, Reply } from "../transport.js";
import { KeptAttribute } from "./kept-attribute.js";
import { MEDIUM_NOT_PRESENT, type PendingSense } from "./pending-sense.js";
import { openSibling } from "./siblings.js";
import { attribute } from "./sysfs.js";

const MEDIUM_MAY_HAVE_CHANGED = 0x28;

const mediumChanged = (): Reply => ({
  status: Status.CheckCondition,
  transferred: 0,
  sense: encodeSense({ key: SenseKey.UnitAttention, asc: MEDIUM_MAY_HAVE_CHANGED, ascq: 0 }),
});

/** A device reports a change once, so all handles of this process share what has been reported. */
interface Reported {
  handles: number;
  sequence: string;
  /** We have seen a change that the kernel may yet count, and that must not be reported a second time. */
  isKernelBehind: boolean;
}

/** By the disk's directory. */
const reported = new Map<string, Reported>();

/** If the kernel polls this disk and cannot tell us what it finds, says so with the remedy. */
export async function unreportedPolling(directory: string): Promise<{ why: string; remedy: string } | undefined> {
  if ((await attribute(directory, "diskseq")) !== "") return undefined;
  const own = Number(await attribute(directory, "events_poll_msecs"));
  const interval = own >= 0 ? own : Number(await attribute("/sys/module/block/parameters", "events_dfl_poll_msecs"));
  if (!(interval > 0) || !(await attribute(directory, "events")).includes("media_change")) return undefined;
  return {
    why: "the kernel polls this drive and has no diskseq for it, so a change of medium can go unnoticed",
    remedy: `Run "echo 0 > /sys/block/${basename(directory)}/events_poll_msecs", or use Linux 5.15 or later`,
  };
}

export class MediumChanges {
  readonly #sequence: KeptAttribute;
  readonly #reported: Reported;
  #catchingUp?: Promise<void>;

  /** `directory` is that of the disk in sysfs. `isEmpty` says that the kernel knows of no medium in it. */
  constructor(
    private readonly directory: string,
    private readonly pending: PendingSense,
    isEmpty: boolean,
    /** The kernel counts a reset as a change too, and a reset unlocks the medium. */
    private readonly onChange: () => Promise<void>,
  ) {
    this.#sequence = new KeptAttribute(join(directory, "diskseq"));
    this.#reported = reported.get(directory) ?? {
      handles: 0,
      sequence: this.#sequence.read(),
      isKernelBehind: isEmpty,
    };
    this.#reported.handles++;
    reported.set(directory, this.#reported);
  }

  /** The kernel's number for the medium that callers were last told of. Empty if it has none. */
  get sequence(): string {
    return this.#reported.sequence.trim();
  }

  async execute(command: Command): Promise<Reply> {
    if (this.#catchingUp || (this.#isOutOfStep() && !isAnsweredDespiteAttention(command.cdb))) {
      // The caller may reuse the CDB as soon as we return.
      command = { ...command, cdb: new Uint8Array(command.cdb) };
      await this.catchUp();
    }
    const movesMedium = command.cdb[0] === startStopUnit.opcode && startStopUnit.decode(command.cdb).loadEject;
    const isKept = !this.pending.isEmpty;
    const reply = await this.pending.execute(command);
    const asc = isKept ? undefined : decodeSenseIfAny(reply.sense)?.asc;
    if (movesMedium || asc === MEDIUM_MAY_HAVE_CHANGED || asc === MEDIUM_NOT_PRESENT)
      this.#reported.isKernelBehind = true;
    return reply;
  }

  #isOutOfStep(): boolean {
    const { sequence, isKernelBehind } = this.#reported;
    return sequence !== "" && (isKernelBehind || this.#sequence.read() !== sequence);
  }

  /** Leaves any change with the pending sense. After this, opening the block node takes nothing from the caller. */
  catchUp(): Promise<void> {
    return (this.#catchingUp ??= this.#catchUp().finally(() => (this.#catchingUp = undefined)));
  }

  async #catchUp(): Promise<void> {
    const { pending } = this;
    const shared = this.#reported;
    const isReady = await pending.collect();
    if (shared.sequence === "") return;
    const found = this.#sequence.read();
    // Opening the node has the kernel look now, and not at its next poll.
    const node = isReady && (await openSibling(this.directory));
    if (typeof node === "object") await node.close();
    const sequence = this.#sequence.read();
    const hasChanged = found !== shared.sequence || (sequence !== found && !shared.isKernelBehind);
    // An empty drive says so itself, and the arrival of a medium is another change.
    if (hasChanged && !pending.lacksMedium && !pending.has(MEDIUM_MAY_HAVE_CHANGED)) pending.add(mediumChanged());
    Object.assign(shared, { sequence, isKernelBehind: !isReady });
    if (hasChanged) await this.onChange();
  }

  close(): void {
    this.#sequence.close();
    // This handle took a change and never reported it. No diskseq equals "none", so another handle will report it.
    if (this.pending.has(MEDIUM_MAY_HAVE_CHANGED) && this.#reported.sequence !== "") this.#reported.sequence = "none";
    if (--this.#reported.handles === 0) reported.delete(this.directory);
  }
}
