import { toHex } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import type { Observer, Result } from "../devices/core/runner.js";
import type { CommandInfo, Effect } from "../scsi/command.js";
import { outcomeOfSenseData } from "../scsi/outcomes.js";
import type { DeviceKind } from "../scsi/spc/inquiry.js";
import { decodeSenseIfAny } from "../scsi/spc/sense.js";
import { Status } from "../scsi/status.js";
import type { Command } from "../transport/transport.js";
import { LEVELS, type ValidationLevel } from "./check.js";
import { Durations } from "./durations.js";
import type { Evidence, Latency } from "./report.js";

const EVIDENCE_COMMANDS = 3;
const EVIDENCE_BYTES = 1024;

/** INQUIRY, REQUEST SENSE and REPORT LUNS are answered while a unit attention is pending. */
const PASS_UNIT_ATTENTIONS = [0x12, 0x03, 0xa0];

/** LOG SENSE, both sizes of ATA PASS-THROUGH and of READ DEFECT DATA, and REQUEST SENSE. */
const HEALTH_OPCODES = [0x4d, 0x85, 0xa1, 0x37, 0xb7, 0x03];

const LEVEL_NEEDED: Record<Effect, ValidationLevel> = {
  none: "read",
  setting: "motion",
  motion: "motion",
  destructive: "destructive",
};

/** Watches one device during a run: holds each check to its level, keeps evidence, and times every command. */
export class Monitor implements Observer {
  level: ValidationLevel = "read";
  /** Absent while things are being put back, which nothing may stop. */
  signal?: AbortSignal;
  #evidence: Evidence[] = [];
  readonly #durations = new Map<string, Durations>();

  /** Where a check sends many commands after the one that failed, those that worked are no evidence. */
  keepsOnlyFailures = false;
  /** While it is set, the replies that tell of the device's health are added to it. */
  readings?: Evidence[];
  /** The commands that a passing fault cut short, such as a CRC error on the cable, and the last one's sense. */
  interruptions?: { count: number; last: string };
  resets = 0;
  /** The first thing that has failed the running check, which the check cannot undo by catching it. */
  failure?: string;
  /** Until one has been reported or ruled out, a reset may be the power-on before the run. */
  #mayHaveOldReset = true;

  constructor(private readonly kind: DeviceKind) {}

  #countEvents({ cdb, dataIn }: Command, info: CommandInfo, { outcome, sense, transferred }: Result): void {
    const taken = info.category === "senseData" && !sense && decodeSenseIfAny(dataIn?.subarray(0, transferred));
    const { verdict, unitEvent, mayBeNewMedium } = taken ? outcomeOfSenseData(taken, this.kind) : outcome;
    if (verdict === "interrupted")
      this.interruptions = { count: (this.interruptions?.count ?? 0) + 1, last: sense?.text ?? "no sense" };
    const isReset = unitEvent === "reset" && !mayBeNewMedium;
    if (isReset && !this.#mayHaveOldReset) this.resets++;
    const isPastAttentions =
      verdict !== "unitAttention" && verdict !== "retry" && !PASS_UNIT_ATTENTIONS.includes(cdb[0] ?? 0);
    if (isReset || isPastAttentions) this.#mayHaveOldReset = false;
  }

  willSend({ name, effect }: CommandInfo): void {
    if (this.signal?.aborted) throw new ScsiError("ABORTED", "stopped on request");
    if (LEVELS.indexOf(LEVEL_NEEDED[effect]) <= LEVELS.indexOf(this.level)) return;
    const reason = `not sent, because it needs the ${LEVEL_NEEDED[effect]} level, and the check's is ${this.level}`;
    this.failure ??= `${name}: ${reason}`;
    throw new ScsiError("INVALID_ARGUMENT", reason);
  }

  ended(command: Command, info: CommandInfo, result: Result | ScsiError, ms: number): void {
    const { cdb, dataIn, dataOut } = command;
    const { name } = info;
    const sent = { command: name, cdb: toHex(cdb), in: dataIn?.length, out: dataOut?.length };
    if (result instanceof ScsiError) {
      this.#evidence.push({ ...sent, error: result.code });
    } else {
      this.#countEvents(command, info, result);
      const { status, transferred, sense } = result.reply;
      const isGood = status === Status.Good;
      const isReading = this.readings && isGood && transferred > 0 && HEALTH_OPCODES.includes(info.opcode);
      const list = isReading ? this.readings : this.keepsOnlyFailures && isGood ? undefined : this.#evidence;
      list?.push({
        ...sent,
        status,
        transferred,
        data: dataIn && toHex(dataIn.subarray(0, Math.min(transferred, EVIDENCE_BYTES))),
        sense: sense && toHex(sense),
        senseText: result.sense?.text,
      });
      const durations = this.#durations.get(name) ?? new Durations();
      durations.add(ms);
      this.#durations.set(name, durations);
    }
    if (this.#evidence.length > EVIDENCE_COMMANDS) this.#evidence.shift();
  }

  /** The last commands, which it then forgets. */
  takeEvidence(): Evidence[] {
    return this.#evidence.splice(0);
  }

  latency(): Latency[] {
    return [...this.#durations]
      .map(([command, durations]) => durations.latency(command))
      .sort((a, b) => a.command.localeCompare(b.command, "en"));
  }
}
