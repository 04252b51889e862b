import { messageOf, ScsiError } from "../../base/errors.js";
import { Status } from "../../scsi/status.js";
import type { Command, Reply } from "../transport.js";
import { Attentions } from "./attentions.js";
import type { Agreement } from "./login.js";
import {
  AsyncEvent,
  asyncPdu,
  CDB_OFFSET,
  commandPdu,
  functionPdu,
  NO_TAG,
  Opcode,
  responsePdu,
  transferPdu,
  violation,
  type Pdu,
} from "./pdu.js";
import { Renegotiation } from "./renegotiation.js";
import { claimedBy, isNextData, placeInSharedMemory, senseIn, transferredBy, type Task } from "./task.js";
import type { Wire } from "./wire.js";

const SIMPLE_TASK = 1;
const ABORT_TASK = 1;
/** "Function complete" and "task does not exist". */
const ABORTED = [0, 1];
const ABORT_TIMEOUT_MS = 3000;
/** How long before the target's deadline a logout is sent, if commands are still running. */
const LOGOUT_MARGIN_MS = 250;
const PING_MS = 10_000;
/** A target that has said nothing through this many pings is gone. */
const MOST_SILENT_PINGS = 12;

/** The commands of one login to one logical unit. When its connection ends, so does it. */
export class Session {
  readonly attentions = new Attentions();
  /** Resolves when the connection has ended, with the `performance.now()` from which the target allows a new login. */
  readonly ended: Promise<number>;
  readonly #tasks = new Map<number, Task>();
  readonly #waiting: number[] = [];
  /** The task that each abort is for, by the abort's own tag. */
  readonly #aborts = new Map<number, number>();
  readonly #pinger = setInterval(() => this.#ping(), PING_MS).unref();
  #silentPings = 0;
  #lastTag = 0;
  /** Once the target has announced the session's end: what we do when the running commands have finished. */
  #whenDrained?: () => void;
  #logoutTimer?: NodeJS.Timeout;
  #isLoggingOut = false;
  #time2WaitMs = 0;
  #renegotiation?: Renegotiation;

