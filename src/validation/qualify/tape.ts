import { pipeline } from "node:stream/promises";
import { hasCode, tolerate, withCode } from "../../base/errors.js";
import type { Tape } from "../../devices/tape/tape.js";
import type { CheckContext } from "../check.js";
import { passOf, Pattern, runIdFor } from "./pattern.js";
import type { TapeProgress } from "./progress.js";
import { clockOf, isFlushDue, megabytes, needReady, requireRate, type QualifyCheck, type Subject } from "./subject.js";

const STANDARD_BYTES = 256 * 2 ** 20;
/** Those of tar, of many backup programs, and of this library's streams, and the longest that most adapters carry. */
const RECORD_SIZES = [10_240, 65_536, 262_144, 1_048_576];

type TestFile = TapeProgress["files"][number];

const nameOf = ({ size, compressible }: TestFile) =>
  `${size}-byte records, ${compressible ? "compressible" : "random"}`;
const bytesOf = (files: TestFile[]) => files.reduce((sum, { size, records }) => sum + size * records, 0);

async function planFiles(tape: Tape, fixed: number, { options: { limitBytes, signal } }: Subject): Promise<TestFile[]> {
  const { min = 1, max } = fixed > 0 ? {} : await tape.blockLimits({ signal });
  const longest = Math.min(max || Infinity, tape.maxTransferBytes);
  const fitted = RECORD_SIZES.map((size) => Math.max(min, Math.min(size, longest)));
  const sizes = [...new Set(fitted.map((size) => (fixed > 0 ? Math.max(fixed, size - (size % fixed)) : size)))];
  // The test is of the drive, and is not meant to meet the end of a small tape.
  const room = ((await tape.capacity({ signal }))?.totalBytes || Infinity) / 2;
  const share = (limitBytes ?? Math.min(STANDARD_BYTES, room)) / (2 * sizes.length);
  return sizes.flatMap((size, index) =>
    [false, true].flatMap((compressible) => {
      const records = Math.floor(share / size) || (index === 0 ? 1 : 0);
      return records > 0 ? { size, records, compressible, writeMs: 0, readMs: 0 } : [];
    }),
  );
}

/** Writes the files and compares them, from where `state` stands. */
class TapeTest {
  constructor(
    private readonly context: CheckContext<Tape>,
    private readonly subject: Subject,
    private readonly state: TapeProgress,
  ) {}

