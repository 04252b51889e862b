// The everyday verbs and jobs, as programs whose traces are kept in ../fixtures/traces. A job is replayed for each
// revision whose results.json names it.
import { createHash } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";

const data = (length, seed = 0) => Buffer.from(Array.from({ length }, (_, index) => (index * 7 + seed) % 251));
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
const writeFile = (device, bytes, options) => pipeline(Readable.from([bytes]), device.createWriteStream(options));
const readFile = async (device, options) => digest(await buffer(device.createReadStream(options)));
const failure = (work) => work.catch(({ code, sense }) => [code, sense?.text]);
const code = async (result) => (await result).completionCode;

const TAPE = { type: "tape", maxTransferBytes: 4096, capacityBytes: 1e9 };
const DISK = { type: "disk", blocks: 32, maxTransferBytes: 4096 };
const cartridges = ["A00001L8", "A00002L8", "A00003L8"].map((barcode) => ({ barcode }));
const LIBRARY = { type: "library", drives: [TAPE, TAPE], slots: 5, mailSlots: 1, cartridges };

const SMALL = { capacityBytes: 4000, earlyWarningBytes: 2500 };
const KEY = { key: data(32, 5), label: "weekly" };
const partsOf = ({ manifest, notes }) => ({ parts: manifest.parts, complete: manifest.complete, notes });

/** Writes a file, appends a second after one that lacks its filemark, and restores both. */
const appending = (quirks) => ({
  device: { ...TAPE, quirks },
  async run({ open, backup, restore }) {
    const tape = await open();
    const first = await backup(tape, Readable.from([data(2500)]), { blockSize: 1024, verify: true });
    await tape.write(data(10));
    const second = await backup(tape, Readable.from([data(300, 1)]), { append: true, verify: true });
    const empty = await backup(tape, Readable.from([]), { append: true });
    const restored = [];
    for (const { manifest } of [first, second]) restored.push(digest(await buffer(restore(tape, manifest))));
    return [partsOf(first), partsOf(second), empty.manifest.parts[0].file, restored];
  },
});

const spanning = (quirks, options) => ({
  device: {
    ...LIBRARY,
    quirks,
    cartridges: cartridges.map((cartridge) => ({ ...cartridge, ...SMALL })),
  },
  async run({ open, backup, restore }) {
    const [changer, tape] = [await open(), await open("drive0")];
    const job = { changer, ...options };
    const result = await backup(tape, Readable.from([data(3000)]), {
      ...job,
      cartridges: ["A00001L8", "A00002L8"],
      blockSize: 1000,
      verify: true,
    });
    return [partsOf(result), digest(await buffer(restore(tape, result.manifest, job)))];
  },
});

const outcomesOf = ({ checks }) => Object.fromEntries(checks.map(({ id, outcome }) => [id, outcome]));

