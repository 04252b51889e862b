import type { Duplex } from "node:stream";
import { concat } from "../../base/bytes.js";
import { messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/logger.js";
import {
  decodePairs,
  encodePairs,
  functionPdu,
  NO_TAG,
  Opcode,
  PduReader,
  responseHeader,
  transferPdu,
  violation,
  withPadding,
  type Pairs,
  type Pdu,
} from "../../transport/iscsi/pdu.js";
import { Login, PORTAL_GROUP } from "./login.js";
import type { Luns } from "./luns.js";
import { Tasks, type Wire } from "./tasks.js";

/** How many commands an initiator may have open. */
const WINDOW = 64;
const LOGIN_TIMEOUT_MS = 30_000;

const Management = { AbortTask: 1, AbortTaskSet: 2, ClearTaskSet: 4, UnitReset: 5, WarmReset: 6, ColdReset: 7 };
const Result = { Complete: 0, NoSuchTask: 1, NoSuchUnit: 2, NotSupported: 5 };

/** What the connections of one server share. */
export interface Portal {
  readonly targetName: string;
  /** Host and port. */
  readonly address: string;
  readonly luns: Luns;
  readonly logger: Logger;
  readonly connections: Set<Connection>;
}

/** One TCP connection, which here is also one session. Anything wrong on it ends it, and nothing else. */
export class Connection implements Wire {
  readonly #login: Login;
  readonly #tasks: Tasks;
  /** The name of its port, once it has logged in. */
  #initiator: string;
  readonly #loginTimer: NodeJS.Timeout;
  #statusNumber = 0;
  #expectedCommand = 0;
  #drained?: Promise<void>;

  constructor(
    private readonly socket: Duplex,
    private readonly portal: Portal,
    number: number,
  ) {
    this.#initiator = `session ${number}`;
    this.#login = new Login(portal.targetName, (number % 0xffff) + 1);
    this.#tasks = new Tasks(this, portal.luns, this.#login);
    this.#loginTimer = setTimeout(() => this.fail(violation("no login")), LOGIN_TIMEOUT_MS).unref();
    const reader = new PduReader();
    portal.connections.add(this);
    socket.on("error", () => socket.destroy()).on("close", () => this.#leave());
    socket.on("data", (chunk: Uint8Array) => {
      try {
        for (const pdu of reader.add(chunk)) if (socket.writable) this.#handle(pdu);
      } catch (error) {
        this.fail(error);
      }
    });
  }

  #leave(): void {
    clearTimeout(this.#loginTimer);
    this.#tasks.abort(() => true);
    this.portal.luns.initiatorLeft(this.#initiator);
    this.portal.connections.delete(this);
  }

  fail(error: unknown): void {
    this.portal.logger.warn({ session: this.#initiator }, `closing the connection: ${messageOf(error)}`);
    this.socket.destroy();
  }

  /** Sends what is waiting first, unless `now`. */
  close(now = false): void {
    this.#leave();
    if (now) this.socket.destroy();
    else this.socket.end(() => this.socket.destroy());
  }

  send(opcode: number, tag: number, header: Uint8Array, data?: Uint8Array): void {
    if (!this.socket.writable) return;
    const statusNumber = this.#statusNumber;
    if (opcode !== Opcode.DataIn && opcode !== Opcode.ReadyToTransfer) this.#statusNumber = (statusNumber + 1) >>> 0;
    const expectedCommand = this.#expectedCommand;
    const maxCommand = (expectedCommand + Math.max(0, WINDOW - this.#tasks.count) - 1) >>> 0;
    responseHeader.patch(header, {
      opcode,
      tag,
      dataLength: data?.length ?? 0,
      statusNumber,
      expectedCommand,
      maxCommand,
    });
    if (this.socket.write(withPadding(header, data)) || this.#drained) return;
    // An initiator that does not read is not listened to, so it cannot make us hoard replies.
    this.socket.pause();
    this.#drained = new Promise((resolve) =>
      this.socket.once("drain", () => {
        this.#drained = undefined;
        this.socket.resume();
        resolve();
      }),
    );
  }

  async drained(): Promise<void> {
    await this.#drained;
  }

  #handle(pdu: Pdu): void {
    if (!this.#login.done) return this.#logIn(pdu);
    if (pdu.opcode === Opcode.DataOut) return this.#tasks.receive(pdu);
    if (!pdu.immediate) {
      if (pdu.commandNumber !== this.#expectedCommand) throw violation("a command out of sequence");
      this.#expectedCommand = (this.#expectedCommand + 1) >>> 0;
    }
    if (pdu.opcode === Opcode.NopOut) return this.#ping(pdu);
    if (pdu.opcode === Opcode.Text) return this.#discover(pdu);
    if (pdu.opcode === Opcode.Logout) return this.#logOut(pdu);
    if (this.#login.isDiscovery) throw violation("a discovery session can only list targets");
    if (pdu.opcode === Opcode.TaskManagement) return this.#manage(pdu);
    if (pdu.opcode !== Opcode.ScsiCommand) throw violation(`opcode ${pdu.opcode}`);
    if (this.#tasks.count > WINDOW) throw violation("more commands than the window allows");
    this.#tasks.start(pdu);
  }

  #logIn(pdu: Pdu): void {
    if (pdu.opcode !== Opcode.Login) throw violation("a request before login");
    this.#expectedCommand = pdu.commandNumber;
    const { header, data, failed } = this.#login.step(pdu);
    this.send(Opcode.LoginResponse, pdu.tag, header, data);
    if (failed) this.close();
    if (!this.#login.done) return;
    clearTimeout(this.#loginTimer);
    this.#initiator = this.#login.port;
  }

  #logOut({ tag }: Pdu): void {
    this.send(Opcode.LogoutResponse, tag, functionPdu.encode({ final: true }));
    this.close();
  }

  #ping({ tag, lun, parts }: Pdu): void {
    if (tag !== NO_TAG)
      this.send(
        Opcode.NopIn,
        tag,
        transferPdu.encode({ final: true, lun, transferTag: NO_TAG }),
        concat(parts).subarray(0, this.#login.maxSegment),
      );
  }

  #discover({ tag, parts }: Pdu): void {
    const { targetName, address } = this.portal;
    const answers = decodePairs(concat(parts)).flatMap(([key, value]): Pairs => {
      if (key !== "SendTargets") return [[key, "NotUnderstood"]];
      return ["All", "", targetName].includes(value)
        ? [
            ["TargetName", targetName],
            ["TargetAddress", `${address},${PORTAL_GROUP}`],
          ]
        : [];
    });
    const text = encodePairs(answers);
    if (text.length > this.#login.maxSegment) throw violation("more text than can be answered");
    this.send(Opcode.TextResponse, tag, transferPdu.encode({ final: true, transferTag: NO_TAG }), text);
  }

  #manage({ tag, lun, header }: Pdu): void {
    const { function: wanted, referencedTag } = functionPdu.decode(header);
    this.send(
      Opcode.TaskManagementResponse,
      tag,
      functionPdu.encode({ final: true, response: this.#perform(wanted, lun, referencedTag) }),
    );
    if (wanted === Management.ColdReset) for (const connection of this.portal.connections) connection.close();
  }

  #perform(wanted: number, lun: number, referencedTag: number): number {
    const { luns, connections } = this.portal;
    const onUnit = (pdu: Pdu) => pdu.lun === lun;
    switch (wanted) {
      case Management.AbortTask:
        return this.#tasks.abort(({ tag }) => tag === referencedTag) ? Result.Complete : Result.NoSuchTask;
      case Management.AbortTaskSet:
      case Management.ClearTaskSet:
        this.#tasks.abort(onUnit);
        return Result.Complete;
      case Management.UnitReset:
        for (const connection of connections) connection.#tasks.abort(onUnit);
        return luns.reset(lun) ? Result.Complete : Result.NoSuchUnit;
      case Management.WarmReset:
      case Management.ColdReset:
        for (const connection of connections) connection.#tasks.abort(() => true);
        luns.reset();
        return Result.Complete;
      default:
        return Result.NotSupported;
    }
  }
}
