// The passing states of real devices. Each lasts for a number of commands that the rig's seed decides, not for a time.
import { createHash } from "node:crypto";
import { classifyCdb } from "../scsi/catalog.js";
import { isCommand } from "../scsi/command.js";
import { exchangeMedium, moveMedium } from "../scsi/smc/commands.js";
import { inquiry, reportLuns, requestSense, testUnitReady } from "../scsi/spc/commands.js";
import { DeviceType } from "../scsi/spc/inquiry.js";
import type { SenseFields } from "../scsi/spc/sense-fields.js";
import { encodeSense, SenseKey } from "../scsi/spc/sense.js";
import { Condition } from "./units/conditions.js";
import type { ExecutionResult, Request, Transients, Unit } from "./units/unit.js";

interface State {
  draws: number;
  /** How many more commands each state lasts. A drive passes through them in this order. */
  noMedium: number;
  calibrating: number;
  becomingReady: number;
  /** How many more moves a changer refuses. */
  cleaning: number;
  isInUse: boolean;
}

/** Each kind of passing refusal meets one command in this many. */
const RARITY = 40;
const MOST_COMMANDS = 3;

const illegal = (asc: number, ascq: number): SenseFields => ({ key: SenseKey.IllegalRequest, asc, ascq });
const TIMESTAMP_CHANGED = { key: SenseKey.UnitAttention, asc: 0x2a, ascq: 0x10 };
const LIBRARY_IS_CLEANING = illegal(0x30, 0x03);
/** How makers refuse a cartridge that its drive has not ejected. */
const NOT_EJECTED = [illegal(0x3a, 0x00), illegal(0x3b, 0x90), illegal(0x3b, 0x83), illegal(0x53, 0x01)];

export class Realism implements Transients {
  constructor(
    private readonly unit: Unit,
    private readonly seed: number,
  ) {}

  get #state(): State {
    return this.unit.store.document(`realism/${this.unit.name}`, () => ({
      draws: 0,
      noMedium: 0,
      calibrating: 0,
      becomingReady: 0,
      cleaning: 0,
      isInUse: false,
    }));
  }

  get isInUse(): boolean {
    return this.#state.isInUse;
  }

  get #isTape(): boolean {
    return this.unit.identity.type === DeviceType.Tape;
  }

  /** Timestamps are much younger than sense with an ASC. */
  get #hasClock(): boolean {
    return !this.unit.has("senseWithoutAsc") && !this.unit.has("nonExtendedSense");
  }

  /** A number below `count`, which is always the same for one seed, unit and subject. */
  #choose(count: number, subject: string | number = this.#state.draws++): number {
    return createHash("sha256").update(`${this.seed}/${this.unit.name}/${subject}`).digest().readUInt32BE() % count;
  }

  #commands(): number {
    return 1 + this.#choose(MOST_COMMANDS);
  }

  /** An operator's hand is slower than a drive, so only after a robot's move is the drive late. */
  mediumArrived({ byRobot, isFirstLoad }: { byRobot: boolean; isFirstLoad: boolean }): void {
    Object.assign(this.#state, {
      noMedium: byRobot ? this.#commands() : 0,
      calibrating: isFirstLoad ? this.#commands() : 0,
      becomingReady: this.#commands(),
      isInUse: false,
    });
    if (this.#isTape && this.#hasClock) this.unit.raiseAttention(TIMESTAMP_CHANGED);
  }

  mediumLeft(): void {
    Object.assign(this.#state, { noMedium: 0, calibrating: 0, becomingReady: 0 });
  }

  /** Of a changer: its refusal to take the cartridge from a drive that has been used and has not ejected, if it refuses. */
  refusalToPull(drive: Unit): SenseFields | undefined {
    return drive.realism?.isInUse ? NOT_EJECTED[this.#choose(NOT_EJECTED.length + 1, "maker")] : undefined;
  }

  /** Of a changer, which may clean the drive before its next move. */
  driveEmptied(): void {
    if (this.#choose(2) === 0) this.#state.cleaning = this.#commands();
  }

  /** The answer that the command gets in place of being run, if any. */
  intercept(request: Request): ExecutionResult | undefined {
    const { cdb } = request;
    if (request.waited || isCommand(inquiry, cdb) || isCommand(reportLuns, cdb)) return undefined;
    this.#state.isInUse = true;
    const draw = this.#choose(RARITY);
    if (draw === 0 && request.hasData) return { noMemory: true };
    if (draw === 1) return { busy: true };
    if (draw === 2 && this.#hasClock && !isCommand(requestSense, cdb)) return { sense: TIMESTAMP_CHANGED };
    const isMove =
      this.unit.identity.type === DeviceType.Changer &&
      [moveMedium, exchangeMedium].some((move) => isCommand(move, cdb));
    if (isMove && this.#lasts("cleaning")) return { sense: LIBRARY_IS_CLEANING };
    return this.#whileLoading(cdb);
  }

  #lasts(name: "noMedium" | "calibrating" | "becomingReady" | "cleaning"): boolean {
    return this.#state[name] > 0 && this.#state[name]-- > 0;
  }

  #whileLoading(cdb: Uint8Array): ExecutionResult | undefined {
    const { noMedium, calibrating } = this.#state;
    const asksReadiness = isCommand(testUnitReady, cdb) || isCommand(requestSense, cdb);
    if (calibrating > 0 && noMedium === 0 && !asksReadiness && classifyCdb("tape", cdb).effect === "none") {
      // The kernel's recovery from the timeout resets the drive.
      this.unit.reset();
      return { hangs: true };
    }
    const isLate = this.#lasts("noMedium");
    if (!isLate && !this.#lasts("calibrating") && !this.#lasts("becomingReady")) return undefined;
    const sense = isLate ? Condition.noMedium : Condition.becomingReady;
    return isCommand(requestSense, cdb) ? { data: encodeSense(sense) } : { sense };
  }
}
