import { toHex } from "../../base/bytes.js";
import { stopwatch, type Clock } from "../../base/clock.js";
import { outcomeOf } from "../../scsi/outcomes.js";
import { readElementStatus, readElementStatusAttached } from "../../scsi/smc/commands.js";
import { isAnsweredDespiteAttention, isReportedOnce } from "../../scsi/spc/attentions.js";
import { testUnitReady } from "../../scsi/spc/commands.js";
import { decodeSenseIfAny } from "../../scsi/spc/sense.js";
import { loadUnload } from "../../scsi/ssc/commands.js";
import { Status } from "../../scsi/status.js";
import type { CommandWithDefinition } from "../transport.js";
import { carriesBulk, type CommandNamer } from "./format.js";
import { dataOf, fromHex, isSame, Matcher, type Match, type Recorded } from "./matcher.js";
import type { Timeline } from "./timeline.js";

interface Entry {
  readonly line: Recorded;
  readonly index: number;
}

/** The recorded answers to one query. */
interface Answers {
  readonly entries: Entry[];
  /** The first that has been neither given nor passed over. */
  cursor: number;
  /** The answer that was last given, if it may be given again, and for how long it has held. */
  current?: Entry & { readonly heldMs: () => number };
}

const INVENTORIES = [readElementStatus.opcode, readElementStatusAttached.opcode];

/** A watch passes over a poll that fails. */
const NOT_RECORDED = { line: { error: { code: "UNSUPPORTED", message: "the recording has no answer at this point" } } };

const keyOf = (cdb: string, length = 0) => `${cdb.toLowerCase()} ${length}`;
const senseOf = ({ sense }: Recorded) => (sense === undefined ? undefined : decodeSenseIfAny(fromHex(sense)));
const bytesOf = (line: Recorded) => dataOf(line) ?? new Uint8Array(0);

const isSameAnswer = (a: Recorded, b: Recorded) =>
  a.status === b.status && a.sense === b.sense && Buffer.compare(bytesOf(a), bytesOf(b)) === 0;

/**
 * Replays a device of a test bench. Commands that move, set or write come exactly as recorded. Between two of them, each
 * query goes through its own recorded answers in order, and may be sent more often or less often than it was.
 */
export class PollingMatcher extends Matcher {
  override readonly allowsOtherPolls = true;
  readonly #answers = new Map<string, Answers>();
  /** The replies that a device gives once, to whichever command comes next. */
  readonly #attentions: Entry[] = [];
  /** Lines before this one belong to the past. */
  #floor = 0;
  #lastLoad = -1;
  #lastWrite = -1;

  constructor(
    lines: readonly Recorded[],
    namer: CommandNamer,
    private readonly timeline: Timeline,
    private readonly clock: Clock | undefined,
  ) {
    super(lines, namer, ({ cdb, effect, out }) => !namer.isQuery(fromHex(cdb), effect, out));
    for (const [index, line] of lines.entries()) {
      const key = keyOf(line.cdb, line.in);
      const answers = this.#answers.get(key) ?? { entries: [], cursor: 0 };
      this.#answers.set(key, answers);
      answers.entries.push({ line, index });
      if (isReportedOnce(senseOf(line))) this.#attentions.push({ line, index });
    }
  }

  /** Whether such a command was sent between the last action and the next. */
  override isNext(opcode: number): boolean {
    for (let index = this.advance() - 1; index >= this.#floor; index--)
      if (parseInt(this.lines[index]?.cdb.slice(0, 2) ?? "", 16) === opcode) return true;
    return false;
  }

  override match(command: CommandWithDefinition): Match {
    this.advance();
    if (!this.namer.isQuery(command.cdb, command.defined?.effect, command.dataOut?.length)) return this.#act(command);
    return this.#answer(command) ?? (command.isPoll ? NOT_RECORDED : super.match(command));
  }

  #act(command: CommandWithDefinition): Match {
    // The recorded program knew of a unit attention that its own query had got, but not of one that a watch kept.
    const expected = this.lines[this.next];
    const isExpected = expected !== undefined && isSame(expected, command);
    const missed = this.#attentionBefore(this.next, ({ poll, moment }) => (poll || !isExpected) && this.#isDue(moment));
    if (missed) return missed;
    const match = super.match(command);
    const { index = this.next, line } = match;
    this.#floor = Math.max(this.#floor, index - (line.overlaps ?? 0));
    this.timeline.passed(line.moment);
    if (command.cdb[0] === loadUnload.opcode) this.#lastLoad = index;
    if (this.namer.classify(command.cdb).effect === "destructive") this.#lastWrite = index;
    return match;
  }

