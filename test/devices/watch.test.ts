import { PassThrough, Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { backup } from "scsi-bridge";
import { createRig, ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { bytes, pattern } from "../support/bytes.js";
import { AUTOLOADER, connect, contentsOf, foreign, LIBRARY, simulated, writeFile } from "../support/devices.js";
import { watching } from "../support/events.js";
import { codeOf } from "../support/methods.js";

const watched = async (unit) => ({ ...unit, ...(await watching(unit.device, () => unit.withOpcode(0).length)) });
const swap = (operator) => (operator.remove(), operator.insert());

const DRIVES = [{ type: "tape" }, { type: "mo", blocks: 64 }, { type: "disk", removable: true, blocks: 64 }];

describe.for(DRIVES)("a $type", (description) => {
  test.for([undefined, 1, 2, 3])("reports each change once, with the seed %s", async (realistic) => {
    const rig = createRig({ realistic, devices: { unit: { ...description, quirks: ["attentionsAtStart"] } } });
    const { operator, polled, ended } = await watched(await connect(rig, "unit"));
    const steps = [
      [() => {}, []],
      [() => operator.remove(), ["mediumRemoved"]],
      [() => operator.insert(), ["mediumInserted"]],
      [() => swap(operator), ["mediumChanged"]],
      [() => operator.reset(), ["reset"]],
      [() => operator.remove(), ["mediumRemoved"]],
      [() => (operator.insert(), operator.remove()), ["mediumInserted", "mediumRemoved"]],
      [() => operator.unplug(), ["gone"]],
    ];
    for (const [change, events] of steps) {
      change();
      expect([String(change), [...(await polled()), ...(await polled())]]).toEqual([String(change), events]);
    }
    await ended;
  });

  test("reports a change that another call or handle heard first, and its own eject", async () => {
    const { rig, device, operator } = await simulated(description);
    const other = (await connect(rig, "unit")).device;
    const { events } = await watching(device, () => 0, 60_000);
    swap(operator);
    await other.testUnitReady();
    operator.reset();
    await device.requestSense();
    await device.eject();
    await device.testUnitReady();
    await sleep(1);
    expect(events).toEqual(["mediumChanged", "reset", "mediumRemoved"]);
  });

  test("takes nothing from our own calls, which end as they do unwatched", async () => {
    const write = (device) => (device.kind === "tape" ? device.write(pattern(512)) : device.write(0, pattern(512)));
    const raw = async (device) => (await device.execute({ cdb: bytes("00 00 00 00 00 00") })).sense?.[12];
    const deferred = { match: 0, sense: { key: 3, asc: 0x0c, ascq: 0, deferred: true } };
    for (const change of [swap, (operator) => operator.reset(), (operator) => operator.inject(deferred)]) {
      for (const call of [(device) => codeOf(() => write(device)), raw]) {
        const results = [];
        for (const isWatched of [false, true]) {
          const unit = await simulated(description);
          await write(unit.device);
          const watch = isWatched && (await watched(unit));
          change(unit.operator);
          if (watch) await watch.polled();
          results.push(await call(unit.device));
        }
        // Unwatched, the injected deferred error meets only a TEST UNIT READY.
        if (results[0] !== "done") expect(results[1]).toEqual(results[0]);
        expect(results[1]).toBeOneOf(["POSITION_LOST", "CHECK_CONDITION", 0x28, 0x29, 0x0c]);
      }
    }
  });
});

test("a stopped disk is sent nothing but TEST UNIT READY, and has not lost its medium", async () => {
  const unit = await simulated({ type: "disk", quirks: ["needsStartAfterStop"] });
  const { polled } = await watched(unit);
  await unit.device.stop();
  unit.sent.length = 0;
  expect(await polled()).toEqual([]);
  expect(new Set(unit.sent.map(({ opcode }) => opcode))).toEqual(new Set([0]));
});

test("a stream and a job are not polled, and a job's operator can wait for a cartridge", async () => {
  const unit = await simulated({ type: "tape", capacityBytes: 12_000, earlyWarningBytes: 2500 });
  const { device, operator, sent } = unit;
  await watched(unit);
  const stream = device.createWriteStream({ blockSize: 2 });
  await new Promise((written) => stream.write("a1", written));
  sent.length = 0;
  await sleep(30);
  expect(sent).toEqual([]);
  await finished(stream.end());
  expect(await contentsOf(device)).toBe("a1 |");

  async function nextCartridge() {
    const events = device.watch({ intervalMs: 1 });
    await events.started;
    setTimeout(() => (operator.remove(), operator.insert({ barcode: "NEXT01L8" })), 5);
    for await (const { type } of events) if (type === "mediumInserted") return true;
  }
  const source = new PassThrough().end(pattern(15_000));
  const { manifest } = await backup(device, source, { blockSize: 1000, append: true, nextCartridge });
  expect(manifest.parts.at(-1).barcode).toBe("NEXT01L8");
});

describe("a changer", () => {
  test("reports its door and its inventory, whoever has changed them", async () => {
    const { device, operator, polled } = await watched(await simulated(LIBRARY));
    const other = await foreign(operator);
    const steps = [
      [() => operator.openDoor(), ["doorOpened"]],
      [() => (operator.remove(1), operator.closeDoor()), ["doorClosed", "inventoryChanged"]],
      [() => (operator.openDoor(), operator.closeDoor()), ["doorOpened", "doorClosed"]],
      [() => operator.insert(7, { barcode: "NEW001L8" }), ["inventoryChanged"]],
      [() => (operator.remove(7), operator.insert(7, { barcode: "NEW002L8" })), ["inventoryChanged"]],
      [() => other.transfer(2, 5), ["inventoryChanged"]],
      [() => Promise.all([device.load(3), device.unload()]), ["inventoryChanged", "inventoryChanged"]],
      [() => device.exchange(3, 5), ["inventoryChanged"]],
      [() => device.initialize(), []],
      [() => operator.reset(), ["reset"]],
    ];
    for (const [change, events] of steps) {
      await change();
      expect([String(change), await polled()]).toEqual([String(change), events]);
    }
  });

  test("reports a move once, at whichever command of a poll it happens", async () => {
    for (let at = 0; at < 6; at++) {
      const foreigner = {};
      let count = 0;
      const alter = async (_, next) => (
        foreigner.changer && count++ === at && (await foreigner.changer.load(1)),
        next()
      );
      const { operator, polled } = await watched(await simulated(LIBRARY, { alter }));
      foreigner.changer = await foreign(operator);
      expect([at, await polled()]).toEqual([at, ["inventoryChanged"]]);
    }
  });

  test.for([0x18, 0x83, 0x84, 0x85])("knows an open door by 2/04/%i", async (ascq) => {
    const { device, operator, polled } = await watched(await simulated(LIBRARY));
    operator.inject({ times: Infinity, sense: { key: 2, asc: 4, ascq } });
    expect(await polled()).toEqual(["doorOpened"]);
    await expect(device.load(1)).rejects.toThrow("close the changer's door");
  });

  test("does not take a slot that it has not looked into for an empty one", async () => {
    const { device, operator, polled } = await watched(await simulated({ ...LIBRARY, quirks: ["needsInventory"] }));
    const steps = [
      [() => device.initialize(), []],
      [() => operator.reset(), ["reset"]],
      [() => device.initialize(), []],
      [() => (operator.openDoor(), operator.remove(1), operator.closeDoor()), ["doorOpened", "doorClosed"]],
      [() => device.initialize(), ["inventoryChanged"]],
    ];
    for (const [change, events] of steps) {
      await change();
      expect([String(change), [...(await polled()), ...(await polled())]]).toEqual([String(change), events]);
    }
  });

  test("reports a magazine that leaves and comes back", async () => {
    const { operator, polled } = await watched(await simulated(AUTOLOADER));
    operator.removeMagazine();
    expect(await polled()).toEqual(["inventoryChanged"]);
    operator.insertMagazine();
    expect(await polled()).toEqual(["inventoryChanged"]);
  });

  test.for([undefined, 1, 2, 3, 4])(
    "and its drive report a job's load and unload, with the seed %s",
    async (realistic) => {
      const rig = createRig({ realistic, devices: { unit: LIBRARY } });
      const [changer, drive] = [await watched(await connect(rig, "unit")), await watched(await connect(rig, "drive0"))];
      await drive.polled();
      await backup(drive.device, Readable.from(["a1"]), {
        changer: changer.device,
        cartridges: ["T00002L8"],
        append: true,
      });
      expect([await changer.polled(), await drive.polled()]).toEqual([
        ["inventoryChanged", "inventoryChanged"],
        ["mediumInserted", "mediumRemoved"],
      ]);
    },
  );
});

test("a watch ends with its signal, its handle or a break, and sends nothing afterwards", async () => {
  const { device, sent } = await simulated({ type: "tape" });
  await writeFile(device, "a1");
  const stop = new AbortController();
  const [aborted, left, closed] = [{ signal: stop.signal }, {}, {}].map((options) =>
    device.watch({ intervalMs: 1, ...options }),
  );
  const waiting = [aborted, left, closed].map((watch) => watch.next().catch(({ code }) => code));
  stop.abort();
  await left.return();
  await device.close();
  expect(await Promise.all(waiting)).toEqual(["ABORTED", { done: true }, { done: true }]);
  sent.length = 0;
  await sleep(20);
  expect(sent).toEqual([]);
});

test("the interval follows a test's clock", async () => {
  const clock = new ManualClock();
  const { device, operator } = await simulated({ type: "tape" }, { clock });
  const { events } = await watching(device, () => 0, 3_600_000);
  operator.remove();
  await clock.advance(3_599_000);
  expect(events).toEqual([]);
  await clock.advance(1000);
  expect(events).toEqual(["mediumRemoved"]);
});
