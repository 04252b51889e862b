// Whole backups and restores, for the sweeps.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable, Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, readTapeImage, restore, scanTape, writeTapeImage } from "scsi-bridge";
import { openLtfs } from "scsi-bridge/ltfs";
import { afterAll } from "vitest";
import { bytes, pattern, same } from "../support/bytes.js";
import { contentsOf, writeFile } from "../support/devices.js";
import { imagesOf, listedTree, treeOf } from "../support/ltfs.js";

const TAPE = { type: "tape", maxTransferBytes: 4096 };
const LIBRARY = {
  type: "library",
  drives: [TAPE],
  slots: 3,
  cartridges: ["A", "B"].map((barcode) => ({ barcode, capacityBytes: 4000, earlyWarningBytes: 2500 })),
};
const DATA = pattern(3000);
const JOB = { blockSize: 1000, bufferBytes: 1000 };
const KEY = { key: pattern(32, 7) };

const span = async (open, call) =>
  backup(await open("drive0"), Readable.from([DATA]), {
    ...JOB,
    ...call,
    changer: await open(),
    cartridges: ["A", "B"],
  });
const readBack = async (open, manifest, call) =>
  buffer(restore(await open("drive0"), manifest, { ...call, changer: await open(), bufferBytes: 0 }));
let manifest, damaged;

const folder = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
afterAll(() => rmSync(folder, { recursive: true }));

/** Runs go side by side, so each has a manifest of its own. */
let manifests = 0;
const resumable = async (open, call, file, cartridges) =>
  backup(await open("drive0"), Readable.from([DATA]), {
    ...JOB,
    ...call,
    changer: await open(),
    cartridges,
    manifest: file,
    overwrite: true,
  });
const runOut = (open, scene) =>
  resumable(open, {}, (scene.file = join(folder, `${manifests++}.json`)), ["A"]).catch(({ reason }) => reason);

/** No reservation, no key, and no cartridge in a changer's drive. */
const isTidy = (name) => async (open) => {
  const [tape, unit] = [await open(name), await open()];
  const isLoaded = unit.kind === "changer" && (await unit.inventory()).drives[0].full;
  return !isLoaded && !(await tape.reservations.show()).holder && !(await tape.encryption()).encrypting;
};

const [A1, B1, MARK] = ["02000000 6131 02000000", "02000000 6231 02000000", "00000000"];
const IMAGE = bytes(`${A1} ${MARK} ${B1} ${MARK} ${A1} ${MARK} ffffffff`);
async function writeThreeFiles(open) {
  const tape = await open();
  for (const data of ["a1", "b1", "a1"]) await writeFile(tape, data);
}

/** One is in the index partition, and the other's extents are out of order. */
const LTFS_FILES = ["small.idx", "backwards.bin"];

