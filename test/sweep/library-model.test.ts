// Random, overlapping calls on a library with two drives, against a model of what each cartridge holds.
import { setImmediate as turn } from "node:timers/promises";
import { pipeline } from "node:stream/promises";
import fc from "fast-check";
import { open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, onTestFinished, test, vi } from "vitest";
import { seeded } from "../robustness/damage.js";
import { contentsOf, writeFile } from "../support/devices.js";

const NAMES = ["A", "B", "C", "D", "X"];
const RECORDS = { blockSize: 4 };
const ignore = (error) => expect(error.name, error.stack).toBe("ScsiError");

/** Every command takes a turn of the event loop on its way there and back, so that others can come between. */
function slowly(transport) {
  return { ...transport, execute: async (command) => (await turn(), transport.execute(command).finally(turn)) };
}

async function setUp(needsEject) {
  const cartridges = NAMES.map((barcode) => ({ barcode }));
  const drive = { type: "tape", maxTransferBytes: 4096 };
  const rig = createRig({
    devices: {
      library: {
        type: "library",
        drives: [drive, drive],
        slots: 6,
        cartridges,
        quirks: needsEject ? ["needsEject"] : [],
      },
    },
  });
  const model = {};
  const firstDrive = rig.drive("drive0");
  for (const name of NAMES) {
    firstDrive.insert({ barcode: name });
    await writeFile(await open(firstDrive.transport()), `${name}:0.${name}:1.${name}:2.`, RECORDS);
    firstDrive.remove();
    model[name] = [{ records: [0, 1, 2].map((index) => `${name}:${index}.`), whole: true }];
  }
  const changer = await open(slowly(rig.device().transport()));
  const drives = [];
  for (const number of [0, 1]) {
    const operator = rig.drive(`drive${number}`);
    const [tape, twin] = [await open(slowly(operator.transport())), await open(slowly(operator.transport()))];
    await changer.attachDrive(tape);
    await changer.load(number + 1, { drive: number });
    drives.push({ number, operator, tape, twin, holding: () => operator.target.unit.loadState.cartridge?.barcode });
  }
  rig.changer().openDoor();
  const shelf = rig.changer().remove(5);
  rig.changer().closeDoor();
  return { rig, changer, drives, model, shelf, jobs: 0 };
}

/** A program positions a tape and then uses it. It does not also send that tape elsewhere in between. */
async function positioned(drive, position, use) {
  if (drive.inUse) return;
  drive.inUse = drive.positioning = true;
  try {
    await position().finally(() => (drive.positioning = false));
    await use(drive.holding());
  } finally {
    drive.inUse = false;
  }
}

const ACTIONS = {
  append: (world, drive) =>
    positioned(
      drive,
      () => drive.tape.spaceToEndOfData(),
      async (cartridge) => {
        const id = String(world.jobs++).padStart(2, "0");
        const file = { records: [0, 1, 2, 3].map((index) => `${id}.${index}`), whole: false };
        world.model[cartridge]?.push(file);
        await pipeline(async function* () {
          for (const record of file.records) yield (await turn(), record);
        }, drive.tape.createWriteStream(RECORDS));
        file.whole = true;
      },
    ),
  restore: (world, drive) =>
    positioned(
      drive,
      () => drive.tape.rewind(),
      async (cartridge) => {
        const expected = [...(world.model[cartridge]?.[0].records ?? [])];
        for await (const record of drive.tape.createReadStream()) expect(String(record)).toBe(expected.shift());
        expect(expected).toEqual([]);
      },
    ),
  next: ({ changer }, { number }) => changer.next({ drive: number }),
  first: ({ changer }, { number }) => changer.first({ drive: number }),
  unloadThenLoad: ({ changer }, { number }) =>
    Promise.all(
      [changer.unload(6, { drive: number }), changer.load(3 + number, { drive: number })].map((move) =>
        move.catch(ignore),
      ),
    ),
  exchange: ({ changer }, { number }) => changer.exchange({ drive: number }, 4),
  exchangeDrives: ({ changer }) => changer.exchange({ drive: 0 }, { drive: 1 }),
  ejectThenLoad: (_, drive) =>
    drive.positioning || Promise.all([drive.tape.eject(), drive.tape.load()].map((call) => call.catch(ignore))),
  status: (_, { tape }) => tape.status(),
  requestSense: (_, { tape }) => tape.requestSense(),
  anotherHandleAsks: (_, { twin }) => twin.testUnitReady(),
  reset: (_, { operator }) => operator.reset(),
  swap(world, drive) {
    if (!drive.holding()) return;
    const taken = drive.operator.remove();
    drive.operator.insert(world.shelf);
    world.shelf = taken;
  },
};

/** Whole files in order. A file that failed has left some of its first records, and perhaps a filemark. */
function patternOf(files) {
  const cut = (records) => (records.length === 0 ? "" : `( ${records[0]}${cut(records.slice(1))})?`);
  return new RegExp(
    `^${files.map(({ records, whole }) => (whole ? ` ${records.join(" ")} \\|` : `${cut(records)}( \\|)?`)).join("")}$`,
  );
}

test("no order of calls, swaps and resets writes to another cartridge, or reads on from one", async () => {
  // The simulator gives up a turn by the clock, which would make a seed's order of events depend on the machine.
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  const step = fc.record({
    action: fc.oneof(fc.constantFrom("append", "append", "restore"), fc.constantFrom(...Object.keys(ACTIONS))),
    drive: fc.constantFrom(0, 0, 1),
    turns: fc.nat(14),
  });
  let finished = 0;
  const property = fc.asyncProperty(
    fc.boolean(),
    fc.array(step, { maxLength: 24, size: "max" }),
    async (needsEject, steps) => {
      const world = await setUp(needsEject);
      const [running, faults] = [[], []];
      for (const { action, drive, turns } of steps) {
        running.push(
          (async () => ACTIONS[action](world, world.drives[drive]))()
            .catch(ignore)
            .catch((fault) => faults.push(fault)),
        );
        for (let count = 0; count < turns; count++) await turn();
      }
      await Promise.all(running);
      expect(faults).toEqual([]);

      const { operator, holding } = world.drives[0];
      if (holding()) operator.remove();
      for (const [barcode, files] of Object.entries(world.model)) {
        operator.insert({ barcode });
        expect(` ${await contentsOf(await open(operator.transport()))}`, barcode).toMatch(patternOf(files));
        operator.remove();
        finished += files.filter(({ whole }) => whole).length - 1;
      }
    },
  );
  await fc.assert(property, seeded(120));
  expect(finished).toBeGreaterThan(50);
});
