// Everything that a realistic rig does is legal, so all work has to succeed on it.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, restore, validate, validateDriver } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig } from "scsi-bridge/simulator";
import { describe, expect, test, vi } from "vitest";
import { bytes, pattern, same } from "../support/bytes.js";
import { AUTOLOADER, cartridges, connect } from "../support/devices.js";

// These tests spend their time in pauses.
vi.setConfig({ maxConcurrency: 64 });

const SEEDS = Array.from({ length: 12 }, (_, seed) => seed);
const SMALL = cartridges(3).map((each) => ({ ...each, capacityBytes: 12_000, earlyWarningBytes: 2500 }));
const BARCODES = SMALL.map(({ barcode }) => barcode);
const LIBRARY = { type: "library", slots: 6, cartridges: [...SMALL, { barcode: "CLN001L1", cleaning: true }] };
const failuresOf = ({ checks }) =>
  checks.filter(({ outcome }) => outcome === "fail").map(({ id, detail }) => `${id}: ${detail}`);

async function library(realistic, description = LIBRARY) {
  const rig = createRig({
    realistic,
    devices: { library: description, disk: { type: "disk" }, tape: { type: "tape" } },
  });
  const [changer, tape] = [await connect(rig, "library"), await connect(rig, "drive0")];
  return { rig, changer: changer.device, tape: tape.device };
}

describe.concurrent("all work succeeds", () => {
  test.for(SEEDS)("a backup spans three cartridges, is verified and comes back (seed %i)", async (seed, { expect }) => {
    const { changer, tape } = await library(seed);
    const [data, waits] = [pattern(25_000), new Set()];
    const onProgress = ({ waitingFor }) => waits.add(waitingFor);
    const options = { changer, cartridges: BARCODES, blockSize: 1000, verify: true, onProgress };
    const { manifest, notes } = await backup(tape, Readable.from([data]), options);
    expect([manifest.parts.map(({ verified }) => verified), notes]).toEqual([[true, true, true], []]);
    expect(same(await buffer(restore(tape, manifest, { changer })), data)).toBe(true);
    expect([...waits].join()).toContain("the device to become ready");
  });

  test.for(SEEDS)(
    "a drive that is not attached can be asked at once, and an attached one cleaned (seed %i)",
    async (seed, { expect }) => {
      const { changer, tape } = await library(seed);
      await changer.load(1);
      await tape.write(pattern(100));
      await tape.eject();
      await changer.unload();
      await changer.load(2);
      expect([(await tape.health()).alerts, (await tape.position()).block]).toEqual([[], 0]);
      await changer.attachDrive(tape);
      await changer.unload();
      expect(await changer.clean()).toMatchObject({ barcode: "CLN001L1", confirmed: true });
    },
  );

  test.for(SEEDS)("validate passes (seed %i)", async (seed, { expect }) => {
    const { rig, changer, tape } = await library(seed, { ...LIBRARY, cartridges: cartridges(2) });
    const others = [(await connect(rig, "disk")).device, (await connect(rig, "tape")).device];
    expect(failuresOf(await validate([changer, tape, ...others], { level: "destructive" }))).toEqual([]);
  });

  test.for(SEEDS)("the NetWare calls work (seed %i)", async (seed, { expect }) => {
    const isLibrary = seed % 2 === 0;
    const { rig, changer, tape } = await library(
      seed,
      isLibrary ? { ...LIBRARY, cartridges: cartridges(2) } : AUTOLOADER,
    );
    const driver = new ScsiDriver();
    const devices = [await driver.attach(tape, { [isLibrary ? "changer" : "magazine"]: changer })];
    for (const name of ["disk", "tape"]) devices.push(await driver.attach((await connect(rig, name)).device));
    expect(failuresOf(await validateDriver(devices, { level: "destructive" }))).toEqual([]);
  });
});

test.concurrent.for([1, 2])(
  "with seed %i, a rig that keeps its state works from one invocation to the next",
  { timeout: 60_000 },
  async (realistic, { expect, onTestFinished }) => {
    const state = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
    onTestFinished(() => rmSync(state, { recursive: true }));
    async function invoke(work) {
      const rig = createRig({ realistic, devices: { library: LIBRARY } }, { state });
      const [{ device: changer }, { device: tape }] = [await connect(rig, "library"), await connect(rig, "drive0")];
      return work(changer, tape).finally(() =>
        tape
          .close()
          .then(() => changer.close())
          .then(() => rig.close()),
      );
    }
    await invoke((changer) => changer.load(1));
    const { manifest } = await invoke((_, tape) =>
      backup(tape, Readable.from([pattern(9000)]), { append: true, blockSize: 100 }),
    );
    await invoke((changer, tape) => changer.attachDrive(tape).then(() => changer.unload()));
    expect(same(await invoke((changer, tape) => buffer(restore(tape, manifest, { changer }))), pattern(9000))).toBe(
      true,
    );
  },
);

/** What raw commands get from a new rig: a load, TEST UNIT READY until it is GOOD, an unload, and a load again. */
async function answers(realistic) {
  const rig = createRig({ realistic, devices: { library: LIBRARY } });
  const [changer, drive] = ["library", "drive0"].map((name) => rig.device(name).transport());
  const seen = [];
  async function send(transport, cdb, dataIn) {
    const answer = await transport.execute({ cdb: bytes(cdb), dataIn, timeoutMs: 1000 }).then(
      ({ status, sense }) => (sense ? Buffer.of(sense[2], sense[12], sense[13]).toString("hex") : `status ${status}`),
      (error) => error.errno ?? error.code,
    );
    seen.push(answer);
    return answer === "status 0";
  }
  const repeat = async (...args) => {
    for (let count = 0; count < 20 && !(await send(...args)); count++);
  };
  await repeat(changer, "a5 00 00 01 10 00 01 00 00 00 00 00");
  if (realistic % 2) await repeat(drive, "4d 00 40 00 00 00 00 00 40 00", Buffer.alloc(64));
  await repeat(drive, "00 00 00 00 00 00");
  await send(changer, "a5 00 00 01 01 00 10 00 00 00 00 00");
  await repeat(drive, "1b 00 00 00 00 00");
  await send(changer, "a5 00 00 01 01 00 10 00 00 00 00 00");
  await repeat(changer, "a5 00 00 01 10 01 01 00 00 00 00 00");
  return seen;
}

test("a seed always gives the same states, and the seeds between them give every one", async () => {
  const all = await Promise.all(Array.from({ length: 60 }, (_, seed) => answers(seed)));
  expect(await answers(3)).toEqual(all[3]);
  const transient = [
    "023a00",
    "020401",
    "062800",
    "062a10",
    "053003",
    "053b90",
    "053b83",
    "053a00",
    "status 8",
    "ENOMEM",
    "TIMEOUT",
  ];
  expect(all.flat()).toEqual(expect.arrayContaining(transient));
  expect((await answers(undefined)).filter((answer) => answer === "020401" || answer === "TIMEOUT")).toEqual([]);
});
