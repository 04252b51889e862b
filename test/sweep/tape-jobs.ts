// Whole backups and restores, for the sweeps.
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, restore } from "scsi-bridge";
import { pattern, same } from "../support/bytes.js";
import { contentsOf, writeFile } from "../support/devices.js";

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
let manifest;

/** No reservation, no key, and no cartridge in a changer's drive. */
const isTidy = (name) => async (open) => {
  const [tape, unit] = [await open(name), await open()];
  const isLoaded = unit.kind === "changer" && (await unit.inventory()).drives[0].full;
  return !isLoaded && !(await tape.reservations.show()).holder && !(await tape.encryption()).encrypting;
};

export const TAPE_JOBS = {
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