export const TAPE_JOBS = {
  "extracting from LTFS": {
    device: { type: "tape", images: imagesOf("extents") },
    async run(open, call, scene) {
      const volume = await openLtfs(await open(), call);
      return {
        ...volume,
        ...(await volume.extract((scene.output = mkdtempSync(join(folder, "ltfs-"))), { ...call, paths: LTFS_FILES })),
      };
    },
    done(_, { consistent, generation, failures }, { output }) {
      const [found, listed] = [treeOf(output), listedTree("extents")];
      const hasFailed = (path) => failures.some((failure) => failure.path === path);
      return (
        (generation === 5 || !consistent) &&
        LTFS_FILES.every((path) => found[path] === (hasFailed(path) ? undefined : listed[path]))
      );
    },
  },
  "scanning a tape": {
    device: TAPE,
    prepare: writeThreeFiles,
    run: async (open, call) => scanTape(await open(), call),
    done(_, { files }, { foreignWrite }) {
      const counts = files.map(({ records, unreadable }) => records + unreadable).join();
      // A medium error at the end of data is reported too, as one unreadable record.
      return counts === "1,1,1" || (counts === "1,1,1,1" && (foreignWrite || files[3].records === 0));
    },
  },
  "reading an image": {
    device: TAPE,
    prepare: writeThreeFiles,
    async run(open, call) {
      const chunks = [];
      const output = new Writable({ write: (chunk, _, done) => (chunks.push(chunk), done()) });
      return { ...(await readTapeImage(await open(), output, call)), image: Buffer.concat(chunks) };
    },
    // A medium error may cost a record, which is then marked in its own place.
    done(_, { image, unreadable }, { foreignWrite }) {
      const appended = foreignWrite ? "(020000007a7a02000000|!)?" : "";
      const items = image.toString("hex").replaceAll("02000080000002000080", "!");
      const expected = new RegExp(
        `^(${A1}|!)${MARK}(${B1}|!)${MARK}(${A1}|!)${MARK}${appended}!?ffffffff$`.replaceAll(" ", ""),
      );
      return expected.test(items) && items.split("!").length === unreadable + 1;
    },
  },
  "writing an image": {
    device: TAPE,
    readsTape: true,
    flushes: true,
    prepare: async (open) => writeFile(await open(), "old"),
    run: async (open, call) => writeTapeImage(await open(), Readable.from([IMAGE]), call),
    async done(open, _, { foreignWrite }) {
      const contents = await contentsOf(await open());
      return foreignWrite ? contents.startsWith("a1 | b1 | a1 |") : contents === "a1 | b1 | a1 |";
    },
  },
  "spanning two cartridges": {
    device: LIBRARY,
    tidy: isTidy("drive0"),
    flushes: true,
    run: span,
    done: async (open, { manifest }) => manifest.parts.length === 2 && same(await readBack(open, manifest), DATA),
  },
  "restoring from two cartridges": {
    device: LIBRARY,
    tidy: isTidy("drive0"),
    prepare: async (open) => ({ manifest } = await span(open)),
    run: (open, call) => readBack(open, manifest, call),
    done: (_, result) => same(result, DATA),
  },
  "resuming a job": {
    device: LIBRARY,
    tidy: isTidy("drive0"),
    flushes: true,
    prepare: runOut,
    run: (open, call, { file }) => resumable(open, { ...call, resume: true }, file, ["A", "B"]),
    done: async (open, _, { file }) => same(await readBack(open, file), DATA),
  },
  "restoring a range": {
    device: LIBRARY,
    tidy: isTidy("drive0"),
    prepare: async (open) => ({ manifest } = await span(open)),
    run: (open, call) => readBack(open, manifest, { ...call, offset: 1200, length: 1300 }),
    done: (_, result) => same(result, DATA.subarray(1200, 2500)),
  },
  "restoring past a bad record": {
    device: { ...TAPE, unreadableRecords: [1] },
    prepare: async (open) => ({ manifest: damaged } = await backup(await open(), Readable.from([DATA]), JOB)),
    async run(open, call) {
      const [stream, chunks] = [restore(await open(), damaged, { ...call, keepGoing: true }), []];
      try {
        for await (const chunk of stream) chunks.push(chunk);
      } catch (error) {
        if (error.reason !== "dataMissing") throw error;
      }
      return { ...stream.result, data: Buffer.concat(chunks) };
    },
    // Whatever else a fault costs, each byte is either right or listed as missing.
    done(_, { data, missing }) {
      const expected = Buffer.from(DATA).fill(0, 1000, 2000);
      for (const { offset, length } of missing) expected.fill(0, offset, offset + length);
      return missing.length > 0 && same(data, expected);
    },
  },
  "an encrypted job": {
    device: TAPE,
    tidy: isTidy("unit"),
    readsTape: true,
    flushes: true,
    prepare: async (open) => writeFile(await open(), "a1"),
    run: async (open, call) =>
      backup(await open(), Readable.from(["c1"]), { ...JOB, ...call, append: true, encryption: KEY }),
    async done(open, _, { foreignWrite }) {
      const tape = await open();
      await tape.setEncryption(KEY, { mixed: true });
      const contents = await contentsOf(tape);
      if (foreignWrite ? !contents.includes("c1 |") : contents !== "a1 | c1 |") return false;
      await tape.setEncryption(undefined);
      return contentsOf(tape).then(
        () => false,
        ({ sense }) => sense?.asc === 0x74,
      );
    },
  },
};
