// No call writes to another medium, or at another place, than its caller meant. The device's own log is the judge.
import { buffer } from "node:stream/consumers";
import { qualify, restore, validate, verifyBackup } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { classifyCdb } from "../../src/scsi/catalog.js";
import * as ssc from "../../src/scsi/ssc/commands.js";
import { cartridges, connect, contentsOf, foreign, simulated, writeFile } from "../support/devices.js";
import { codeOf, DISK, TAPE } from "../support/methods.js";

const MOVE_MEDIUM = 0xa5;

/** From SSC-4 and SPC-4, and any opcode that a later definition calls destructive. */
const TAPE_WRITES = [0x04, 0x0a, 0x0b, 0x10, 0x19, 0x8d].concat(
  Object.values(ssc).flatMap(({ effect, opcode }) => (effect === "destructive" ? [opcode] : [])),
);
/** From SBC-3. */
const DISK_WRITES = [0x04, 0x07, 0x0a, 0x2a, 0x2e, 0x48, 0x8a];
const isFlush = (cdb) => cdb[0] === 0x10 && cdb[2] + cdb[3] + cdb[4] === 0;

/** A job waits for the changer's earlier calls, and is meant for the cartridge that they leave. */
const TAPE_JOBS = ["backup", "writeTapeImage"];
/** These use all of the cartridge that is there when they are called, wherever it stands. */
const WHOLE_CARTRIDGE = ["format", "send, of a FORMAT MEDIUM", "setCartridgeMemory", ...TAPE_JOBS];

const callsOf = ({ queries, exclusive, readers }) => ({ ...queries, ...exclusive, ...readers });
const FILES = "a1 a2 | b1 | c1 | d1 |";

async function writeFiles(tape) {
  for (const file of ["a1a2", "b1", "c1", "d1"]) await writeFile(tape, file, { blockSize: 2 });
}

/** `scene.before(cdb)` runs before each command of the drive, and `scene.writes` lists those that changed the medium. */
async function watchDrive(rig, name, opcodes) {
  const scene = { writes: [] };
  async function alter({ cdb }, next) {
    await scene.before?.(cdb);
    const reply = await next();
    if (reply.status === 0 && opcodes.includes(cdb[0]) && !isFlush(cdb)) scene.writes.push(cdb[0]);
    return reply;
  }
  return Object.assign(scene, await connect(rig, name, { alter }));
}

/** A tape of four files, which stands before the third. */
async function loneTape(description) {
  const { rig } = await simulated({ type: "tape", ...description });
  const scene = await watchDrive(rig, "unit", TAPE_WRITES);
  await writeFiles(scene.device);
  await scene.device.locate({ file: 2 });
  scene.writes.length = 0;
  return scene;
}

function swap(operator, medium) {
  operator.remove();
  operator.insert(medium);
}

async function resetUnheard(operator) {
  operator.reset();
  await (await foreign(operator)).testUnitReady();
}

describe.for([
  ["tape", TAPE, TAPE_WRITES, TAPE_JOBS],
  ["disk", DISK, DISK_WRITES, []],
])("while a changer replaces a %s", ([, table, opcodes, jobs]) => {
  const calls = callsOf(table);

  test.for(Object.keys(calls))("%s leaves the next medium alone", async (method) => {
    let onMove = () => {};
    const alter = ({ cdb }, next) => (cdb[0] === MOVE_MEDIUM && onMove(), next());
    const media = cartridges(2).map((each) => (table === DISK ? { ...each, blocks: 32 } : each));
    const library = { type: "library", drives: [table.description], cartridges: media };
    const { rig, device: changer } = await simulated(library, { alter });
    const { device, writes } = await watchDrive(rig, "drive0", opcodes);
    await changer.attachDrive(device);
    await changer.load(1);
    let outcome;
    onMove = () => (outcome ??= codeOf(() => calls[method](device, {})));
    await changer.next();
    const [code, duringMove] = [await outcome, writes.splice(0)];
    await codeOf(() => calls[method](device, {}));
    const isWriter = writes.length > 0;
    if (jobs.includes(method)) expect([code, duringMove.length > 0]).toEqual(["done", true]);
    else expect([isWriter && code, duringMove]).toEqual([isWriter && "POSITION_LOST", []]);
  });
});

