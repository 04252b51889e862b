import { pipeline } from "node:stream/promises";
import { hasCode } from "../../base/errors.js";
import type { Tape } from "../../devices/tape/tape.js";
import type { CheckContext } from "../check.js";
import { needReady } from "./disk.js";
import { Pattern, runIdFor } from "./pattern.js";
import { megabytes, requireRate, type QualifyCheck, type Subject } from "./subject.js";

const STANDARD_BYTES = 256 * 2 ** 20;
/** Those of tar, of many backup programs, and of this library's streams, and the longest that most adapters carry. */
const RECORD_SIZES = [10_240, 65_536, 262_144, 1_048_576];

/** One file of the test. */
interface TestFile {
  readonly name: string;
  readonly size: number;
  readonly records: number;
  readonly compressible: boolean;
}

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
      const name = `${size}-byte records, ${compressible ? "compressible" : "random"}`;
      return records > 0 ? { name, size, records, compressible } : [];
    }),
  );
}

async function compareFile(
  context: CheckContext<Tape>,
  file: TestFile,
  pattern: Pattern,
  subject: Subject,
  onBytes: (bytes: number) => void,
) {
  const read = () => context.device.read({ blockSize: file.size, signal: subject.options.signal });
  for (let record = 0; record < file.records; record++) {
    const { data, event } = await read();
    const where = `record ${record} of the ${file.name},`;
    context.require(
      data.length === file.size,
      `${where} came back ${event && data.length === 0 ? `as ${event}` : `with ${data.length} bytes`}`,
    );
    context.require(pattern.at(record).equals(data), `${where} is not what was written`);
    onBytes(file.size);
  }
  const { data, event } = await read();
  context.require(event === "filemark" && data.length === 0, `no filemark follows the ${file.name}`);
}

/** Writes the files and compares them, and returns what that showed. */
async function testFiles(context: CheckContext<Tape>, subject: Subject, files: TestFile[]): Promise<string> {
  const { device: tape } = context;
  const { passes = 1, signal } = subject.options;
  const bytesOf = ({ size, records }: TestFile) => size * records;
  const bytes = passes * files.reduce((sum, file) => sum + bytesOf(file), 0);
  const run = runIdFor(tape.unit.runner);
  const ms = files.map(() => ({ write: 0, read: 0 }));
  let done = 0;
  const onBytes = (count: number) => subject.onProgress({ done: (done += count), total: 2 * bytes, unit: "bytes" });

  async function writeFile({ size, records }: TestFile, pattern: Pattern): Promise<void> {
    function* source() {
      for (let record = 0; record < records; record++, onBytes(size)) yield pattern.at(record);
    }
    await pipeline(source, tape.createWriteStream({ blockSize: size, bufferBytes: 0, signal }));
  }

  for (let pass = 0; pass < passes; pass++)
    for (const use of ["write", "read"] as const) {
      await tape.rewind({ signal });
      for (const [index, file] of files.entries()) {
        const { size: blockSize, compressible } = file;
        const pattern = new Pattern({ run, pass: pass * files.length + index, blockSize, blocks: 1, compressible });
        const started = performance.now();
        await (use === "write" ? writeFile(file, pattern) : compareFile(context, file, pattern, subject, onBytes));
        (ms[index] as (typeof ms)[number])[use] += performance.now() - started;
      }
    }
  await tape.rewind({ signal });
  for (const use of ["write", "read"] as const)
    requireRate(
      context,
      subject,
      use === "write" ? "it was written" : "it was read",
      (1000 * bytes) / ms.reduce((sum, each) => sum + each[use], 0),
    );
  const rates = files.map((file, index) => {
    const rate = (use: "write" | "read") => `${megabytes((1000 * passes * bytesOf(file)) / (ms[index]?.[use] ?? 0))}/s`;
    return `${file.name}: write ${rate("write")}, read ${rate("read")}`;
  });
  return [`${megabytes(bytes)} written and compared`, ...rates].join("; ");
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
    const files = await planFiles(tape, fixed, subject);
    return testFiles(context, subject, files).catch(async (error: unknown) => {
      // An adapter's true limit may show only when it refuses a record, and that is no fault of the drive's.
      if (!hasCode(error, "OS_ERROR") || files.every(({ size }) => size <= tape.maxTransferBytes)) throw error;
      return testFiles(context, subject, await planFiles(tape, fixed, subject));
    });
  },
};
