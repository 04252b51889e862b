import { NO_BYTES } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import { Queue } from "../base/queue.js";
import { withAtaFailure } from "../scsi/sat/fixed-sense.js";
import type { SenseFields } from "../scsi/spc/sense-fields.js";
import { encodeSense, SenseKey } from "../scsi/spc/sense.js";
import { Status } from "../scsi/status.js";
import { Handles } from "../transport/handles.js";
import { FaultList, noStatus, type Fault } from "./faults.js";
import { withQuirks } from "./quirks.js";
import { Realism } from "./realism.js";
import { encodeOldSense } from "./units/conditions.js";
import type { ExecutionResult, Request, Unit } from "./units/unit.js";

export interface TargetResponse {
  readonly status: number;
  readonly sense?: Uint8Array;
  readonly data: Uint8Array;
}

export interface TimedRequest extends Request {
  /** Absent if the initiator enforces the timeout itself. */
  readonly timeoutMs?: number;
}

/** Runs a unit's commands one at a time, and applies its quirks, its injected faults and its timing. */
export class Target {
  readonly faults: FaultList;
  readonly handles = new Handles();
  readonly #queue = new Queue();
  readonly #execute: (request: Request) => ExecutionResult;

  constructor(
    readonly unit: Unit,
    changer?: Unit,
  ) {
    this.faults = new FaultList(
      unit.identity.type,
      unit.handlers.map(({ definition }) => definition.name),
    );
    const { realistic } = unit.environment;
    if (realistic !== undefined) unit.realism = new Realism(unit, realistic);
    this.#execute = withQuirks(unit, changer);
  }

  /** `generation` is the unit's when a handle was opened on it. Rejects when no status comes back. */
  run(request: TimedRequest, generation?: number): Promise<TargetResponse> {
    return this.#queue.run(() => this.#run(request, generation));
  }

  async #run(request: TimedRequest, generation: number | undefined): Promise<TargetResponse> {
    const fault = this.faults.due(request.cdb);
    if (fault && !fault.afterRunning) return this.#applyFault(fault, request, NO_BYTES);
    let result = this.#step(request, generation);
    if (result.readyTimeoutMs !== undefined) {
      if (result.readyTimeoutMs > (request.timeoutMs ?? Infinity)) return this.#timeOut(request);
      await this.unit.environment.clock?.sleep(result.readyTimeoutMs);
      result = this.#step({ ...request, waited: true }, generation);
    }
    if (result.noMemory)
      throw new ScsiError("OS_ERROR", "the kernel has no memory for the command, which was not sent", {
        errno: "ENOMEM",
      });
    if (result.isGone) throw new ScsiError("DEVICE_GONE", "the device was unplugged; the outcome is unknown");
    if (result.hangs) return this.#timeOut(request);
    const { data = NO_BYTES, sense } = result;
    if (fault) return this.#applyFault(fault, request, data);
    if (result.busy) return { status: Status.Busy, data };
    if (result.conflict) return { status: Status.ReservationConflict, data };
    if (sense) return { status: Status.CheckCondition, sense: this.#asLibata(sense) ?? this.#encode(sense), data };
    return { status: result.conditionMet ? Status.ConditionMet : Status.Good, data };
  }

  #step(request: Request, generation: number | undefined): ExecutionResult {
    return this.unit.store.transact(() => {
      const { common } = this.unit;
      if (common.unplugged || (generation ?? common.generation) !== common.generation) return { isGone: true };
      const result = this.unit.realism?.intercept(request) ?? this.#execute(request);
      return this.unit.common.unplugged ? { isGone: true } : result;
    });
  }

  /** libata reports an ATA command that failed in fixed format, unless descriptors have been asked for. */
  #asLibata({ ata, ...sense }: SenseFields): Uint8Array | undefined {
    const { unit } = this;
    if (!ata || sense.key !== SenseKey.AbortedCommand || unit.bus !== "SATA") return undefined;
    if (unit.store.transact(() => unit.senseFormat) !== "fixed") return undefined;
    return withAtaFailure(encodeSense(sense), ata, unit.has("oldLibataSense"));
  }

  #encode(sense: NonNullable<Fault["sense"]>): Uint8Array {
    if (sense instanceof Uint8Array) return sense;
    const bytes =
      encodeOldSense(this.unit, sense) ??
      encodeSense(sense, sense.ata ? "descriptor" : this.unit.store.transact(() => this.unit.senseFormat));
    return this.unit.has("cutSense") ? bytes.subarray(0, 14) : bytes;
  }

  async #applyFault(
    { sense, status = sense ? Status.CheckCondition : Status.Good, transport, data: injected }: Fault,
    request: TimedRequest,
    data: Uint8Array,
  ): Promise<TargetResponse> {
    if (transport === "timeout") return this.#timeOut(request);
    if (transport) throw noStatus(transport);
    return { status, data: injected ?? data, ...(sense && { sense: this.#encode(sense) }) };
  }

  async #timeOut({ timeoutMs }: TimedRequest): Promise<never> {
    if (timeoutMs !== undefined) await this.unit.environment.clock?.sleep(timeoutMs);
    throw noStatus("timeout", timeoutMs);
  }
}