describe("after a swap that a query has heard", () => {
  const calls = callsOf(TAPE);

  test.for(Object.keys(calls))("a tape's %s writes only if it is meant for a whole cartridge", async (method) => {
    const undisturbed = await loneTape();
    if (TAPE.fromBeginning.includes(method)) await undisturbed.device.rewind();
    await codeOf(() => calls[method](undisturbed.device, {}));
    const { device, operator, writes } = await loneTape();
    swap(operator);
    await device.status();
    const code = await codeOf(() => calls[method](device, {}));
    if (WHOLE_CARTRIDGE.includes(method)) expect([code, writes.length > 0]).toEqual(["done", true]);
    else
      expect([undisturbed.writes.length > 0 && code, writes]).toEqual([
        undisturbed.writes.length > 0 && "POSITION_LOST",
        [],
      ]);
  });

  test.for(Object.keys(calls))("a tape's %s does not move from where the new cartridge stands", async (method) => {
    const scene = await loneTape();
    swap(scene.operator);
    await scene.device.status();
    const motions = [];
    scene.before = (cdb) => void motions.push(classifyCdb("tape", cdb).tapeMotion?.(cdb));
    await codeOf(() => calls[method](scene.device, {}));
    const [first = { absolute: true }] = motions.filter(Boolean);
    expect(first.absolute === true || TAPE_JOBS.includes(method)).toBe(true);
  });

  test.for([
    ["tape", "setCartridgeMemory", TAPE, TAPE_WRITES],
    ["disk", "write", DISK, DISK_WRITES],
    ["disk", "reassign", DISK, DISK_WRITES],
    ["disk", "send, of a WRITE", DISK, DISK_WRITES],
  ])("a %s's %s that was waiting for its turn is refused", async ([, method, table, opcodes]) => {
    const { rig } = await simulated(table.description);
    const scene = await watchDrive(rig, "unit", opcodes);
    const { device, operator, writes } = scene;
    await (device.rewind?.() ?? device.read(0, 1));
    let outcome;
    scene.before = () => {
      scene.before = undefined;
      outcome = codeOf(() => callsOf(table)[method](device, {}));
      swap(operator);
    };
    await device.unlock();
    expect([await outcome, writes]).toEqual([expect.stringMatching(/POSITION_LOST|CHECK_CONDITION/), []]);
  });
});

describe.for([[[]], [["noLocate"]]])(
  "after an unheard reset between two of its commands, with the quirks %j,",
  ([quirks]) => {
    const manifestOf = async (tape) => (await TAPE.exclusive.backup(tape, {})).manifest;
    const calls = {
      ...TAPE.exclusive,
      ...TAPE.readers,
      "locate a file": (tape) => tape.locate({ file: 3 }),
      "locate a block": (tape) => tape.locate({ block: 7 }),
      "space back over records": (tape) => tape.position().then(() => tape.space(-2, "blocks")),
      "space over records to a filemark": (tape) => tape.position().then(() => tape.space(5, "blocks")),
      "read a longer record": async (tape) => {
        await tape.write(Buffer.from("e"));
        await writeFile(tape, "longer");
        await tape.locate({ file: 2 });
        return String(await buffer(tape.createReadStream()));
      },
      restore: async (tape) => buffer(restore(tape, await manifestOf(tape))),
      verifyBackup: async (tape) => void (await verifyBackup(tape, await manifestOf(tape))),
    };

    /** The call, and then a write where it has left the tape. */
    async function run(method, resetAt) {
      const scene = await loneTape({ quirks });
      const { device, operator } = scene;
      let [count, isUnpreventable] = [0, false];
      scene.before = async (cdb) => {
        if (count++ !== resetAt) return;
        // No check can come between a reset and the command that it precedes.
        isUnpreventable = TAPE_WRITES.includes(cdb[0]);
        await resetUnheard(operator);
      };
      let result;
      const code = await codeOf(async () => (result = await calls[method](device, {})));
      scene.before = undefined;
      const hasWritten = code === "done" && (await codeOf(() => device.write(Buffer.from("z1")))) === "done";
      const contents = await contentsOf(await foreign(operator)).catch((error) => error.code);
      return { count, isUnpreventable, hasWritten, contents, text: typeof result === "string" ? result : undefined };
    }

    test.for(Object.keys(calls))("a tape's %s fails, or ends as it would have", async (method) => {
      const { count, contents, text } = await run(method);
      for (let at = 1; at < count; at++) {
        const found = await run(method, at);
        if (found.isUnpreventable) continue;
        if (found.text !== undefined) expect([at, found.text]).toEqual([at, text]);
        if (found.hasWritten) expect([at, found.contents]).toEqual([at, contents]);
        else if (contents.startsWith("a1 a2 | b1 |"))
          expect([at, found.contents.slice(0, 12)]).toEqual([at, "a1 a2 | b1 |"]);
      }
    });
  },
);

