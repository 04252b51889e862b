// `prepare`, `done` and `spared` get clean connections; `run` gets the faulty ones.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { isDeepStrictEqual } from "node:util";
import { backup, qualify, readTapeImage, rescue, restore, scanTape, ScsiError, writeTapeImage } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { defineCommand, u16, u32 } from "scsi-bridge/scsi";
import { Context } from "../../src/cli/context.js";
import { OPERATIONS } from "../../src/cli/mt/operations.js";
import { bytes, pattern, same } from "../support/bytes.js";
import { cartridges, contentsOf, writeFile } from "../support/devices.js";

const TAPE = { type: "tape", maxTransferBytes: 4096 };
const DISK = { type: "disk", blocks: 24, maxTransferBytes: 4096 };
const LIBRARY = { type: "library", drives: [TAPE], slots: 3, cartridges: cartridges(2) };
const [OLD, NEW] = [pattern(24 * 512, 1), pattern(12 * 512, 2)];
const RECORDS = { blockSize: 2 };

const fail = (why) => Promise.reject(new ScsiError("UNSUPPORTED", why));

async function twoFiles(tape) {
  await writeFile(tape, "a1a2", RECORDS);
  await writeFile(tape, "b1", RECORDS);
  await tape.rewind();
}

/** On a tape of two files, of which `kept` has to stay. */
const onTape = (kept, job) => ({
  device: TAPE,
  prepare: async (open) => twoFiles(await open()),
  spared: async (open) => (await contentsOf(await open())).startsWith(kept),
  ...job,
});
/** Where another program has written too, only the job's own records are looked for. */
const holds =
  (contents) =>
  async (open, _, { foreignWrite }) => {
    const found = await contentsOf(await open());
    return foreignWrite ? found.includes(/c1.*/.exec(contents)?.[0] ?? "") : found === contents;
  };
const endsClosed = async (open) => (await contentsOf(await open())).endsWith("|");
const BOTH = "a1 a2 | b1 |";

const onDisk = (job) => ({ device: DISK, prepare: async (open) => (await open()).write(0, OLD), ...job });
const blocksAre = (lba, data) => async (open) => same(await (await open()).read(lba, data.length / 512), data);
const rewriting = {
  done: blocksAre(4, NEW),
  spared: async (open) => (await blocksAre(0, OLD.subarray(0, 2048))(open)) && blocksAre(16, OLD.subarray(8192))(open),
};

/** The drive and then the slots, each as its cartridge's number or a dot. */
const picture = ({ drives, slots }) => [...drives, ...slots].map(({ barcode }) => barcode?.[5] ?? ".").join("");
const arranged = (wanted) => async (open) => picture(await (await open()).inventory()) === wanted;
async function attached(open) {
  const [changer, tape] = [await open(), await open("drive0")];
  await changer.attachDrive(tape);
  return { changer, tape };
}

/** Calls in turn, as a script does that stops at the first code other than 0000h. */
const ioctls = (calls) => async (open) => {
  const device = await open();
  const netware =
    device.kind === "changer"
      ? await new ScsiDriver().attach(await open("drive0"), { changer: device })
      : await new ScsiDriver().attach(device);
  let result;
  for (const call of calls) if ((result = await call(netware)).completionCode !== 0) await fail(result.completion);
  return result;
};
const mount = (netware) => netware.logicalDeviceMount();
const isEmpty = async (open) => (await (await open()).testUnitReady()).state === "noMedium";

/** Anything but a pass is the failure of the job. */
const qualifying = (options) => async (open, call) => {
  const { interrupted, devices } = await qualify([await open()], { ...options, signal: call?.signal });
  const [{ verdict, reasons }] = devices;
  if (interrupted && verdict !== "fail") throw new ScsiError("ABORTED", "stopped on request");
  if (verdict !== "pass") await fail(reasons.join("; "));
};

const writeBlock = defineCommand({
  name: "WRITE BLOCK",
  opcode: 0x2a,
  length: 10,
  effect: "destructive",
  fields: { lba: u32(2), blocks: u16(7) },
});

/** The two files as a SIMH image, and one file of the records c1 and c2. */
const BOTH_IMAGE = bytes(`02000000 6131 02000000  02000000 6132 02000000  00000000
  02000000 6231 02000000  00000000  ffffffff`);
const WORN_IMAGE = Buffer.concat([
  BOTH_IMAGE.subarray(0, 10),
  bytes("02000080 0000 02000080"),
  BOTH_IMAGE.subarray(20),
]);
const NEW_IMAGE = bytes("02000000 6331 02000000  02000000 6332 02000000  00000000");

