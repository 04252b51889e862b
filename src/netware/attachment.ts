import { messageOf, ScsiError } from "../base/errors.js";
import { Queue } from "../base/queue.js";
import type { BlockDevice } from "../devices/block/block-device.js";
import type { Changer } from "../devices/changer/changer.js";
import { CommandLog } from "../devices/core/command-log.js";
import type { Cause, Mark } from "../devices/core/mark.js";
import { holdMedium } from "../devices/core/medium-rule.js";
import type { Observer, Result } from "../devices/core/runner.js";
import type { AnyDevice } from "../devices/create.js";
import type { CallOptions } from "../devices/options.js";
import { requireReady, settle } from "../devices/readiness.js";
import type { Tape } from "../devices/tape/tape.js";
import type { DeviceEvent } from "../devices/watch/types.js";
import { Watch } from "../devices/watch/watch.js";
import type { Extent } from "../scsi/extents.js";
import type { Outcome } from "../scsi/outcomes.js";
import { isNoMedium } from "../scsi/refusals.js";
import { DeviceType } from "../scsi/spc/inquiry.js";
import type { BayLight } from "./bay-light.js";
import { IdentifyMode, VerifyMode } from "./buffers.js";
import { MediumSwapped } from "./failures.js";
import type { NetWareHost } from "./host.js";
import type { AlertReason, DeviceHandle } from "./structures.js";

/** The changer that a drive sits in. */
export interface Library {
  readonly changer: Changer;
  readonly isMagazine: boolean;
  /** The handles of this changer's attached drives, by drive number. */
  readonly handles: Map<number, DeviceHandle>;
}

/** What the driver remembers of a device, as plain JSON. */
export interface DeviceMemory {
  readonly active: boolean;
  /** After `changed`, requests are refused until the next Mount or Activate. */
  readonly medium: "unmounted" | "mounted" | "changed";
  readonly locked: boolean;
  readonly verifyMode: number;
  /** A disk's transfer unit, if one has been set. A tape drive keeps its own. */
  readonly unitSize?: number;
  /** With Novell's layouts: from Magazine Unload to Magazine Load. */
  readonly magazineUnloaded: boolean;
}

const ALERT_FOR: Partial<Record<DeviceEvent["type"], AlertReason>> = {
  mediumInserted: "mediaChanged",
  mediumChanged: "mediaChanged",
  inventoryChanged: "mediaChanged",
  mediumRemoved: "mediaRemoved",
  gone: "deviceFailed",
};

export const NETWARE_SECTOR = 512;

/** Whether blocks of this size and sectors fit a whole number of times, one way or the other. */
export const isTranslatable = (blockSize: number): boolean =>
  blockSize % NETWARE_SECTOR === 0 || NETWARE_SECTOR % blockSize === 0;

/** What the driver keeps for one device. */
export class Attachment {
  /** IOCTLs and read and write requests alike take their turn here. */
  readonly queue = new Queue();
  active = true;
  /** Bumped by each deactivation, so that a request under way can tell that it has been recalled. */
  deactivations = 0;
  formatting = false;
  verifyMode: number;
  identifyMode: number = IdentifyMode.Stop;
  identifyTimer?: NodeJS.Timeout;
  bayLight?: BayLight;
  /** Set by Set Device Parameters. */
  chosenUnitSize?: number;
  /** Kept from the first page of Return Bad Block Info, so that the pages agree. */
  badBlocks?: Extent[];
  magazineUnloaded = false;
  /** From Dismount until the medium is used again. Requests stay bound to the medium that was mounted. */
  dismounted = false;

  readonly #observer: Observer = { ended: (_, __, result) => this.#alertFor(result) };
  /** While there are any, they raise the alerts for media. */
  readonly #watches: Watch[] = [];
  #lastAlert?: AlertReason;
  #mediumSeen = false;
  /** The medium that the caller has mounted, read or written, and so counts on. */
  #inUse?: Mark;

  constructor(
    readonly host: NetWareHost,
    readonly handle: DeviceHandle,
    readonly device: AnyDevice,
    readonly removable: boolean,
    readonly library?: Library,
  ) {
    const standard = device.kind === "tape" ? VerifyMode.Software : VerifyMode.Hardware;
    this.verifyMode = host.getReadAfterWriteVerifyStatus() ? standard : VerifyMode.Off;
    device.unit.runner.observers.add(this.#observer);
  }

  get memory(): DeviceMemory {
    const { active, verifyMode, chosenUnitSize: unitSize, magazineUnloaded } = this;
    const medium = this.#change ? "changed" : this.#inUse === undefined || this.dismounted ? "unmounted" : "mounted";
    return {
      active,
      medium,
      locked: this.device.unit.facts.mediumLocked,
      verifyMode,
      unitSize,
      magazineUnloaded,
    };
  }

  remember({ active, medium, locked, verifyMode, unitSize, magazineUnloaded }: DeviceMemory): void {
    Object.assign(this, { active, verifyMode, chosenUnitSize: unitSize, magazineUnloaded });
    if (locked) this.device.unit.assume("mediumLocked");
    if (medium !== "unmounted") this.mediumInUse();
    if (medium === "changed") this.device.unit.assume("mediumChanged");
  }

  detach(): void {
    this.stopIdentifying();
    this.device.unit.runner.observers.delete(this.#observer);
    for (const watch of this.#watches) void watch.return();
  }

  /** Resolves once a change would be noticed. */
  async watch(intervalMs: number): Promise<void> {
    for (const device of new Set([this.device, this.library?.changer ?? this.device])) {
      // The driver's caller knows of its own moves.
      const watch = new Watch(device.unit, device.newEventSource(false), { intervalMs });
      this.#watches.push(watch);
      this.#raiseAlerts(watch).catch((error: unknown) => {
        device.unit.runner.settings.logger.warn({ device: device.address }, `the watch has ended: ${messageOf(error)}`);
      });
    }
    await Promise.all(this.#watches.map(({ started }) => started));
  }

  async #raiseAlerts(watch: Watch): Promise<void> {
    for await (const { type } of watch) {
      const reason = ALERT_FOR[type];
      if (reason) this.#alert(reason);
    }
  }

  get #change(): Cause | undefined {
    return this.#inUse?.swapped(this.removable);
  }

