import { toHex } from "../../base/bytes.js";
import { onlyFlushes, type CommandInfo } from "../../scsi/command.js";
import { outcomeOf, type Outcome } from "../../scsi/outcomes.js";
import { readCapacity10, readCapacity16 } from "../../scsi/sbc/commands.js";
import { readElementStatus, readElementStatusAttached } from "../../scsi/smc/commands.js";
import {
  modeSense10,
  modeSense6,
  preventAllow,
  release6,
  reserve6,
  reserveIn,
  reserveOut,
  securityOut,
} from "../../scsi/spc/commands.js";
import { decodeSenseIfAny, encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { readPosition, space } from "../../scsi/ssc/commands.js";
import { SpaceCode } from "../../scsi/ssc/position.js";
import { Status } from "../../scsi/status.js";
import type { Command } from "../transport.js";
import { carriesBulk, CommandNamer } from "./format.js";
import { fromHex, isSame, Matcher, type Match, type Recorded } from "./matcher.js";
import { afterSelection } from "./selected-modes.js";

const GOOD = { status: Status.Good };
const LACKS_COMMAND = {
  status: Status.CheckCondition,
  sense: toHex(encodeSense({ key: SenseKey.IllegalRequest, asc: 0x20, ascq: 0 })),
};

const RESERVING = [reserveOut.opcode, reserve6.opcode, release6.opcode];
const END_OF_DATA = {
  status: Status.CheckCondition,
  sense: toHex(encodeSense({ key: SenseKey.BlankCheck, asc: 0, ascq: 5 })),
};

/** No device lacks these, and none of them brings data. */
const isAlwaysThere = ({ category, buffer }: CommandInfo) => category === "readiness" || buffer === "flushes";

/** The answers to these describe the device as it stands, so any command that changes it makes them untrue. */
const isMomentary = (query: CommandInfo) =>
  isAlwaysThere(query) ||
  ["senseData", "blockTransfer", "search"].includes(query.category ?? "") ||
  [readElementStatus.opcode, readElementStatusAttached.opcode].includes(query.opcode);

/** Whether an old answer to this query would be untrue after these commands. */
function isOutdated(query: CommandInfo, since: CommandInfo[]): boolean {
  if (query.opcode === reserveIn.opcode) return since.some(({ opcode }) => RESERVING.includes(opcode));
  if (query.opcode !== readCapacity10.opcode && query.opcode !== readCapacity16.opcode)
    return isMomentary(query) && since.length > 0;
  const selected = since.findIndex(({ changes }) => changes === "settings");
  return selected >= 0 && since.slice(selected).some(({ changes }) => changes === "format");
}

function isQuery(namer: CommandNamer, cdb: Uint8Array): boolean {
  const info = namer.classify(cdb);
  return info.effect === "none" || onlyFlushes(info, cdb);
}

/**
 * Replays a trace whose release asked the device other queries. What moves, sets or writes is compared as strictly
 * as ever; between those, queries and flushes may be added, left out or put in another order.
 */
export class OtherRevisionMatcher extends Matcher {
  /** Queries before this line belong to the past. */
  #floor = 0;
  #lastAction?: Recorded;
  #resetSinceLock = false;

  constructor(
    lines: readonly Recorded[],
    namer: CommandNamer,
    private readonly onMissingQuery: (name: string) => void,
  ) {
    super(lines, namer, ({ cdb }) => !isQuery(namer, fromHex(cdb)));
  }

  override isNext(opcode: number): boolean {
    for (let index = this.#floor, line; (line = this.lines[index]); index++)
      if (!this.used.has(index)) return fromHex(line.cdb)[0] === opcode;
    return false;
  }

  override match(command: Command): Match {
    this.advance();
    const match = isQuery(this.namer, command.cdb) ? this.#answer(command) : this.#act(command);
    this.#resetSinceLock ||= match !== undefined && this.#outcome(match.line, command.cdb).unitEvent === "reset";
    return match ?? super.match(command);
  }

  #outcome({ status, sense }: Match["line"], cdb: Uint8Array): Outcome {
    return outcomeOf(
      { status, sense: decodeSenseIfAny(fromHex(sense ?? "")) },
      this.namer.classify(cdb),
      this.namer.kind,
    );
  }

  #act(command: Command): Match | undefined {
    const match = this.take(command, this.next);
    if (!match) return this.#repeat(command);
    this.#floor = Math.max(this.#floor, match.index - (match.line.overlaps ?? 0));
    this.#lastAction = this.lines[match.index];
    // Earlier releases cleared a job's key once for each of its cartridges, so such repeats need not be sent.
    for (
      let line;
      command.cdb[0] === securityOut.opcode && (line = this.lines[this.advance()]) && isSame(line, command);
    )
      this.used.add(this.next);
    return match;
  }

  /** Some commands are sent only to make sure of what the trace has already done. */
  #repeat(command: Command): Match | undefined {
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
  #checkBeforeWriting(command: Command): Match | undefined {
    const { code, count } = space.decode(command.cdb);
    const [last, next] = [this.#lastAction, this.lines[this.next]].map((line) => line && fromHex(line.cdb));
    const wasAtEndOfData = last && this.namer.classify(last).tapeMotion?.(last)?.endsAtEndOfData;
    const writesNext = next && ["tapeWrite", "erase"].includes(this.namer.classify(next).category ?? "");
    if (code === SpaceCode.endOfData) return wasAtEndOfData ? { line: GOOD } : undefined;
    return code === SpaceCode.blocks && count === 1 && writesNext ? { line: END_OF_DATA } : undefined;
  }

  #answer(command: Command): Match | undefined {
    if (this.namer.kind === "tape" && command.cdb[0] === readPosition.opcode) return this.#position(command);
    const match = this.take(command, this.#floor);
    if (match) return match;
    const query = this.namer.classify(command.cdb);
    // The contents of a medium are never made up.
    const fallback = isAlwaysThere(query)
      ? GOOD
      : carriesBulk(command.cdb) && (command.dataIn ?? command.dataOut)
        ? undefined
        : LACKS_COMMAND;
    const line = this.#lastAnswer(command, query) ?? fallback;
    if (line) this.onMissingQuery(query.name);
    return line && { line };
  }

  /** A position holds only between two actions, and not across a reset or a change of cartridge that the drive reported. */
  #position(command: Command): Match {
    let from = this.#floor;
    let to = this.next;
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
    else this.onMissingQuery(readPosition.name);
    return fresh ?? { line: recorded.at(-1)?.line ?? LACKS_COMMAND };
  }

  #lastAnswer(command: Command, query: CommandInfo): Match["line"] | undefined {
    // A unit attention or a lost connection is reported only once.
    const stands = (line: Recorded) => ["done", "refused"].includes(this.#outcome(line, command.cdb).verdict);
    const index = this.lines.findLastIndex((line, at) => at < this.next && isSame(line, command) && stands(line));
    const answer = this.lines[index];
    if (!answer) return undefined;
    const since = this.lines.slice(index + 1, this.next).filter((line) => this.isRequired(line));
    if (
      isOutdated(
        query,
        since.map(({ cdb }) => this.namer.classify(fromHex(cdb))),
      )
    )
      return undefined;
    return [modeSense6.opcode, modeSense10.opcode].includes(query.opcode)
      ? since.reduce(afterSelection, answer)
      : answer;
  }
}