  /** `lun` is its first two bytes. */
  constructor(
    private readonly wire: Wire,
    private agreement: Agreement,
    private readonly lun: number,
  ) {
    this.ended = new Promise((resolve) => {
      wire.onEnd = (cause) => {
        this.#failAll(cause);
        resolve(performance.now() + this.#time2WaitMs);
      };
      if (wire.ended) wire.onEnd(wire.ended);
    });
    wire.placeOf = (pdu) =>
      pdu.opcode === Opcode.DataIn ? placeInSharedMemory(this.#tasks.get(pdu.tag), pdu) : undefined;
    wire.listen((pdu) => this.#receive(pdu));
    wire.keepProcessAlive(false);
  }

  get takesCommands(): boolean {
    return !this.wire.ended && !this.#whenDrained;
  }

  #newTag(): number {
    return (this.#lastTag = (this.#lastTag % 0x7fffffff) + 1);
  }

  /** Resolves with nothing if the session stopped taking commands before this one was sent. */
  execute(command: Command, passesAttention = false): Promise<Reply | undefined> {
    return new Promise((resolve, reject) => {
      if (!this.takesCommands) return resolve(undefined);
      const tag = this.#newTag();
      this.#tasks.set(tag, {
        command,
        passesAttention,
        resolve,
        reject,
        received: 0,
        timer: setTimeout(() => this.#timeOut(tag), command.timeoutMs),
      });
      this.#waiting.push(tag);
      this.#sendWaiting();
    });
  }

  #sendWaiting(): void {
    while (this.#waiting.length > 0 && this.wire.isOpen) {
      const tag = this.#waiting.shift() ?? 0;
      const task = this.#tasks.get(tag);
      if (!task) continue;
      const { cdb, dataIn, dataOut } = task.command;
      const attention = task.passesAttention ? undefined : this.attentions.takeFor(cdb);
      if (attention) {
        this.#settle(tag, attention);
        continue;
      }
      const expectedLength = (dataIn ?? dataOut)?.length ?? 0;
      const header = commandPdu.encode({
        final: true,
        reads: Boolean(dataIn?.length),
        writes: Boolean(dataOut?.length),
        attribute: SIMPLE_TASK,
        lun: this.lun,
        expectedLength,
      });
      header.set(cdb, CDB_OFFSET);
      task.commandNumber = this.wire.send(
        Opcode.ScsiCommand,
        tag,
        header,
        dataOut?.subarray(0, this.agreement.immediateBytes),
      );
      task.received = Math.min(dataOut?.length ?? 0, this.agreement.immediateBytes);
    }
  }

  #settle(tag: number, outcome: Reply | ScsiError | undefined): void {
    const task = this.#tasks.get(tag);
    if (!task) return;
    this.#tasks.delete(tag);
    clearTimeout(task.timer);
    if (task.timedOut)
      task.reject(new ScsiError("TIMEOUT", `no answer within ${task.command.timeoutMs} ms; the outcome is unknown`));
    else if (outcome instanceof ScsiError) task.reject(outcome);
    else task.resolve(outcome);
    if (this.#tasks.size === 0) this.#whenDrained?.();
  }

  #failAll(cause: Error): void {
    clearInterval(this.#pinger);
    clearTimeout(this.#logoutTimer);
    this.#waiting.length = 0;
    for (const tag of [...this.#tasks.keys()])
      this.#settle(
        tag,
        new ScsiError("TRANSPORT_FAILED", `the connection ended (${messageOf(cause)}); the outcome is unknown`),
      );
  }

  /** The command is reported only once the target has let go of it, or the connection has been dropped. */
  #timeOut(tag: number): void {
    const task = this.#tasks.get(tag);
    if (!task) return;
    task.timedOut = true;
    if (task.commandNumber === undefined) return this.#settle(tag, { status: 0, transferred: 0 });
    const own = this.#newTag();
    this.#aborts.set(own, tag);
    task.timer = setTimeout(() => this.wire.end(new Error("an abort went unanswered")), ABORT_TIMEOUT_MS);
    this.wire.send(
      Opcode.TaskManagement,
      own,
      functionPdu.encode({
        final: true,
        function: ABORT_TASK,
        lun: this.lun,
        referencedTag: tag,
        referencedCommand: task.commandNumber,
      }),
    );
  }

  /** Keeps a firewall from forgetting us during a long move, and finds out a target that has gone. */
  #ping(): void {
    if (++this.#silentPings > MOST_SILENT_PINGS) return this.wire.end(new Error("the target has stopped answering"));
    this.wire.send(Opcode.NopOut, this.#newTag(), transferPdu.encode({ final: true, transferTag: NO_TAG }));
  }

  #receive(pdu: Pdu): void {
    const { opcode, tag, header } = pdu;
    this.#silentPings = 0;
    const task = this.#tasks.get(tag);
    if (opcode === Opcode.DataIn) this.#take(task, pdu);
    else if (opcode === Opcode.ScsiResponse) this.#finish(task, pdu);
    else if (opcode === Opcode.ReadyToTransfer) this.#supply(task, pdu);
    else if (opcode === Opcode.NopIn) {
      const { transferTag, lun } = transferPdu.decode(header);
      if (transferTag !== NO_TAG)
        this.wire.send(Opcode.NopOut, NO_TAG, transferPdu.encode({ final: true, lun, transferTag }));
    } else if (opcode === Opcode.TaskManagementResponse) {
      if (!ABORTED.includes(functionPdu.decode(header).response))
        throw new Error("the target would not abort a command");
      this.#settle(this.#aborts.get(tag) ?? 0, new ScsiError("TIMEOUT", "aborted"));
      this.#aborts.delete(tag);
    } else if (opcode === Opcode.LogoutResponse) this.wire.end(new Error("logged out"));
    else if (opcode === Opcode.Reject) throw new Error("the target rejected a request");
    else if (opcode === Opcode.AsyncMessage) this.#obey(pdu);
    else if (opcode === Opcode.TextResponse && tag === this.#renegotiation?.tag) {
      const agreement = this.#renegotiation.receive(pdu, this.agreement);
      if (agreement) {
        this.agreement = agreement;
        this.#renegotiation = undefined;
      }
    } else throw violation(`opcode ${opcode}`);
    this.#sendWaiting();
  }

  /** RFC 7143, 11.9. A vendor's event, or an unknown one, is ignored. */
  #obey({ header, parts }: Pdu): void {
    const { event, lun, connection, time2Wait, timeLimit } = asyncPdu.decode(header);
    if (event === AsyncEvent.Scsi && lun === this.lun) this.attentions.addEvent(senseIn(parts));
    else if (event === AsyncEvent.LogoutRequest) {
      this.#logoutTimer ??= setTimeout(() => this.#logOut(), Math.max(0, 1000 * timeLimit - LOGOUT_MARGIN_MS));
      this.#drain(() => this.#logOut());
    } else if (event === AsyncEvent.DropsSession || (event === AsyncEvent.DropsConnection && connection === 0)) {
      this.#time2WaitMs = 1000 * time2Wait;
      this.#drain(() => this.wire.end(new Error("the target dropped the connection")));
    } else if (event === AsyncEvent.Renegotiate) this.#renegotiation ??= new Renegotiation(this.wire, this.#newTag());
    else if (event === AsyncEvent.TasksTerminated)
      this.wire.send(Opcode.NopOut, NO_TAG, transferPdu.encode({ final: true, lun, transferTag: NO_TAG }));
  }

  /** Hands back the commands that have not been sent, and calls `then` when the others have finished. */
  #drain(then: () => void): void {
    for (const tag of this.#waiting.splice(0)) this.#settle(tag, undefined);
    this.#whenDrained = then;
    if (this.#tasks.size === 0) then();
  }

  #logOut(): void {
    if (this.#isLoggingOut || this.wire.ended) return;
    this.#isLoggingOut = true;
    clearInterval(this.#pinger);
    clearTimeout(this.#logoutTimer);
    this.#logoutTimer = setTimeout(() => this.wire.end(new Error("a logout went unanswered")), ABORT_TIMEOUT_MS);
    this.wire.send(Opcode.Logout, this.#newTag(), functionPdu.encode({ final: true }));
  }

  /** Data and status for a task that was aborted may still arrive. */
  #take(task: Task | undefined, pdu: Pdu): void {
    if (!task || task.timedOut) return;
    const { dataIn } = task.command;
    if (!dataIn || !isNextData(task, pdu)) throw violation("data that was not asked for");
    for (const part of pdu.parts) {
      if (part.buffer !== dataIn.buffer) dataIn.set(part, task.received);
      task.received += part.length;
    }
    if (responsePdu.fields.hasStatus.read(pdu.header))
      this.#settle(pdu.tag, {
        status: responsePdu.fields.status.read(pdu.header),
        transferred: transferredBy(task, pdu.header),
      });
  }

  #finish(task: Task | undefined, { tag, header, parts }: Pdu): void {
    if (task?.commandNumber === undefined) return;
    const { response, status } = responsePdu.decode(header);
    if (response !== 0)
      return this.#settle(
        tag,
        new ScsiError("TRANSPORT_FAILED", `the target failed (iSCSI response ${response}); the outcome is unknown`),
      );
    if (status === Status.Good && task.command.dataOut && claimedBy(task, header) > task.received)
      throw violation("success for a write whose data had not all been sent");
    const sense = senseIn(parts);
    this.#settle(tag, { status, transferred: transferredBy(task, header), ...(sense && { sense }) });
  }

  #supply(task: Task | undefined, { tag, header }: Pdu): void {
    if (!task) return;
    const { transferTag, offset, length } = transferPdu.decode(header);
    const { dataOut } = task.command;
    if (!dataOut || length === 0 || offset !== task.received || offset + length > dataOut.length)
      throw violation("a request for data that is not there");
    for (let sequence = 0; task.received < offset + length; sequence++) {
      const from = task.received;
      const to = Math.min(task.received + this.agreement.maxSegment, offset + length);
      this.wire.send(
        Opcode.DataOut,
        tag,
        transferPdu.encode({ final: to === offset + length, lun: this.lun, transferTag, sequence, offset: from }),
        dataOut.subarray(from, to),
      );
      task.received = to;
    }
  }

  /** Once no command is running. */
  async close(): Promise<void> {
    this.#logOut();
    await this.ended;
  }
}