/** A script of mt commands that stops at the first failure. Each has a handle of its own, as a process does. */
const mt = (script) => async (open) => {
  for (const [name, ...args] of script.split("; ").map((line) => line.split(" ")))
    await OPERATIONS[name].run(await open(), args, new Context({}, "mt"));
};

export const JOBS = {
  "qualify a tape drive": onTape("", {
    run: qualifying({ overwrite: true, limitBytes: 1 }),
    done: async (open) => !(await contentsOf(await open())).startsWith("a1 a2"),
  }),
  "read a tape's image": onTape(BOTH, {
    async run(open, call) {
      const output = new PassThrough();
      const result = await readTapeImage(await open(), output, call);
      return { ...result, image: await buffer(output.end()) };
    },
    // A record whose one read met the fault is marked as bad, and counted.
    done: (_, { image, unreadable }, { foreignWrite }) => unreadable > 0 || foreignWrite || same(image, BOTH_IMAGE),
  }),
  "fill the bad record of a tape's image": onTape(BOTH, {
    async run(open, call) {
      const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
      const image = join(directory, "a.tap");
      writeFileSync(image, WORN_IMAGE);
      try {
        const { unreadable } = await readTapeImage(await open(), image, { ...call, retries: 1, allPartitions: true });
        return { unreadable, image: readFileSync(image) };
      } catch (error) {
        if (![WORN_IMAGE, BOTH_IMAGE].some((each) => same(readFileSync(image), each)))
          throw new Error("the image is neither the old nor the new", { cause: error });
        throw error;
      } finally {
        rmSync(directory, { recursive: true });
      }
    },
    done: (_, { image, unreadable }) => same(image, unreadable > 0 ? WORN_IMAGE : BOTH_IMAGE),
  }),
  "read a file, and keep going": onTape(BOTH, {
    async run(open, call) {
      const tape = await open();
      await tape.rewind(call);
      return String(await buffer(tape.createReadStream({ ...call, keepGoing: true })));
    },
    done: (_, data, { foreignWrite }) => foreignWrite || data === "a1a2",
  }),
  "write a tape's image": onTape("", {
    flushes: true,
    run: async (open, call) => writeTapeImage(await open(), Readable.from([NEW_IMAGE]), call),
    done: holds("c1 c2 |"),
  }),
  "scan a tape": onTape(BOTH, {
    run: async (open, call) => scanTape(await open(), call),
    done: (_, { files, unreadable }, { foreignWrite }) =>
      unreadable > 0 || foreignWrite || String(files.map(({ records }) => records)) === "2,1",
  }),
  "mt: rewind, fsf and weof": onTape("a1 a2 |", {
    reportedFaultsOnly: true,
    run: mt("rewind; fsf 1; weof"),
    done: holds("a1 a2 | |"),
  }),
  "mt: eod, bsfm and weof": onTape("a1 a2 |", {
    reportedFaultsOnly: true,
    run: mt("eod; bsfm 2; weof"),
    done: holds("a1 a2 | |"),
  }),
  "mt: asf and erase": onTape("a1 a2 |", {
    reportedFaultsOnly: true,
    run: mt("asf 1; erase 0"),
    done: holds("a1 a2 |"),
  }),
  "a defined command": {
    device: DISK,
    run: async (open, call) =>
      (await open()).send(writeBlock, { lba: 3, blocks: 1 }, { ...call, dataOut: pattern(512) }),
    done: async (open) => same(await (await open()).read(3, 1), pattern(512)),
  },
  "qualify a disk by reading": onDisk({ run: qualifying({}), done: blocksAre(0, OLD), spared: blocksAre(0, OLD) }),
  "light a bay's LED": {
    device: { type: "enclosure", bays: [null, null] },
    prepare: async (open) => (await open()).locate(0),
    run: async (open, call) => (await open()).locate(1, call),
    async done(open) {
      const { bays, generation } = await (await open()).status();
      // A reset just after the last command has switched it off again.
      return bays[1].locate ? bays[0].locate || generation > 0 : generation > 0;
    },
  },
  "qualify a disk by overwriting": onDisk({
    run: qualifying({ overwrite: true, selfTest: "none" }),
    async done(open) {
      const data = await (await open()).read(0, 24);
      return Array.from({ length: 24 }).every((_, lba) => data.readUInt32LE(512 * lba + 12) === lba);
    },
  }),
  append: onTape(BOTH, {
    flushes: true,
    tidy: endsClosed,
    async run(open, call) {
      const tape = await open();
      await tape.spaceToEndOfData(call);
      await writeFile(tape, "c1c2c3", { ...RECORDS, ...call });
    },
    done: holds(`${BOTH} c1 c2 c3 |`),
  }),
  "append beside a watch": onTape(BOTH, {
    flushes: true,
    async run(open) {
      const tape = await open();
      const poll = () => tape.watch().started;
      await poll();
      await tape.spaceToEndOfData();
      for (const record of ["c1", "c2"]) await poll().then(() => tape.write(Buffer.from(record)));
      await poll();
      await tape.writeFilemarks();
    },
    done: holds(`${BOTH} c1 c2 |`),
  }),
  restore: onTape(BOTH, {
    async run(open, call) {
      const tape = await open();
      await tape.locate({ file: 1 }, call);
      const second = await buffer(tape.createReadStream(call));
      await tape.locate({ block: 0 }, call);
      return `${second} ${await buffer(tape.createReadStream(call))}`;
    },
    done: (_, result) => result === "b1 a1a2",
  }),
  "space, write and close": onTape("a1 a2 |", {
    flushes: true,
    async run(open) {
      const tape = await open();
      await tape.rewind();
      if ((await tape.space(1, "filemarks")).event) await fail("fell short");
      await tape.write(Buffer.from("c1"));
    },
    done: holds("a1 a2 | c1"),
  }),
  "write on after a failure": onTape(BOTH, {
    async run(open) {
      const tape = await open();
      await tape.spaceToEndOfData();
      await tape.write(Buffer.from("c1")).catch(() => {});
      await tape.status().catch(() => {});
      await tape.write(Buffer.from("c2"));
    },
    done: async (open) => (await contentsOf(await open())).endsWith("c2"),
  }),
  "read a disk in borrowed chunks": onDisk({
    async run(open) {
      const copies = [];
      for await (const chunk of (await open()).chunks({ transferBytes: 2048, inFlight: 2 }))
        copies.push(Buffer.from(chunk));
      return Buffer.concat(copies);
    },
    done: (_, result) => same(result, OLD),
  }),
  "append through a small buffer": onTape(BOTH, {
    flushes: true,
    async run(open) {
      const tape = await open();
      await tape.spaceToEndOfData();
      await writeFile(tape, "c1c2c3", { ...RECORDS, bufferBytes: 4 });
    },
    done: holds(`${BOTH} c1 c2 c3 |`),
  }),
  "append as a job": onTape(BOTH, {
    flushes: true,
    tidy: endsClosed,
    run: async (open, call) =>
      backup(await open(), Readable.from(["c1c2"]), {
        ...RECORDS,
        ...call,
        append: true,
        verify: true,
        bufferBytes: 4,
      }),
    done: async (open, result, scene) =>
      (await holds(`${BOTH} c1 c2 |`)(open, result, scene)) &&
      String(await buffer(restore(await open(), result.manifest))) === "c1c2",
  }),
  "set block size and compression": {
    device: TAPE,
    readsTape: true,
    async run(open) {
      const tape = await open();
      await tape.setCompression(false);
      await tape.setBlockSize(512);
    },
    // A reset after a setting has been made and checked undoes it, which is no fault of the call.
    async done(open) {
      const { blockSize, compression } = await (await open()).status();
      return blockSize === 512 || compression;
    },
  },
  "set a tape's capacity": onTape("", {
    async run(open, call) {
      const tape = await open();
      await tape.rewind(call);
      await tape.setCapacity(0x8000, call);
    },
    done: async (open) => (await (await open()).capacity()).totalBytes < 7e12,
  }),
  "erase a tape": onTape("a1 a2 |", {
    async run(open) {
      const tape = await open();
      await tape.locate({ file: 1 });
      await tape.erase({ long: true });
    },
    done: async (open) => !(await contentsOf(await open())).includes("b1"),
  }),
  "format a tape": onTape("", { run: async (open) => (await open()).format(), done: holds("") }),
  "eject a tape": { device: TAPE, run: async (open) => (await open()).eject(), done: isEmpty },
  "eject a disc": { device: { type: "mo" }, run: async (open) => (await open()).eject(), done: isEmpty },
  "read a disk": onDisk({
    run: async (open, call) => buffer((await open()).createReadStream(call)),
    done: (_, result) => same(result, OLD),
  }),
  "write a disk and flush": onDisk({
    ...rewriting,
    flushes: true,
    async run(open) {
      const disk = await open();
      await disk.write(4, NEW);
      await disk.flush();
    },
  }),
  "stream to a removable disk": onDisk({
    ...rewriting,
    device: { ...DISK, removable: true },
    flushes: true,
    run: async (open, call) =>
      pipeline(
        Readable.from([NEW.subarray(0, -1), NEW.subarray(-1)]),
        (await open()).createWriteStream({ ...call, lba: 4, verify: "compare" }),
      ),
  }),
  "format a disk": onDisk({
    run: async (open, call) => (await open()).format({ ...call, blockSize: 1024 }),
    done: async (open) => same(await (await open()).read(0, 1), Buffer.alloc(1024)),
  }),
  "format a disk with protection": onDisk({
    run: async (open, call) => (await open()).format({ ...call, protection: 3 }),
    done: async (open) => (await (await open()).capacity()).protectionType === 3,
  }),
  reassign: onDisk({
    run: async (open, call) => (await open()).reassign([9, 5], call),
    done: async (open) => isDeepStrictEqual((await (await open()).defects()).defects, [{ lba: 5 }, { lba: 9 }]),
    spared: blocksAre(10, OLD.subarray(5120)),
  }),
  scan: {
    device: { ...DISK, unreadable: [9] },
    run: async (open, call) => (await open()).scan(call),
    // A block whose one read met the fault may be listed too.
    done: (_, { blocks, unreadable }) =>
      blocks === 24 && unreadable.some((run) => run.lba <= 9 && 9 < run.lba + run.blocks),
  },
  rescue: onDisk({
    async run(open, call) {
      const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
      const [image, map] = [join(directory, "image"), join(directory, "map")];
      try {
        return { ...(await rescue(await open(), { ...call, image, map })), data: readFileSync(image) };
      } finally {
        rmSync(directory, { recursive: true });
      }
    },
    done: (_, { rescued, data }) => rescued === 24 && same(data, OLD),
    spared: blocksAre(0, OLD),
  }),
  load: {
    device: LIBRARY,
    run: async (open, call) => (await attached(open)).changer.load("T00002L8", call),
    done: arranged("21.."),
  },
  "write, then the next cartridge": {
    device: { ...LIBRARY, quirks: ["needsEject"] },
    flushes: true,
    async prepare(open) {
      const { changer, tape } = await attached(open);
      await changer.load(2);
      await twoFiles(tape);
      await changer.previous();
    },
    async run(open) {
      const { changer, tape } = await attached(open);
      await tape.write(Buffer.from("c1"));
      await changer.next();
    },
    done: arranged("21.."),
    async spared(open) {
      const { changer, tape } = await attached(open);
      await changer.last();
      await tape.load();
      return (await contentsOf(tape)) === BOTH;
    },
  },
  exchange: { device: LIBRARY, run: async (open) => (await open()).exchange(1, 2), done: arranged(".21.") },
  "exchange in three moves": {
    device: { ...LIBRARY, quirks: ["noExchange"] },
    run: async (open) => (await open()).exchange(1, 2),
    done: arranged(".21."),
  },
  inventory: {
    device: LIBRARY,
    run: async (open) => (await open()).inventory(),
    done: (_, result) => picture(result) === ".12.",
  },
  "NetWare: write": onDisk({ ...rewriting, run: ioctls([mount, (netware) => netware.write(4, NEW)]) }),
  "NetWare: read": onDisk({
    run: ioctls([mount, (netware) => netware.read(0, Buffer.alloc(OLD.length))]),
    done: (_, result) => same(result.buffer, OLD),
  }),
  "NetWare: status": onDisk({
    run: ioctls([(netware) => netware.returnDeviceStatus()]),

    // A drive that says that its medium needs a format is believed.
    done: (_, { fields }) => [24, 0].includes(fields.driveTotalSize),
  }),
  "NetWare: format": onDisk({
    run: ioctls([(netware) => netware.formatDevice()]),
    done: blocksAre(0, Buffer.alloc(512)),
  }),
  "NetWare: write a tape": {
    device: TAPE,
    readsTape: true,
    run: ioctls([mount, (netware) => netware.write(0, Buffer.from("c1"))]),
    done: holds("c1"),
  },
  "NetWare: lock and eject": {
    device: { type: "mo" },
    run: ioctls([(netware) => netware.lockDeviceMedia(), (netware) => netware.ejectMedia()]),
    done: isEmpty,
  },
  "NetWare: move and map": {
    device: LIBRARY,
    run: ioctls([
      (netware) => netware.changerCommand({ source: 1, destination: 0 }),
      (netware) => netware.returnChangerMediaMapping(),
    ]),
    done: async (open, { fields }) =>
      isDeepStrictEqual(fields.present, [true, false, true, false]) && arranged("1.2.")(open),
  },
};