  get #call() {
    return { signal: this.subject.options.signal };
  }

  #reportProgress({ size }: TestFile, records: number): void {
    const { files, pass, phase, file } = this.state;
    const phases = 2 * pass + (phase === "read" ? 1 : 0);
    this.subject.onProgress({
      done: phases * bytesOf(files) + bytesOf(files.slice(0, file)) + records * size,
      total: 2 * (this.subject.options.passes ?? 1) * bytesOf(files),
      unit: "bytes",
    });
  }

  /** Each stream ends with a flush, and the last one with the file's filemark. */
  async #write(file: TestFile, pattern: Pattern): Promise<void> {
    const { state, subject } = this;
    const tape = this.context.device;
    const report = (records: number) => this.#reportProgress(file, records);
    for (let isWhole = false; !isWhole;) {
      const since = clockOf(subject);
      let next = state.record;
      const isDue = () => next > state.record && isFlushDue(subject, tape.unit.runner, since);
      function* source() {
        while (next < file.records && !isDue()) {
          yield pattern.at(next);
          report(++next);
        }
      }
      const filemark = subject.checkpoint === undefined;
      await pipeline(source, tape.createWriteStream({ blockSize: file.size, bufferBytes: 0, filemark, ...this.#call }));
      isWhole = next === file.records;
      if (isWhole && !filemark) await tape.writeFilemarks(1, this.#call);
      file.writeMs += clockOf(subject) - since;
      state.record = next;
    }
  }

  async #compare(file: TestFile, pattern: Pattern): Promise<void> {
    const { context, state, subject } = this;
    const read = async () => {
      const since = clockOf(subject);
      const result = await context.device.read({ blockSize: file.size, ...this.#call });
      file.readMs += clockOf(subject) - since;
      return result;
    };
    while (state.record < file.records) {
      const { data, event } = await read();
      const where = `record ${state.record} of the ${nameOf(file)},`;
      context.require(
        data.length === file.size,
        `${where} came back ${event && data.length === 0 ? `as ${event}` : `with ${data.length} bytes`}`,
      );
      context.require(pattern.at(state.record).equals(data), `${where} is not what was written`);
      this.#reportProgress(file, ++state.record);
    }
    const { data, event } = await read();
    context.require(event === "filemark" && data.length === 0, `no filemark follows the ${nameOf(file)}`);
  }

  /** `fixed` is the drive's block size, or 0. */
  async #goToPlace(fixed: number): Promise<void> {
    const { device: tape } = this.context;
    const { files, file, record } = this.state;
    await tape.rewind(this.#call);
    const blocks = record * (fixed > 0 ? (files[file]?.size ?? 0) / fixed : 1);
    for (const [count, over] of [
      [file, "filemarks"],
      [blocks, "blocks"],
    ] as const)
      if (count > 0)
        this.context.require(
          (await tape.space(count, over, this.#call)).event === undefined,
          "the tape ends before the last record that had been flushed to it",
        );
  }

  async run(fixed: number): Promise<void> {
    const { state, subject } = this;
    while (state.pass < (subject.options.passes ?? 1)) {
      // Otherwise a kill would leave a checkpoint that expects the data which this phase replaces.
      subject.checkpoint?.save();
      await this.#goToPlace(fixed);
      for (let file; (file = state.files[state.file]); Object.assign(state, { file: state.file + 1, record: 0 })) {
        const { size: blockSize, compressible } = file;
        const pass = state.pass * state.files.length + state.file;
        const pattern = new Pattern({ run: state.run, pass, blockSize, blocks: 1, compressible });
        await (state.phase === "write" ? this.#write(file, pattern) : this.#compare(file, pattern));
      }
      Object.assign(state, state.phase === "write" ? { phase: "read" } : { pass: state.pass + 1, phase: "write" }, {
        file: 0,
      });
    }
    await this.context.device.rewind(this.#call);
  }
}

/** The first record shows whether this is the cartridge that the checkpoint's progress is of. */
async function whyNoCredit(
  tape: Tape,
  fixed: number,
  { options }: Subject,
  state: TapeProgress,
): Promise<string | undefined> {
  const { files, pass, phase, file, record, run } = state;
  if (files.some(({ size }) => size > tape.maxTransferBytes || (fixed > 0 && size % fixed !== 0)))
    return "the drive no longer takes records of the same sizes";
  const isUnwritten = phase === "write" && file === 0 && record === 0;
  if (isUnwritten && pass === 0) return undefined;
  const call = { signal: options.signal };
  await tape.rewind(call);
  const first = await tolerate(tape.read({ blockSize: files[0]?.size, ...call }), withCode("RECORD_TOO_LONG"));
  const found = (first && passOf(run, first.data)) ?? NaN;
  if (found === pass * files.length || (isUnwritten && found === (pass - 1) * files.length)) return undefined;
  return "the cartridge does not hold what was written, so it is another one or has been overwritten";
}

function judge(context: CheckContext, subject: Subject, { files }: TapeProgress): string {
  const rate = (some: TestFile[], use: "writeMs" | "readMs") =>
    (1000 * (subject.options.passes ?? 1) * bytesOf(some)) / some.reduce((sum, file) => sum + file[use], 0);
  requireRate(context, subject, "it was written", rate(files, "writeMs"));
  requireRate(context, subject, "it was read", rate(files, "readMs"));
  const rates = files.map(
    (file) =>
      `${nameOf(file)}: write ${megabytes(rate([file], "writeMs"))}/s, read ${megabytes(rate([file], "readMs"))}/s`,
  );
  return [`${megabytes((subject.options.passes ?? 1) * bytesOf(files))} written and compared`, ...rates].join("; ");
}

async function testTape(context: CheckContext<Tape>, subject: Subject, fixed: number): Promise<string> {
  const { device: tape } = context;
  const { progress } = subject;
  const why = progress.tape && (await whyNoCredit(tape, fixed, subject, progress.tape));
  if (why) subject.beginAgain("tape", why);
  const start = { pass: 0, phase: "write", file: 0, record: 0 } as const;
  const state = (progress.tape ??= {
    files: await planFiles(tape, fixed, subject),
    run: runIdFor(tape.unit.runner),
    ...start,
  });
  await new TapeTest(context, subject, state).run(fixed);
  return judge(context, subject, state);
}

export const tapeData: QualifyCheck<Tape> = {
  id: "qualify.tape",
  rule: "Records of several sizes, compressible and not, come back as they were written.",
  level: "destructive",
  async run(context, subject) {
    const { device: tape } = context;
    const { overwrite, signal } = subject.options;
    if (!overwrite)
      context.untested("a tape drive is tested by writing, which needs --overwrite and a spare cartridge");
    if (subject.noWriting) context.untested(subject.noWriting);
    await needReady(context, subject);
    const { writeProtected, blockSize: fixed = 0 } = await tape.status({ signal });
    if (writeProtected) context.untested("the cartridge is write-protected");
    return testTape(context, subject, fixed).catch(async (error: unknown) => {
      // An adapter's true limit may show only when it refuses a record, and that is no fault of the drive's.
      const isTooLong = subject.progress.tape?.files.some(({ size }) => size > tape.maxTransferBytes);
      if (!hasCode(error, "OS_ERROR") || !isTooLong) throw error;
      subject.progress.tape = undefined;
      return testTape(context, subject, fixed);
    });
  },
};