test.for([[undefined], ["any"]])("a new method whose medium is %s cannot write", async ([medium]) => {
  const { device, writes } = await loneTape();
  await device.rewind();
  const needs = { access: "exclusive", medium, destructive: ssc.setCapacity.name };
  const call = device.unit.run(needs, {}, (op) => op.send(ssc.setCapacity, { proportion: 1 }));
  await expect(call).rejects.toThrow("its call does not say which medium it is for");
  expect(writes).toEqual([]);
});

test("a reset within a locate does not lead to that file of another partition", async () => {
  for (let at = 1; at < 6; at++) {
    const scene = await loneTape();
    const { device, operator } = scene;
    await device.format({ firstPartitionBytes: 1e9 });
    for (const partition of [0, 1]) await device.locate({ partition }).then(() => writeFiles(device));
    let count = 0;
    scene.before = () => count++ === at && resetUnheard(operator);
    const code = await codeOf(() => device.locate({ file: 3 }));
    scene.before = undefined;
    const found = count > at && code === "done" ? await device.position() : { partition: 1, file: 3 };
    expect([at, found]).toMatchObject([at, { partition: 1, file: 3 }]);
  }
});

describe.for([
  ["a reported reset", (operator) => operator.reset()],
  ["an unheard reset", resetUnheard],
])("after %s", ([, reset]) => {
  test.for([
    ["rewind", (tape) => tape.rewind()],
    ["locate", (tape) => tape.locate({ file: 2 })],
    ["spaceToEndOfData", (tape) => tape.spaceToEndOfData()],
  ])("%s ends in the partition that was in use", async ([, move]) => {
    const { device, operator } = await loneTape();
    await device.format({ firstPartitionBytes: 1e9 });
    for (const partition of [0, 1]) await device.locate({ partition }).then(() => writeFiles(device));
    await reset(operator);
    await move(device);
    expect(await device.position()).toMatchObject({ partition: 1 });
  });
});

test("a new handle's relative move fails after a reset, but not once a cartridge has been loaded since", async () => {
  const { operator } = await loneTape();
  operator.reset();
  const tape = await foreign(operator);
  expect(await codeOf(() => tape.space(1, "filemarks"))).toBe("POSITION_LOST");
  expect(await codeOf(() => tape.write(Buffer.from("z1")))).toBe("POSITION_LOST");
  expect(await contentsOf(tape)).toBe(FILES);
  operator.reset();
  operator.insert(operator.remove());
  expect(await (await foreign(operator)).space(1, "filemarks")).toEqual({});
});

describe.for([
  ["qualify", (devices, cartridge) => qualify(devices, { overwrite: true, cartridge, limitBytes: 30_000 })],
  [
    "validate",
    (devices, cartridge) =>
      validate(devices, { level: "destructive", cartridge, only: ["ssc.records", "ssc.filemark"] }),
  ],
])("%s does not write to a cartridge that is swapped in", ([, check]) => {
  const SCRATCH = { barcode: "SCR001L8" };

  const DRIVES = [
    ["a lone drive", { type: "tape", maxTransferBytes: 10_240, ...SCRATCH }, "unit"],
    [
      "a library",
      { type: "library", drives: [{ type: "tape", maxTransferBytes: 10_240 }], cartridges: [SCRATCH] },
      "drive0",
    ],
  ];

  test.for(DRIVES.flatMap((each) => [false, true].map((isUnheard) => [isUnheard, ...each])))(
    "unheard: %s, in %s",
    async ([isUnheard, , description, name]) => {
      async function run(swapAt) {
        const { rig, device: unit } = await simulated(description);
        const scene = await watchDrive(rig, name, TAPE_WRITES);
        let count = 0;
        let hasSwapped = false;
        scene.before = async (cdb) => {
          // No check can come between an unheard swap and the write that it precedes.
          if (count++ !== swapAt || (isUnheard && TAPE_WRITES.includes(cdb[0]))) return;
          hasSwapped = (await codeOf(() => swap(scene.operator, { barcode: "KEEP01L8" }))) === "done";
          if (isUnheard) await (await foreign(scene.operator)).testUnitReady();
          scene.writes.length = 0;
        };
        await check(name === "unit" ? [scene.device] : [unit, scene.device], SCRATCH.barcode);
        return { count, hasSwapped, writes: scene.writes };
      }
      const { count, writes } = await run();
      expect(writes).not.toEqual([]);
      for (let at = 0; at < count; at++) {
        const found = await run(at);
        if (found.hasSwapped) expect([at, found.writes]).toEqual([at, []]);
      }
    },
  );
});