  #isDue(moment = 0): boolean {
    return moment <= this.timeline.moment;
  }

  /** Takes a unit attention that a query got which has not been sent this time. */
  #attentionBefore(end: number, counts: (line: Recorded) => boolean = () => true): Match | undefined {
    const entry = this.#attentions.find(
      ({ line, index }) =>
        index >= this.#floor && index < end && !this.used.has(index) && !this.isRequired(line) && counts(line),
    );
    if (!entry) return undefined;
    this.used.add(entry.index);
    return { line: { status: entry.line.status, sense: entry.line.sense, data: "" }, index: entry.index };
  }

  /** Whether the device would give this answer again. */
  #stands(line: Recorded): boolean {
    const { status, hostStatus } = line;
    const sense = senseOf(line);
    const { verdict } = outcomeOf(
      { status, sense, hostStatus },
      this.namer.classify(fromHex(line.cdb)),
      this.namer.kind,
    );
    return status !== undefined && !isReportedOnce(sense) && verdict !== "retry" && verdict !== "interrupted";
  }

  /** The answer at the cursor, or `ahead` of it, unless it came after the next action. */
  #pending({ entries, cursor }: Answers, ahead = 0): Entry | undefined {
    const entry = entries[cursor + ahead];
    return entry && entry.index - (entry.line.overlaps ?? 0) <= this.next ? entry : undefined;
  }

  /** Passes over the answers to polls that have not been sent this time. */
  #catchUp(answers: Answers, command: CommandWithDefinition): void {
    const { current } = answers;
    for (let entry; (entry = this.#pending(answers)); answers.cursor++) {
      if (entry.index < this.#floor || this.used.has(entry.index)) continue;
      const [{ line }, following] = [entry, this.#pending(answers, 1)?.line];
      if (!following || !this.#isDue(following.moment) || carriesBulk(command.cdb) || !this.#stands(line)) return;
      const isOutdated = (line.moment ?? 0) < (following.moment ?? 0) || (line.poll && !command.isPoll);
      const hasHadItsTime =
        current &&
        (following.at ?? Infinity) - (current.line.at ?? 0) < current.heldMs() &&
        isSameAnswer(line, current.line);
      if (!isOutdated && !hasHadItsTime) return;
    }
  }

  #answer(command: CommandWithDefinition): Match | undefined {
    const answers = this.#answers.get(keyOf(toHex(command.cdb), command.dataIn?.length));
    // The recorded run may have ended before its first poll.
    if (!answers) return command.cdb[0] === testUnitReady.opcode ? { line: { status: Status.Good } } : undefined;
    if (answers.current && answers.current.index < this.#floor) answers.current = undefined;
    this.#catchUp(answers, command);
    const entry = this.#pending(answers);
    const { moment = 0 } = entry?.line ?? {};
    const isEarly = !this.#isDue(moment) && (answers.current !== undefined || this.timeline.hasStepBefore(moment));
    const earlier = !entry || isEarly ? this.#earlierAnswer(answers, command) : undefined;
    if (earlier || !entry || (isEarly && command.isPoll)) return earlier && { line: earlier.line };
    const started = entry.index - (entry.line.overlaps ?? 0);
    const missed = isAnsweredDespiteAttention(command.cdb) ? undefined : this.#attentionBefore(started);
    if (missed) return missed;
    answers.cursor++;
    this.used.add(entry.index);
    if (carriesBulk(command.cdb) || !this.#stands(entry.line)) answers.current = undefined;
    else if (!answers.current || !isSameAnswer(answers.current.line, entry.line))
      answers.current = { ...entry, heldMs: stopwatch(this.clock) };
    return entry;
  }

  /** For a query that was not recorded here. The contents of a medium are never made up. */
  #earlierAnswer({ entries, cursor }: Answers, { cdb, isPoll }: CommandWithDefinition): Entry | undefined {
    let last: Entry | undefined;
    for (let at = cursor - 1; (last = entries[at]) && !this.#stands(last.line);) at--;
    if (carriesBulk(cdb)) return last && last.index > this.#lastWrite ? last : undefined;
    // A watch would take an inventory from before a move for a change.
    if (isPoll && INVENTORIES.includes(cdb[0] ?? 0)) return last && last.index >= this.#floor ? last : undefined;
    if (last && (last.index > this.#lastLoad || cdb[0] !== testUnitReady.opcode)) return last;
    return entries.find(({ line }, at) => at >= cursor && this.#stands(line)) ?? last;
  }
}