  #reportsChange({ unitEvent, mayBeNewMedium }: Outcome): boolean {
    return unitEvent === "mediumChanged" || (mayBeNewMedium === true && this.removable);
  }

  #alertFor(result: Result | ScsiError): void {
    if (result instanceof ScsiError) return void (result.code === "DEVICE_GONE" && this.#alert("deviceFailed"));
    const { kind } = this.device;
    const { outcome } = result;
    const { state, hardwareError } = outcome;
    const isWatched = this.#watches.length > 0;
    if (state === "noMedium") return void (this.#mediumSeen && !isWatched && this.#alert("mediaRemoved"));
    // To a watch, a unit attention that does not name its cause is only a reset.
    if (this.#reportsChange(outcome) && (!isWatched || outcome.mayBeNewMedium)) this.#alert("mediaChanged");
    // A changer's hardware error is a jam, which has its own code and which an operator can clear.
    else if (hardwareError && kind !== "changer") this.#alert("deviceFailed");
  }

  #alert(reason: AlertReason): void {
    this.badBlocks = undefined;
    this.#mediumSeen = reason === "mediaChanged";

    if (reason === "deviceFailed" && this.#lastAlert === reason) return;
    this.#lastAlert = reason;
    CommandLog.outside(() => this.host.alertDevice(this.handle, reason));
  }

  /** Rejects with the reason unless a usable medium is there. */
  async requireMedium(call: CallOptions): Promise<void> {
    await this.device.unit.query(async (op) => requireReady(op, await settle(op)), call);
    this.#mediumSeen = this.device.kind !== "changer";
    this.#lastAlert = undefined;
  }

  /** The medium in the drive now is the one that requests are meant for. */
  mediumMounted(): void {
    this.#inUse = undefined;
    this.mediumInUse();
  }

  mediumInUse(): void {
    this.#inUse ??= this.device.unit.mark();
    this.dismounted = false;
    this.#mediumSeen = this.device.kind !== "changer";
  }

  /** The caller itself has ejected or moved the medium. */
  mediumGivenUp(): void {
    this.#inUse = undefined;
    this.badBlocks = undefined;
  }

  /** Requests meant for one medium must not land on another. */
  requireSameMedium(): void {
    const change = this.#change;
    if (!change) return;
    // A tape that was only reset has lost its place, which is not the same as having gone.
    const Refusal = change.event === "reset" && this.device.kind === "tape" ? ScsiError : MediumSwapped;
    throw new Refusal("POSITION_LOST", `${change.text}, so the medium may be another one; mount it first`, {
      device: this.device.address,
    });
  }

  /** Asks before each command that writes or moves, since the work's own queries may be the first to be told of a change. */
  async onSameMedium<T>(work: () => Promise<T>): Promise<T> {
    const began = this.device.unit.mark();
    this.requireSameMedium();
    const release = holdMedium(this.device.unit.runner, () => this.requireSameMedium());
    try {
      return await work();
    } catch (error) {
      // Even with nothing mounted, the requests behind one that a change has refused were meant for the same medium.
      if (this.#reportsChange(this.device.unit.outcomeOf(error)) && !isNoMedium(error)) this.#inUse ??= began;
      if (!isNoMedium(error)) this.requireSameMedium();
      throw error;
    } finally {
      release();
    }
  }

  unsupported(what: string): ScsiError {
    return this.device.unit.error("UNSUPPORTED", what);
  }

  invalid(what: string): ScsiError {
    return this.device.unit.error("INVALID_ARGUMENT", what);
  }

  get blockDevice(): BlockDevice {
    if (this.device.kind === "disk" || this.device.kind === "optical") return this.device;
    throw this.unsupported("this is not a disk or an optical drive");
  }

  get tape(): Tape {
    if (this.device.kind === "tape") return this.device;
    throw this.unsupported("this is not a tape drive");
  }

  /** Whether NetWare volumes can live here, which ties the transfer unit to 512 bytes. */
  get holdsVolumes(): boolean {
    return this.device.kind === "disk" || this.device.identity.type === DeviceType.MagnetoOptical;
  }

  unitSizeFor(nativeSize: number): number {
    return this.chosenUnitSize ?? (this.holdsVolumes && isTranslatable(nativeSize) ? NETWARE_SECTOR : nativeSize);
  }

  stopIdentifying(): void {
    clearTimeout(this.identifyTimer);
    this.identifyTimer = undefined;
  }
}

/** A function's work. It throws to fail, and writes only within `buffer`, which has at least the function's size. */
export type Handler = (attachment: Attachment, buffer: Uint8Array, call: CallOptions) => Promise<void>;

/** The bits whose condition holds. */
export const maskOf = (...bits: (readonly [condition: unknown, bit: number])[]): number =>
  bits.reduce((mask, [condition, bit]) => (condition ? mask | bit : mask), 0);
