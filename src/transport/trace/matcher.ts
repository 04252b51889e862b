// Finds the recorded line for each command that is sent, under the revision that recorded it.
import { spacedHex, toHex } from "../../base/bytes.js";
import { ScsiError } from "../../base/errors.js";
import type { Command, CommandWithDefinition } from "../transport.js";
import { CommandNamer, sha256 } from "./format.js";
import type { RecordedDevice } from "./read.js";

export type Recorded = RecordedDevice["commands"][number];

/** A reply to give. With an `index` it has its place among the recorded ones. */
export interface Match {
  readonly line: Omit<Recorded, "device" | "cdb" | "line">;
  readonly index?: number;
}

export const fromHex = (text: string): Uint8Array => new Uint8Array(Buffer.from(text, "hex"));

export const dataOf = ({ data, loadData }: Match["line"]): Uint8Array | undefined =>
  data !== undefined ? fromHex(data) : loadData?.();

const hasSameShape = (recorded: Recorded, { cdb, dataIn, dataOut }: Command) =>
  recorded.cdb.toLowerCase() === toHex(cdb) &&
  (recorded.in ?? 0) === (dataIn?.length ?? 0) &&
  (recorded.out ?? 0) === (dataOut?.length ?? 0);

/** How the data out differs, if it does. */
function dataDifference(recorded: Recorded, { dataOut }: Command): string | undefined {
  if (!dataOut) return undefined;
  const expected = dataOf(recorded);
  if (!expected)
    return recorded.sha256 === undefined || recorded.sha256 === sha256(dataOut)
      ? undefined
      : "its data has another SHA-256";
  if (Buffer.compare(expected, dataOut) === 0) return undefined;
  const at = dataOut.findIndex((byte, index) => byte !== expected[index]);
  return `its data from byte ${at} is ${spacedHex(dataOut.subarray(at, at + 8))}, and ${spacedHex(expected.subarray(at, at + 8))} was expected`;
}

export const isSame = (recorded: Recorded, command: Command): boolean =>
  hasSameShape(recorded, command) && !dataDifference(recorded, command);

/** Every command has to be the next one recorded. */
export class Matcher {
  readonly allowsOtherPolls: boolean = false;
  protected readonly used = new Set<number>();
  /** The first line that is still to be sent. */
  protected next = 0;
  /** The most lines that any command overlapped. */
  protected readonly reach: number;

  constructor(
    protected readonly lines: readonly Recorded[],
    protected readonly namer: CommandNamer,
    protected readonly isRequired: (line: Recorded) => boolean = () => true,
  ) {
    this.reach = lines.reduce((most, { overlaps = 0 }) => Math.max(most, overlaps), 0);
  }

  /** The commands that had to be sent and never were. */
  get unsent(): Recorded[] {
    return this.lines.filter((line, index) => !this.used.has(index) && this.isRequired(line));
  }

  /** Whether the next command that has to be sent has this opcode. */
  isNext(opcode: number): boolean {
    return fromHex(this.lines[this.advance()]?.cdb ?? "")[0] === opcode;
  }

  nextLengthIn(): number {
    return this.lines[this.advance()]?.in ?? 0;
  }

  /** Throws REPLAY_MISMATCH if the trace has no answer. */
  match(command: Command): Match {
    const match = this.take(command, this.advance());
    if (match) return match;
    throw new ScsiError("REPLAY_MISMATCH", this.#explain(command));
  }

  protected advance(): number {
    for (let line; (line = this.lines[this.next]) && (this.used.has(this.next) || !this.isRequired(line));) this.next++;
    return this.next;
  }

  /** The first unused line from `from` on that may come now. Commands that ran side by side may come in any order. */
  protected take(command: Command, from: number): Required<Match> | undefined {
    for (let index = from; index <= this.next + this.reach; index++) {
      const line = this.lines[index];
      if (!line || this.used.has(index) || index - (line.overlaps ?? 0) > this.next || !isSame(line, command)) continue;
      this.used.add(index);
      return { line, index };
    }
    return undefined;
  }

  #explain(command: CommandWithDefinition): string {
    const describe = (command: string, lengthIn = 0, lengthOut = 0) =>
      `${command}${lengthIn ? ` with ${lengthIn} bytes in` : ""}${lengthOut ? ` with ${lengthOut} bytes out` : ""}`;
    const { cdb, defined, dataIn, dataOut } = command;
    const sent = describe(this.namer.describe(cdb, defined?.name), dataIn?.length, dataOut?.length);
    const expected = this.lines[this.next];
    if (!expected) return `the trace ends after ${this.next} commands, and ${sent} was sent`;
    const place = `command ${this.next + 1} (line ${expected.line})`;
    if (hasSameShape(expected, command))
      return `${place} is ${sent} as expected, but ${dataDifference(expected, command)}`;
    return `for ${place}, ${describe(this.namer.describe(fromHex(expected.cdb), expected.name), expected.in, expected.out)} was expected, and ${sent} was sent`;
  }
}
