// Injects faults above a transport that is not simulated. It withholds commands and replaces replies, and adds no command.
import { sameBytes } from "../base/bytes.js";
import { classifyCdb, commandNamesOf } from "../scsi/catalog.js";
import { leavesDoubt, outcomeOf, succeeded } from "../scsi/outcomes.js";
import { kindOf } from "../scsi/spc/inquiry.js";
import { decodeSenseIfAny, encodeSense } from "../scsi/spc/sense.js";
import { Status } from "../scsi/status.js";
import { FaultList, noStatus, type Fault } from "../simulator/faults.js";
import { propertiesOf, type Command, type Reply, type Transport } from "../transport/transport.js";

/** A command that the device has carried out, although the fault said that it had not. */
interface Executed {
  readonly cdb: Uint8Array;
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
  #executed?: Executed;

  constructor(private readonly inner: Transport) {
    this.transport = {
      ...propertiesOf(inner),
      mapBuffer: inner.mapBuffer?.bind(inner),
      execute: (command) => (this.#armed ? this.#execute(command, this.#armed) : inner.execute(command)),
      close: () => inner.close(),
    };
  }

  /** `type` is the device's peripheral type. Returns a function that withdraws the fault. */
  inject(fault: Fault, type: number): () => void {
    this.#armed ??= { faults: new FaultList(type, commandNamesOf(kindOf(type))), type };
    return this.#armed.faults.add(fault);
  }

  async #execute(command: Command, { faults, type }: { faults: FaultList; type: number }): Promise<Reply> {
    const { cdb, dataIn, dataOut } = command;
    const kind = kindOf(type);
    const info = classifyCdb(kind, cdb);
    const fault = faults.due(cdb);
    // The library sends a command again when it is told that it has not run. The device must not get it twice.
    const earlier = info.effect === "none" ? undefined : this.#takeExecuted(command);
    if (earlier) dataIn?.set(earlier.data);
    if (!fault) return earlier?.reply ?? this.inner.execute(command);
    const real = earlier?.reply ?? (fault.afterRunning ? await this.inner.execute(command) : undefined);
    if (fault.transport) throw noStatus(fault.transport, command.timeoutMs);
    const data = new Uint8Array(real ? (dataIn ?? dataOut ?? []) : []);
    const reply = replyFor(fault, command, real);
    const outcome = outcomeOf({ status: reply.status, sense: decodeSenseIfAny(reply.sense) }, info, kind);
    const seemsNotRun = !succeeded(outcome) && !leavesDoubt(outcome) && outcome.verdict !== "badBlocks";
    if (real && seemsNotRun && info.effect !== "none") this.#executed = { cdb: new Uint8Array(cdb), data, reply: real };
    return reply;
  }

  #takeExecuted({ cdb, dataIn, dataOut }: Command): Executed | undefined {
    const executed = this.#executed;
    this.#executed = undefined;
    const isSameData = dataOut
      ? executed && sameBytes(executed.data, dataOut)
      : executed?.data.length === (dataIn?.length ?? 0);
    return executed && sameBytes(executed.cdb, cdb) && isSameData ? executed : undefined;
  }
}