/** `run` gets `open(name)`, an empty folder, the library's other exports, and while it is being recorded the rig. */
export const JOBS = {
  "tape-backup": {
    device: TAPE,
    async run({ open }) {
      const tape = await open();
      await writeFile(tape, data(2500), { blockSize: 1024 });
      await tape.spaceToEndOfData();
      await writeFile(tape, data(100, 1));
      await tape.rewind();
      const first = await readFile(tape);
      await tape.locate({ file: 1 });
      return [first, await readFile(tape), await failure(readFile(tape)), await tape.position()];
    },
  },
  "tape-records": {
    device: TAPE,
    async run({ open }) {
      const tape = await open();
      await tape.setBlockSize(512);
      await tape.write(data(1024));
      await tape.writeFilemarks(2);
      const spaced = await tape.space(-1, "filemarks");
      await tape.setBlockSize(0);
      await tape.setCompression(false);
      await tape.setBufferedMode(1);
      await tape.write(data(33));
      return [spaced, (await tape.status()).blockSize];
    },
  },
  "tape-care": {
    device: TAPE,
    async run({ open }) {
      const tape = await open();
      await tape.lock();
      await tape.format({ secondPartitionBytes: 3e8 });
      await tape.format();
      await tape.erase({ long: true });
      const found = [await tape.capacity(), await tape.alerts(), await tape.densities()];
      await tape.eject({ force: true });
      await tape.load();
      await tape.setBlockSize(1024);
      return found;
    },
  },
  "tape-mishaps": {
    device: TAPE,
    async run({ open, rig }) {
      const tape = await open();
      await tape.lock();
      rig?.device().inject({ match: "SPACE", afterRunning: true, sense: { key: 8, asc: 0, ascq: 5 } });
      await tape.spaceToEndOfData();
      await writeFile(tape, data(100));
      rig?.device().reset();
      const refused = (await failure(tape.write(data(10))))[0];
      await tape.rewind();
      return [refused, await readFile(tape)];
    },
  },
  "job-append": appending([]),
  "job-append-no-position": appending(["noPosition", "noLocate"]),
  "job-span": spanning([], {}),
  "job-span-encrypted": spanning(["needsEject"], { encryption: KEY }),
  "job-operator": {
    device: { ...TAPE, ...SMALL },
    async run({ open, backup, rig }) {
      const nextCartridge = () => (rig?.device().remove(), rig?.device().insert({ id: "second", ...SMALL }), true);
      const options = { blockSize: 1000, overwrite: true, nextCartridge };
      return partsOf(await backup(await open(), Readable.from([data(3000)]), options));
    },
  },
  "disk-image": {
    device: { ...DISK, unreadable: [20], defects: { grown: [3] } },
    async run({ open }) {
      const disk = await open();
      await writeFile(disk, data(5000));
      await disk.write(12, data(512), { verify: "compare" });
      await disk.flush();
      await disk.verify(0, 4);
      return [await readFile(disk, { blocks: 13 }), await disk.scan(), await disk.badBlocks()];
    },
  },
  "disk-format": {
    device: { ...DISK, type: "mo" },
    async run({ open }) {
      const disk = await open();
      const before = await disk.capacity();
      await disk.format({ blockSize: 1024 });
      await disk.eject();
      const { state } = await disk.testUnitReady();
      await disk.load();
      await disk.stop();
      return [before.blockSize, state];
    },
  },
  "disk-rescue": {
    device: { ...DISK, unreadable: [9, 10, 20] },
    async run({ open, rescue, folder }) {
      const [image, map] = [join(folder, "disk.img"), join(folder, "disk.map")];
      const disk = await open();
      await disk.write(0, data(4096));
      return [await rescue(disk, { image, map, retries: 1 }), digest(readFileSync(image))];
    },
  },
  "tape-image": {
    device: TAPE,
    async run({ open, readTapeImage, writeTapeImage, scanTape, folder }) {
      const [tape, image] = [await open(), join(folder, "tape.tap")];
      await writeFile(tape, data(2500), { blockSize: 1024 });
      await writeFile(tape, data(101, 1));
      const read = await readTapeImage(tape, image);
      return [read, digest(readFileSync(image)), await writeTapeImage(tape, image), await scanTape(tape)];
    },
  },
  "tape-damaged-image": {
    device: TAPE,
    async run({ open, rig, readTapeImage, folder }) {
      const [tape, image] = [await open(), join(folder, "tape.tap")];
      await writeFile(tape, data(2500), { blockSize: 500 });
      rig?.device().inject({ match: "READ(6)", nth: 3, afterRunning: true, sense: { key: 3, asc: 0x11, ascq: 0 } });
      return [await readTapeImage(tape, image), digest(readFileSync(image))];
    },
  },
  "job-verify": {
    device: TAPE,
    async run({ open, backup, verifyBackup }) {
      const tape = await open();
      const { manifest } = await backup(tape, Readable.from([data(2500)]), { blockSize: 1024 });
      await backup(tape, Readable.from([data(300)]));
      return (await verifyBackup(tape, manifest)).bytes;
    },
  },
  "tape-own-commands": {
    device: TAPE,
    async run({ open, rig, scsi: { defineCommand, u24 } }) {
      const tape = await open();
      const write = defineCommand({
        name: "OWN",
        opcode: 0x0a,
        length: 6,
        effect: "destructive",
        fields: { size: u24(2) },
      });
      await tape.send(write, { size: 10 }, { dataOut: data(10) });
      await tape.setEncryption(KEY);
      await writeFile(tape, data(100));
      await tape.rewind();
      const read = await readFile(tape, { encryption: { key: KEY.key } }).catch(({ code }) => code);
      rig?.device().insert(rig.device().remove());
      return [read, await tape.position(), (await failure(tape.write(data(10))))[0]];
    },
  },
  "library-qualify": {
    device: LIBRARY,
    async run({ open, qualify }) {
      const devices = [await open(), await open("drive0")];
      return outcomesOf(await qualify(devices, { overwrite: true, cartridge: "A00002L8", limitBytes: 1 }));
    },
  },
  "disk-qualify": {
    device: DISK,
    run: async ({ open, qualify }) => outcomesOf(await qualify([await open()], { selfTest: "none" })),
  },
  "tape-validate": {
    device: TAPE,
    run: async ({ open, validate }) => outcomesOf(await validate([await open()])),
  },
  changer: {
    device: LIBRARY,
    async run({ open }) {
      const [changer, tape] = [await open(), await open("drive0")];
      await changer.attachDrive(tape);
      const moves = [await changer.load("A00002L8")];
      await tape.write(data(10));
      moves.push(await changer.next());
      await writeFile(tape, data(10));
      moves.push(await changer.unload(), await changer.exchange(1, 3), await changer.transfer(2, 6));
      return [moves, await failure(changer.load(5)), await changer.inventory()];
    },
  },
  ioctls: {
    device: { ...LIBRARY, quirks: ["needsEject"] },
    async run({ open, ScsiDriver }) {
      const changer = await open();
      const drive = await new ScsiDriver().attach(await open("drive0"), { changer });
      return [
        await code(drive.logicalDeviceMount()),
        await code(drive.changerCommand({ source: 2, destination: 0 })),
        await code(drive.logicalDeviceMount()),
        await code(drive.lockDeviceMedia()),
        (await drive.returnDeviceStatus()).fields,
        (await drive.returnTapeDeviceInfo()).fields,
        await code(drive.returnDeviceInfo()),
        await code(drive.returnMediaInfo()),
        await code(drive.write(0, data(512))),
        await code(drive.changerCommand({ source: 0, destination: 2 })),
        (await drive.returnChangerMediaMapping()).fields,
      ];
    },
  },
};

/** The job's results as JSON holds them. Closing its devices is part of the job. */
export async function perform({ run }, openOne, more) {
  const devices = [];
  const open = async (name = "unit") => devices[devices.push(await openOne(name)) - 1];
  const folder = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
  const results = await run({ ...more, open, folder }).finally(() => rmSync(folder, { recursive: true }));
  for (const device of devices) await device.close();
  return JSON.parse(JSON.stringify(results));
}
