import { NO_BYTES } from "../../base/bytes.js";
import { minutes, seconds } from "../../base/time.js";
import { isCommand, type CommandDefinition, type CommandInfo } from "../../scsi/command.js";
import type { Fields, Values } from "../../scsi/layout.js";
import { inquiry, preventAllow, reportLuns, requestSense, testUnitReady } from "../../scsi/spc/commands.js";
import type { Identity } from "../../scsi/spc/inquiry.js";
import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import { encodeSense } from "../../scsi/spc/sense.js";
import type { Clock } from "../clock.js";
import type { Timing, UnitDescription } from "../description.js";
import type { ImageFiles } from "../images/image-file.js";
import type { Quirk } from "../quirk-names.js";
import type { Store } from "../state/store.js";
import {
  CheckCondition,
  Condition,
  ConditionMet,
  encodeOldSense,
  fail,
  failField,
  ReservationConflict,
} from "./conditions.js";

export interface UnitEnvironment {
  readonly store: Store;
  readonly images: ImageFiles;
  readonly clock?: Clock;
  /** The seed of a realistic rig. */
  readonly realistic?: number;
}

/** The initiator name of this process, and of any other that shares its state. */
export const LOCAL = "local";

export interface Request {
  readonly cdb: Uint8Array;
  readonly dataOut: Uint8Array;
  readonly initiator: string;
  /** Set by a transport that reports residuals. It is told the length that a write needs; only whole blocks are written. */
  readonly onLength?: (bytes: number) => void;
  /** Whether the local adapter needs a buffer for the command. */
  readonly hasData?: boolean;
  /** The delay for this command's motion has already passed. */
  readonly waited?: boolean;
}

/** With `sense` the status is CHECK CONDITION. With `readyTimeoutMs` nothing has happened yet: wait, then ask again. */
export interface ExecutionResult {
  readonly data?: Uint8Array;
  readonly sense?: SenseFields;
  readonly conditionMet?: boolean;
  readonly conflict?: boolean;
  readonly busy?: boolean;
  /** The adapter could not send the command. */
  readonly noMemory?: boolean;
  readonly readyTimeoutMs?: number;
  /** The device has left the bus. */
  readonly isGone?: boolean;
  /** The device never answers. */
  readonly hangs?: boolean;
}

/** The passing states of a unit in a realistic rig. */
export interface Transients {
  /** Whether a drive has had a command since its medium came. */
  readonly isInUse: boolean;
  mediumArrived(how: { byRobot: boolean; isFirstLoad: boolean }): void;
  mediumLeft(): void;
  refusalToPull(drive: Unit): SenseFields | undefined;
  driveEmptied(): void;
  intercept(request: Request): ExecutionResult | undefined;
}

interface Handler {
  readonly definition: CommandInfo & { decode(cdb: Uint8Array): object };
  run(request: Request): Uint8Array | undefined;
}

interface CommonState {
  attentions: SenseFields[];
  locked: boolean;
  failed: boolean;
  unplugged: boolean;
  /** Rises each time the unit is unplugged. A handle that was opened before then no longer works. */
  generation: number;
  /** The revision of firmware that has replaced the description's. */
  revision?: string;
  /** Work that goes on after its command has returned. */
  busy?: { condition: SenseFields; from: number; until: number; reportsProgress: boolean };
}

class MotionDelay extends Error {
  constructor(readonly ms: number) {
    super("motion");
  }
}

const NOMINAL: Required<Timing> = {
  move: seconds(20),
  inventory: minutes(1),
  load: seconds(15),
  position: seconds(30),
  format: minutes(10),
  longErase: minutes(120),
  selfTest: minutes(2),
  transfer: 0,
  slowRead: seconds(1),
};

/** These are answered even while a unit attention is pending or the device has failed. */
const alwaysAnswered = new Set([inquiry.opcode, reportLuns.opcode, requestSense.opcode]);

/** A logical unit: the command dispatch and the state that every device type has. */
export abstract class Unit {
  readonly handlers: Handler[] = [];
  /** A remote initiator's lock ends with its session, so it is not part of the stored state. */
  readonly #remoteLocks = new Set<string>();
  #waited = false;
  /** The sense that REQUEST SENSE returns when the unit is ready and has no unit attention. */
  informationalSense?: () => SenseFields | undefined;
  /** Throws for a command that this initiator may not send now. */
  checkAccess?: (name: string, request: Request) => void;
  /** Called when an initiator leaves or, without one, at a reset. */
  readonly onNexusLoss: ((initiator?: string) => void)[] = [];
  /** The name of the bus, such as USB, as Linux would report it. */
  bus?: string;
  /** Of a disk's port, in hex. */
  sasAddress?: string;
  realism?: Transients;
  abstract readonly identity: Identity & { readonly removable: boolean };

