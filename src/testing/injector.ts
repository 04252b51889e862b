// Injects faults above a transport. It withholds commands and replaces replies, and adds no command.
import { sameBytes } from "../base/bytes.js";
import { Polls } from "../devices/core/polls.js";
import { classifyCdb, commandNamesOf } from "../scsi/catalog.js";
import { leavesDoubt, outcomeOf, succeeded } from "../scsi/outcomes.js";
import { isReportedOnce } from "../scsi/spc/attentions.js";
import { kindOf } from "../scsi/spc/inquiry.js";
import { decodeSenseIfAny, encodeSense, SenseKey } from "../scsi/spc/sense.js";
import { Status } from "../scsi/status.js";
import { FaultList, noStatus, type Fault } from "../simulator/faults.js";
import {
  propertiesOf,
  type Command,
  type CommandWithDefinition,
  type Reply,
  type Transport,
} from "../transport/transport.js";

/** A command that the device has carried out, although the fault said that it had not. */
interface Executed {
  readonly cdb: Uint8Array;
  readonly isBlockTransfer: boolean;
  /** The fault said that the device lacks this form of the command, so the repeat has another. */
  readonly comesInOtherForm: boolean;
  /** In whichever direction. */
  readonly data: Uint8Array;
  readonly reply: Reply;
}

function replyFor({ sense, status, data }: Fault, { dataIn, dataOut }: Command, real: Reply | undefined): Reply {
  const fitting = data?.subarray(0, dataIn?.length ?? 0);
  if (fitting) dataIn?.fill(0).set(fitting);
  return {
    status: status ?? (sense ? Status.CheckCondition : Status.Good),
    transferred: dataIn ? (fitting?.length ?? real?.transferred ?? 0) : (dataOut?.length ?? 0),
    ...(sense && {
      sense:
        sense instanceof Uint8Array ? new Uint8Array(sense) : encodeSense(sense, sense.ata ? "descriptor" : "fixed"),
    }),
  };
}

export class Injector {
  readonly transport: Transport;
  #armed?: { faults: FaultList; type: number };
  /** By call, since what a later call sends is no repeat. */
  readonly #executed = new WeakMap<object, Executed[]>();
  /** Holds a real unit attention or deferred error whose reply a fault has replaced. */
  readonly #replaced = new Polls();
  #isSuspended = false;

  constructor(private readonly inner: Transport) {
    this.transport = {
      ...propertiesOf(inner),
      mapBuffer: inner.mapBuffer?.bind(inner),
      execute: (command) =>
        this.#armed && !this.#isSuspended ? this.#execute(command, this.#armed) : inner.execute(command),
      close: () => inner.close(),
    };
  }

  /** `type` is the device's peripheral type. Returns a function that withdraws the fault. */
  inject(fault: Fault, type: number): () => void {
    this.#armed ??= { faults: new FaultList(type, commandNamesOf(kindOf(type))), type };
    return this.#armed.faults.add(fault);
  }

  /** For work that has to see the device as it is. No other work may run beside it. */
  async withoutFaults<T>(work: () => Promise<T>): Promise<T> {
    this.#isSuspended = true;
    return work().finally(() => (this.#isSuspended = false));
  }

  async #execute(
    command: CommandWithDefinition,
    { faults, type }: { faults: FaultList; type: number },
  ): Promise<Reply> {
    const { cdb, dataIn, dataOut, call = command } = command;
    const kind = kindOf(type);
    const info = classifyCdb(kind, cdb);
    const isBlockTransfer = info.category === "blockTransfer";
    const fault = faults.due(cdb);
    // The library sends a command again when it is told that it has not run. The device must not get it twice.
    const earlier = info.effect === "none" ? undefined : this.#takeExecuted(call, command, isBlockTransfer);
    if (earlier) dataIn?.set(earlier.data);
    const run = async () => earlier?.reply ?? this.#replaced.takeKept(cdb) ?? this.inner.execute(command);
    if (!fault) return run();
    const real = earlier || fault.afterRunning ? await run() : undefined;
    const realSense = decodeSenseIfAny(real?.sense);
    if (real) this.#replaced.keep(real, realSense);
    if (fault.transport) throw noStatus(fault.transport, command.timeoutMs);
    const data = new Uint8Array(real ? (dataIn ?? dataOut ?? []) : []);
    const reply = replyFor(fault, command, real);
    const sense = decodeSenseIfAny(reply.sense);
    const outcome = outcomeOf({ status: reply.status, sense }, info, kind);
    const seemsNotRun = !succeeded(outcome) && !leavesDoubt(outcome) && outcome.verdict !== "badBlocks";
    if (real && !isReportedOnce(realSense) && seemsNotRun && info.effect !== "none") {
      const comesInOtherForm = isBlockTransfer && sense?.key === SenseKey.IllegalRequest;
      const executed = { cdb: new Uint8Array(cdb), isBlockTransfer, comesInOtherForm, data, reply: real };
      this.#executed.set(call, [...(this.#executed.get(call) ?? []), executed]);
    }
    return reply;
  }

  #takeExecuted(call: object, { cdb, dataIn, dataOut }: Command, isBlockTransfer: boolean): Executed | undefined {
    const all = this.#executed.get(call) ?? [];
    const found = all.find(
      (each) =>
        (sameBytes(each.cdb, cdb) || (each.comesInOtherForm && isBlockTransfer && each.cdb[0] !== cdb[0])) &&
        (dataOut ? sameBytes(each.data, dataOut) : each.data.length === (dataIn?.length ?? 0)),
    );
    // Only a disk's transfers run side by side. After any other command, the same bytes mean new work.
    this.#executed.set(
      call,
      all.filter((each) => each !== found && each.isBlockTransfer && isBlockTransfer),
    );
    return found;
  }
}
