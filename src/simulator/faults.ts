import { invalidArgument, requireInteger, ScsiError } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { classifyCdb } from "../scsi/catalog.js";
import { isCommand } from "../scsi/command.js";
import { kindOf } from "../scsi/spc/inquiry.js";
import type { SenseFields } from "../scsi/spc/sense-fields.js";
import { encodeSense } from "../scsi/spc/sense.js";

/** Makes matching commands get this answer instead of running. Give one of `sense`, `status` and `transport`, or `data`. */
export interface Fault {
  /** An opcode, a name such as `MOVE MEDIUM` or `READ` (any size), a defined command, or a test of the CDB. By default, every command. */
  match?:
    number | string | { readonly opcode: number; readonly serviceAction?: number } | ((cdb: Uint8Array) => boolean);
  /** Which matching command is the first to fail, counting from 1. */
  nth?: number;
  /** How many fail; 1 unless given, and `Infinity` is allowed. */
  times?: number;
  /** Fields, or the very bytes. */
  sense?: SenseFields | Uint8Array;
  status?: number;
  /** The reply's bytes, which are cut to the command's buffer. Alone, they come with GOOD. */
  data?: Uint8Array;
  transport?: "timeout" | "failure";
  /** The command takes effect all the same, as one that times out often has. */
  afterRunning?: boolean;
}

const SENSE_RULES = {
  key: "number",
  asc: "number",
  ascq: "number",
  deferred: "boolean",
  filemark: "boolean",
  endOfMedium: "boolean",
  incorrectLength: "boolean",
  information: "number",
  progress: "number",
  fieldPointer: "object",
  ata: "object",
} as const;

export function checkFault(fault: Fault): void {
  requireKnownOptions(fault, {
    match: "unchecked",
    nth: "number",
    times: "number",
    sense: "object",
    status: "number",
    data: "unchecked",
    transport: "unchecked",
    afterRunning: "boolean",
  });
  const { match, nth = 1, times = 1, sense, status, transport, data } = fault;
  if (!["undefined", "string", "function"].includes(typeof match))
    requireInteger("the opcode in match", (typeof match === "object" ? match?.opcode : match) as number, 0, 0xff);
  requireInteger("nth", nth, 1);
  if (times !== Infinity) requireInteger("times", times, 1);
  const endings = [sense, status, transport].filter((ending) => ending !== undefined).length;
  if (endings > 1 || (endings === 0 && data === undefined))
    throw invalidArgument("a fault needs exactly one of sense, status and transport, or data");
  if (data !== undefined && !(data instanceof Uint8Array))
    throw invalidArgument("data must be a Uint8Array or a Buffer");
  if (data && transport) throw invalidArgument("no data comes with a transport's timeout or failure");
  if (status !== undefined) requireInteger("status", status, 0, 0xff);
  if (transport !== undefined && !["timeout", "failure"].includes(transport))
    throw invalidArgument('transport is "timeout" or "failure"');
  if (!sense || sense instanceof Uint8Array) return;
  // Sense that was decoded from a reply has a text, and more fields than these.
  if (!("text" in sense)) requireKnownOptions(sense, SENSE_RULES);
  encodeSense(sense);
}

/** What an adapter rejects with when a command gets no status. */
export const noStatus = (why: NonNullable<Fault["transport"]>, timeoutMs?: number): ScsiError =>
  why === "timeout"
    ? new ScsiError("TIMEOUT", `no answer within ${timeoutMs} ms; the outcome is unknown`, { hostStatus: 0x03 })
    : new ScsiError("TRANSPORT_FAILED", "host adapter error; the outcome is unknown", { hostStatus: 0x07 });

/** The faults waiting on one unit. */
export class FaultList {
  readonly #armed = new Set<{ fault: Fault; seen: number }>();

  constructor(
    private readonly deviceType: number,
    private readonly commandNames: readonly string[],
  ) {}

  /** Returns a function that withdraws the fault. */
  add(fault: Fault): () => void {
    checkFault(fault);
    const { match } = fault;
    if (typeof match === "string" && !this.commandNames.some((name) => isNamed(name, match))) {
      throw invalidArgument(`this device has no command named "${match}"; it has ${this.commandNames.join(", ")}`);
    }
    const entry = { fault, seen: 0 };
    this.#armed.add(entry);
    return () => void this.#armed.delete(entry);
  }

  /** Counts the command against every fault, and returns the first that is due. */
  due(cdb: Uint8Array): Fault | undefined {
    let due: Fault | undefined;
    for (const entry of this.#armed) {
      const { nth = 1, times = 1 } = entry.fault;
      if (!this.#matches(entry.fault, cdb) || ++entry.seen < nth) continue;
      due ??= entry.fault;
      if (entry.seen >= nth + times - 1) this.#armed.delete(entry);
    }
    return due;
  }

  #matches({ match }: Fault, cdb: Uint8Array): boolean {
    if (typeof match === "function") return match(cdb);
    if (typeof match === "string") return isNamed(classifyCdb(kindOf(this.deviceType), cdb).name, match);
    if (typeof match === "object") return isCommand(match, cdb);
    return match === undefined || match === cdb[0];
  }
}

const isNamed = (name: string, wanted: string) => [name, name.replace(/\(\d+\)$/, "")].includes(wanted.toUpperCase());
