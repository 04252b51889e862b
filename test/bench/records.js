// What each tape record costs the processor, beside an earlier release. Needs no lab.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { alternate } from "./measure.js";

const ROOT = join(import.meta.dirname, "../..");
const BASELINE = process.env.BENCH_BASELINE ?? "79b6023";
const [RECORD_BYTES, RECORDS] = [10_240, Number(process.env.BENCH_RECORDS ?? 500_000)];
const [READ, WRITE, REWIND, READ_POSITION] = [0x08, 0x0a, 0x01, 0x34];

/** A tape drive that answers a record at once. The simulator behind it gets only the other commands. */
function instantDrive(inner, unread) {
  let passed = 0;
  async function withPosition(command) {
    const reply = await inner.execute(command);
    const data = Buffer.from(command.dataIn.buffer, command.dataIn.byteOffset);
    const isLong = command.cdb[1] === 6;
    for (const at of isLong ? [12] : [4, 8]) data.writeUInt32BE(data.readUInt32BE(at) + passed, at);
    if (passed > 0) data[0] &= 0x7f;
    return reply;
  }
  function execute(command) {
    const { cdb, dataIn, dataOut } = command;
    if (cdb[0] === READ_POSITION) return withPosition(command);
    if (cdb[0] === REWIND) passed = 0;
    // A first read has room for any record, and the simulator says how long this one is.
    const isOurs = cdb[0] === WRITE || (cdb[0] === READ && dataIn.length === RECORD_BYTES && unread-- > 0);
    if (!isOurs) return inner.execute(command);
    passed++;
    return Promise.resolve({ status: 0, transferred: (dataIn ?? dataOut).length });
  }
  return { ...inner, execute };
}

/** As a pipe gives them. */
function* chunks() {
  const chunk = Buffer.alloc(65_536, 1);
  for (let left = RECORD_BYTES * RECORDS; left > 0; left -= chunk.length) yield chunk.subarray(0, left);
}

const options = { blockSize: RECORD_BYTES };
const nowhere = () => new Writable({ write: (_chunk, _encoding, done) => done() });

const WORK = {
  "a write stream": (_, tape) => pipeline(Readable.from(chunks()), tape.createWriteStream(options)),
  "a job": ({ backup }, tape) => backup(tape, Readable.from(chunks()), options),
  "read-image": ({ readTapeImage }, tape, directory) => readTapeImage(tape, join(directory, "image.tap")),
  "a read stream": (_, tape) => pipeline(tape.createReadStream(), nowhere()),
};

/** Microseconds of all threads. */
async function measure(checkout, name) {
  const [library, { createRig }] = await Promise.all(
    ["", "simulator"].map((entry) => import(join(checkout, "dist", entry, "index.js"))),
  );
  const operator = createRig({ devices: { tape: { type: "tape" } } }).device();
  if (name.includes("read")) {
    const tape = await library.open(operator.transport());
    await pipeline([Buffer.alloc(RECORD_BYTES)], tape.createWriteStream(options));
    await tape.rewind();
    await tape.close();
  }
  const tape = await library.open(instantDrive(operator.transport(), RECORDS - 1));
  const directory = mkdtempSync(join(tmpdir(), "records-"));
  const before = process.cpuUsage();
  await WORK[name](library, tape, directory);
  const { user, system } = process.cpuUsage(before);
  rmSync(directory, { recursive: true });
  return (user + system) / RECORDS;
}

function builtRelease() {
  const checkout = join(tmpdir(), `scsi-bridge-${BASELINE}`);
  if (existsSync(join(checkout, "dist/index.js"))) return checkout;
  mkdirSync(checkout, { recursive: true });
  execFileSync("sh", ["-c", `git archive "$0" src package.json tsconfig.json | tar -x -C "$1"`, BASELINE, checkout], {
    cwd: ROOT,
  });
  symlinkSync(join(ROOT, "node_modules"), join(checkout, "node_modules"));
  execFileSync(join(ROOT, "node_modules/.bin/tsc"), ["--noCheck"], { cwd: checkout });
  return checkout;
}

export async function* recordCost() {
  const checkouts = [ROOT, builtRelease()];
  for (const name of Object.keys(WORK)) {
    // A new process each time, as a command is, so compiling counts too.
    const inProcess = (checkout) => () =>
      Number(execFileSync(process.execPath, [import.meta.filename, checkout, name]));
    const [ours, theirs] = await alternate(checkouts.map(inProcess), undefined, 0);
    yield { work: `${name}, for each record of 10 KiB`, ours, peer: `release ${BASELINE}`, theirs, unit: "µs" };
  }
}

if (process.argv[1] === import.meta.filename) console.log(await measure(...process.argv.slice(2)));
