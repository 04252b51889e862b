import { toHex } from "../../scsi/bytes.js";
import { onlyFlushes } from "../../scsi/command.js";
import { outcomeOf, type Outcome } from "../../scsi/outcomes.js";
import { preventAllow, securityOut } from "../../scsi/spc/commands.js";
import { decodeSenseIfAny, encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { readPosition, space } from "../../scsi/ssc/commands.js";
import { SpaceCode } from "../../scsi/ssc/position.js";
import { Status } from "../../scsi/status.js";
import type { Command } from "../transport.js";
import { carriesBulk, CommandNamer } from "./format.js";
import { fromHex, isSame, Script, type Cue, type Recorded } from "./script.js";
import { afterSelection } from "./selected-modes.js";

const GOOD = { status: Status.Good };
const LACKS_COMMAND = {
  status: Status.CheckCondition,
  sense: toHex(encodeSense({ key: SenseKey.IllegalRequest, asc: 0x20, ascq: 0 })),
};

const END_OF_DATA = {
  status: Status.CheckCondition,
  sense: toHex(encodeSense({ key: SenseKey.BlankCheck, asc: 0, ascq: 5 })),
};

/** No device lacks these, and none of them brings data. */
const ALWAYS_THERE = /^(TEST UNIT READY|SYNCHRONIZE CACHE|WRITE FILEMARKS)/;

/** An old answer to such a question would be a lie once the commands since, by name and in order, match. */
const OUTDATED_BY: [question: RegExp, since: RegExp][] = [
  [/^READ CAPACITY/, /MODE SELECT.*FORMAT/],
  [/^PERSISTENT RESERVE IN/, /RESERVE|RELEASE/],
  [
    /^(TEST UNIT READY|REQUEST SENSE|READ ELEMENT STATUS|READ\(|VERIFY|SYNCHRONIZE CACHE|WRITE FILEMARKS|MEDIUM SCAN)/,
    /./,
  ],
];

function isQuestion(namer: CommandNamer, cdb: Uint8Array): boolean {
  const info = namer.classify(cdb);
  return info.effect === "none" || onlyFlushes(info, cdb);
}

/**
 * Replays a trace whose release asked the device other questions. What moves, sets or writes is compared as strictly
 * as ever; between those, questions and flushes may be added, left out or put in another order.
 */
export class OtherRevisionScript extends Script {
  /** Questions before this line belong to the past. */
  #floor = 0;
  #lastAction?: Recorded;
  #resetSinceLock = false;

  constructor(
    lines: readonly Recorded[],
    namer: CommandNamer,
    private readonly onImprovised: (name: string) => void,
  ) {
    super(lines, namer, ({ cdb }) => !isQuestion(namer, fromHex(cdb)));
  }

  override cue(command: Command): Cue {
    this.advance();
    const cue = isQuestion(this.namer, command.cdb) ? this.#answer(command) : this.#act(command);
    this.#resetSinceLock ||= cue !== undefined && this.#outcome(cue.line, command.cdb).unitEvent === "reset";
    return cue ?? super.cue(command);
  }

  #outcome({ status, sense }: Cue["line"], cdb: Uint8Array): Outcome {
    return outcomeOf(
      { status, sense: decodeSenseIfAny(fromHex(sense ?? "")) },
      this.namer.classify(cdb),
      this.namer.kind,
    );
  }

  #act(command: Command): Cue | undefined {
    const cue = this.take(command, this.next);
    if (!cue) return this.#repeat(command);
    this.#floor = Math.max(this.#floor, cue.index - (cue.line.overlaps ?? 0));
    this.#lastAction = this.lines[cue.index];
    // Earlier releases cleared a job's key once for each of its cartridges, so such repeats need not be sent.
    for (
      let line;
      command.cdb[0] === securityOut.opcode && (line = this.lines[this.advance()]) && isSame(line, command);
    )
      this.used.add(this.next);
    return cue;
  }

  /** Some commands are sent only to make sure of what the trace has already done. */
  #repeat(command: Command): Cue | undefined {
    if (this.namer.classify(command.cdb).category === "space") return this.#checkBeforeWriting(command);
    const last = this.#lastAction;
    if (command.cdb[0] === securityOut.opcode && last && isSame(last, command)) return { line: last };
    const lock = this.lines.findLast(
      ({ cdb }, index) => this.used.has(index) && fromHex(cdb)[0] === preventAllow.opcode,
    );
    if (!this.#resetSinceLock || !lock || !isSame(lock, command)) return undefined;
    this.#resetSinceLock = false;
    return { line: lock };
  }

  /** Before it writes, this release may go to the end of data again, or look whether any data follows. */
  #checkBeforeWriting(command: Command): Cue | undefined {
    const { code, count } = space.decode(command.cdb);
    const [last, next] = [this.#lastAction, this.lines[this.next]].map((line) => line && fromHex(line.cdb));
    const wasAtEndOfData = last && this.namer.classify(last).tapeMotion?.(last)?.endsAtEndOfData;
    const writesNext = next && ["tapeWrite", "erase"].includes(this.namer.classify(next).category ?? "");
    if (code === SpaceCode.endOfData) return wasAtEndOfData ? { line: GOOD } : undefined;
    return code === SpaceCode.blocks && count === 1 && writesNext ? { line: END_OF_DATA } : undefined;
  }

  #answer(command: Command): Cue | undefined {
    if (this.namer.kind === "tape" && command.cdb[0] === readPosition.opcode) return this.#position(command);
    const cue = this.take(command, this.#floor);
    if (cue) return cue;
    const name = this.namer.nameOf(command.cdb);
    // The contents of a medium are never made up.
    const stopgap = ALWAYS_THERE.test(name)
      ? GOOD
      : carriesBulk(command.cdb) && (command.dataIn ?? command.dataOut)
        ? undefined
        : LACKS_COMMAND;
    const line = this.#lastAnswer(command, name) ?? stopgap;
    if (line) this.onImprovised(name);
    return line && { line };
  }

  /** A position holds only between two actions, and not across a reset or a change of cartridge that the drive reported. */
  #position(command: Command): Cue {
    let [from, to] = [this.#floor, this.next];
    for (let index = from, line; index < to && (line = this.lines[index]); index++) {
      if (!this.#outcome(line, fromHex(line.cdb)).unitEvent) continue;
      if (this.used.has(index)) from = index + 1;
      else to = index + 1;
    }
    const recorded = this.lines
      .slice(from, to)
      .map((line, offset) => ({ line, index: from + offset }))
      .filter(({ line }) => isSame(line, command));
    const fresh = recorded.find(({ index }) => !this.used.has(index));
    if (fresh) this.used.add(fresh.index);
    else this.onImprovised(readPosition.name);
    return fresh ?? { line: recorded.at(-1)?.line ?? LACKS_COMMAND };
  }

  #lastAnswer(command: Command, name: string): Cue["line"] | undefined {
    // A unit attention or a lost connection is reported only once.
    const stands = (line: Recorded) => ["done", "refused"].includes(this.#outcome(line, command.cdb).verdict);
    const index = this.lines.findLastIndex((line, at) => at < this.next && isSame(line, command) && stands(line));
    const answer = this.lines[index];
    if (!answer) return undefined;
    const since = this.lines.slice(index + 1, this.next).filter((line) => this.isRequired(line));
    const names = since.map(({ cdb }) => this.namer.nameOf(fromHex(cdb))).join();
    if (OUTDATED_BY.some(([question, by]) => question.test(name) && by.test(names))) return undefined;
    return name.startsWith("MODE SENSE") ? since.reduce(afterSelection, answer) : answer;
  }
}