  constructor(
    readonly name: string,
    readonly description: UnitDescription,
    readonly environment: UnitEnvironment,
  ) {
    this.on(testUnitReady, () => this.requireReady());
    this.on(requestSense, ({ descriptorFormat }) => {
      const sense = this.#pendingSense();
      return encodeOldSense(this, sense) ?? encodeSense(sense, descriptorFormat ? "descriptor" : "fixed");
    });
    this.on(preventAllow, ({ prevent }, { initiator }) => this.#setLock(initiator, prevent));
  }

  /** Why the unit is not ready, apart from work in progress. */
  protected abstract notReadyReason(): SenseFields | undefined;

  get store(): Store {
    return this.environment.store;
  }

  get common(): CommonState {
    return this.store.document(`unit/${this.name}`, () => ({
      attentions: this.has("attentionsAtStart")
        ? [Condition.reset, Condition.mediumChanged, Condition.modeChanged]
        : [],
      locked: false,
      failed: false,
      unplugged: false,
      generation: 0,
    }));
  }

  get revision(): string {
    return this.common.revision ?? this.identity.revision;
  }

  get locked(): boolean {
    return this.common.locked || this.#remoteLocks.size > 0;
  }

  get senseFormat(): "fixed" | "descriptor" {
    return this.has("descriptorSense") ? "descriptor" : "fixed";
  }

  has(quirk: Quirk): boolean {
    return this.description.quirks?.includes(quirk) ?? false;
  }

  /** Data that a handler returns is cut to the command's allocation length. */
  on<F extends Fields>(
    definition: CommandDefinition<F>,
    handle: (fields: Values<F>, request: Request) => Uint8Array | void,
  ): void {
    if (this.description.lacks?.includes(definition.name)) return;
    this.handlers.push({
      definition,
      run(request) {
        const fields = definition.decode(request.cdb);
        const data = handle(fields, request) ?? undefined;
        return typeof fields.allocation === "number" ? data?.subarray(0, fields.allocation) : data;
      },
    });
  }

  execute(request: Request): ExecutionResult {
    this.#waited = request.waited ?? false;
    try {
      return { data: this.#dispatch(request) ?? NO_BYTES };
    } catch (error) {
      if (error instanceof CheckCondition) return { sense: error.sense, data: error.data };
      if (error instanceof ConditionMet) return { conditionMet: true };
      if (error instanceof ReservationConflict) return { conflict: true };
      if (error instanceof MotionDelay) return { readyTimeoutMs: error.ms };
      throw error;
    }
  }

  #dispatch(request: Request): Uint8Array | undefined {
    const { cdb } = request;
    if (!alwaysAnswered.has(cdb[0] ?? 0)) {
      const attention = this.common.attentions.shift();
      if (attention) fail(attention);
      if (this.common.failed) fail(Condition.failed);
    }
    const handler = this.handlers.find(({ definition }) => isCommand(definition, cdb));
    if (!handler) {
      if (this.handlers.some(({ definition }) => definition.opcode === cdb[0])) failField(1);
      failField(0, Condition.unknownOpcode);
    }
    if (cdb.length < handler.definition.length) fail(Condition.invalidField);
    this.checkAccess?.(handler.definition.name, request);
    return handler.run(request);
  }

  #pendingSense(): SenseFields {
    return (
      this.common.attentions.shift() ??
      this.workInProgress() ??
      this.notReadyReason() ??
      this.informationalSense?.() ??
      Condition.none
    );
  }

  #setLock(initiator: string, prevent: boolean): void {
    if (!this.identity.removable) return;
    if (initiator === LOCAL) this.common.locked = prevent;
    else if (prevent) this.#remoteLocks.add(initiator);
    else this.#remoteLocks.delete(initiator);
  }

  initiatorLeft(initiator: string): void {
    this.#remoteLocks.delete(initiator);
    this.store.transact(() => this.onNexusLoss.forEach((forget) => forget(initiator)));
  }

  workInProgress(): SenseFields | undefined {
    const { busy } = this.common;
    const now = this.environment.clock?.now();
    if (!busy || now === undefined || now >= busy.until || now < busy.from) return undefined;
    return busy.reportsProgress
      ? { ...busy.condition, progress: (now - busy.from) / (busy.until - busy.from) }
      : busy.condition;
  }

  requireReady(): void {
    const reason = this.workInProgress() ?? this.notReadyReason();
    if (reason) fail(reason);
  }

  duration(motion: keyof Timing): number {
    return this.environment.clock ? (this.description.timing?.[motion] ?? NOMINAL[motion]) : 0;
  }

  /** Makes the command wait for a motion. Call it after the checks and before any change: the handler runs again. */
  waitForMotion(motion: keyof Timing): void {
    const ms = this.duration(motion);
    if (ms > 0 && !this.#waited) throw new MotionDelay(ms);
  }

  /** Starts a motion that outlasts the command. Until it ends, the unit answers with `condition`. */
  staysBusy(motion: keyof Timing, condition: SenseFields): void {
    const from = this.environment.clock?.now() ?? 0;
    this.common.busy = { condition, from, until: from + this.duration(motion), reportsProgress: motion !== "load" };
  }

  unplug(): void {
    Object.assign(this.common, { unplugged: true, generation: this.common.generation + 1 });
  }

  raiseAttention(condition: SenseFields): void {
    const { attentions } = this.common;
    if (!attentions.some(({ asc, ascq }) => asc === condition.asc && ascq === condition.ascq))
      attentions.push(condition);
  }

  reset(): void {
    this.#remoteLocks.clear();
    for (const forget of this.onNexusLoss) forget();
    Object.assign(this.common, { attentions: [Condition.reset], locked: false, busy: undefined });
  }
}
