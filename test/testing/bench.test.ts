// "Hardware" here is the simulator behind its iSCSI server on loopback, which a bench cannot tell from a real device.
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig, ManualClock, rigAt, serve } from "scsi-bridge/simulator";
import { openTestBench } from "scsi-bridge/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { benchOf, onEveryBackend, servedRig } from "../support/benches.js";
import { pattern } from "../support/bytes.js";
import { contentsOf, LIBRARY, opened, writeFile } from "../support/devices.js";
import { codeOf } from "../support/methods.js";
import { scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const ABSENT = "/dev/no-such-drive";
const TAPE = { tape: { fallback: "sim:tape" } };
const WRITE_ERROR = { match: "WRITE", sense: { key: 3, asc: 0x0c, ascq: 0 } };

function withBackendVariable(value) {
  vi.stubEnv("SCSI_BRIDGE_BACKEND", value);
  onTestFinished(() => vi.unstubAllEnvs());
}

describe("the backend", () => {
  test("is the simulator without an address, on a rig that nothing else shares", async () => {
    const [one, two] = [await benchOf(TAPE), await benchOf({ tape: { address: "", fallback: "sim:tape" } })];
    await writeFile(one.devices.tape, "a1");
    const others = [two.devices.tape, await opened(rigAt("sim:tape").device().transport())];
    expect([one.backend, two.backend, ...(await Promise.all(others.map(contentsOf)))]).toEqual([
      "simulator",
      "simulator",
      "",
      "",
    ]);
  });

  test.for([
    ["built-ins", "sim:library", "sim:library#drive0"],
    ["a device's description", LIBRARY, "sim:changer#drive0"],
    [
      "a rig's description",
      { devices: { lib: { ...LIBRARY, drives: 1 } } },
      { devices: { lib: { ...LIBRARY, drives: 1 } } },
    ],
    ["a rig file", (file) => file, (file) => `${file.slice(4)}#drive0`],
  ])("joins a changer and its drive that are given as %s", async ([, ...fallbacks]) => {
    const file = rigFile({ lib: LIBRARY });
    const [changer, tape] = fallbacks.map((each) => (typeof each === "function" ? each(file) : each));
    const { devices } = await benchOf({
      changer: { fallback: changer, kind: "changer" },
      tape: { fallback: tape, kind: "tape" },
    });
    await devices.changer.load(1);
    expect(await devices.tape.testUnitReady()).toMatchObject({ ready: true });
  });

  test("never falls back for a device that is absent, unless it is told to simulate", async () => {
    const { url } = await servedRig({ type: "tape" });
    const devices = {
      there: { address: url, fallback: "sim:tape" },
      absent: { address: ABSENT, fallback: "sim:disk" },
    };
    const record = join(scratch(), "trace.jsonl");
    expect(await codeOf(() => openTestBench(devices, { record }))).toMatch(/DEVICE_NOT_FOUND|ADDON_UNAVAILABLE/);
    expect(existsSync(record)).toBe(false);
    expect((await benchOf(devices, { backend: "simulator" })).devices.there.backend).toBe("simulator");
    withBackendVariable("simulator");
    const logger = { trace() {}, debug() {}, warn: vi.fn() };
    expect((await benchOf({ absent: { ...devices.absent, logger } })).backend).toBe("simulator");
    expect(logger.warn).toHaveBeenCalledWith(expect.anything(), expect.stringContaining(`${ABSENT} is not opened`));
  });

  test("is never simulated or replayed where SCSI_BRIDGE_BACKEND says hardware", async () => {
    withBackendVariable("hardware");
    await expect(openTestBench(TAPE)).rejects.toThrow("SCSI_BRIDGE_BACKEND is hardware, but there is no address");
    await expect(openTestBench(TAPE, { replay: "any.jsonl" })).rejects.toThrow("is not replayed");
  });

  test.for([
    [{ a: { address: ABSENT }, b: { fallback: "sim:tape" } }, {}, /a is real.*no address of hardware for b/],
    [{ a: { address: ABSENT }, b: { address: "sim:tape" } }, {}, /all real or all simulated/],
    [{ a: {} }, {}, /a has no fallback/],
    [{ a: "sim:tape" }, {}, /a is given as \{ address, fallback \}/],
    [{ a: { fallback: "/dev/nst0" } }, {}, /a fallback is a sim: address/],
    [{ a: { fallback: { type: "tap" } } }, {}, /type/],
    [{ a: { fallback: "sim:tape", destrutive: true } }, {}, /no option "destrutive"/],
    [{ a: { fallback: "sim:tape", record: "x" } }, {}, /recorded whole/],
    [{}, {}, /takes its devices by name/],
    [TAPE, { backend: "sim" }, /backend must be/],
    [TAPE, { backend: "replay" }, /name the recording/],
    [TAPE, { record: "a", replay: "b" }, /not both/],
    [TAPE, { clock: {} }, /now and sleep/],
  ])("%j with %j is refused", async ([devices, options, message]) => {
    await expect(openTestBench(devices, options)).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(message),
    });
  });

  test("a recording never overwrites a file, nor adds to another bench's", async () => {
    const [record, other] = ["trace.jsonl", "other"].map((name) => join(scratch(), name));
    await (await openTestBench(TAPE, { record })).close();
    writeFileSync(other, "mine");
    for (const file of [record, other])
      expect(await codeOf(() => openTestBench(TAPE, { record: file }))).toBe("INVALID_FILE");
  });

  test("the guard refuses on hardware, and again in the replay", async () => {
    const write = ({ devices }) => codeOf(() => devices.unit.write(pattern(512)));
    expect(await onEveryBackend({ type: "tape" }, write, { destructive: undefined })).toEqual({
      simulator: "done",
      hardware: "DESTRUCTIVE_REFUSED",
      replay: "DESTRUCTIVE_REFUSED",
    });
  });
});

const everywhere = (result) => ({ simulator: result, hardware: result, replay: result });

describe("inject", () => {
  test.for([
    [WRITE_ERROR, ["CHECK_CONDITION", "done"], "b1"],
    [{ ...WRITE_ERROR, nth: 2 }, ["done", "CHECK_CONDITION"], ""],
    [{ match: 0x0a, status: 8, times: 2 }, ["done", "done"], "b1"],
    [{ match: (cdb) => cdb[0] === 0x0a, transport: "timeout", times: Infinity }, ["TIMEOUT", "TIMEOUT"], ""],
    [{ match: "WRITE", transport: "failure", afterRunning: true, nth: 2 }, ["done", "TRANSPORT_FAILED"], "b1"],
  ])("%o has one result on every backend", async ([fault, codes, contents]) => {
    async function work({ inject, devices: { unit } }) {
      const withdraw = inject("unit", fault);
      const found = [];
      for (const record of ["a1", "b1"])
        found.push(await codeOf(() => unit.rewind().then(() => unit.write(Buffer.from(record)))));
      withdraw();
      return [found, (await contentsOf(unit)).replace("a1", "")];
    }
    expect(await onEveryBackend({ type: "tape" }, work)).toEqual(everywhere([codes, contents]));
  });

  test.for([{ status: 8 }, { sense: { key: 6, asc: 0x2a, ascq: 0x10 } }, { sense: { key: 2, asc: 4, ascq: 1 } }])(
    "on hardware, a write that ran and is answered with %j reaches the drive once",
    async (answer) => {
      const { url, operator } = await servedRig({ type: "tape" });
      const bench = await benchOf({ tape: { address: url, destructive: true } });
      bench.inject("tape", { match: "WRITE", afterRunning: true, times: 2, ...answer });
      await codeOf(() => bench.devices.tape.write(Buffer.from("a1")));
      await bench.close().catch(() => {});
      expect(await contentsOf(await opened(operator.transport()))).toBe("a1");
    },
  );

  test.for([{ status: 8 }, { status: 0x28 }])(
    "a write that ran and is answered with %j is one record on every backend",
    async (answer) => {
      async function work({ inject, devices: { unit } }) {
        inject("unit", { match: "WRITE", afterRunning: true, ...answer });
        await unit.write(Buffer.from("a1"));
        return (await unit.position()).block;
      }
      expect(await onEveryBackend({ type: "tape" }, work)).toEqual(everywhere(1));
    },
  );

  test("a later call that writes the same again reaches the device", async () => {
    async function work({ inject, devices: { unit } }) {
      await unit.capacity();
      inject("unit", { match: "WRITE", afterRunning: true, sense: { key: 6, asc: 0x28, ascq: 0 } });
      const write = () => codeOf(() => unit.write(3, pattern(512)));
      const found = [await write()];
      swap();
      return [...found, await write(), pattern(512).equals(await unit.read(3, 1))];
    }
    const { url, operator } = await servedRig({ type: "mo" });
    const swap = () => (operator.remove(), operator.insert());
    expect(await work(await benchOf({ unit: { address: url, destructive: true } }))).toEqual([
      "CHECK_CONDITION",
      "done",
      true,
    ]);
  });

  test("a write that ran is not sent again in another form", async () => {
    const { url, operator } = await servedRig({ type: "disk" });
    const { inject, devices } = await benchOf({ disk: { address: url, destructive: true } });
    operator.inject({ match: "WRITE", nth: 2, sense: { key: 3, asc: 0x0c, ascq: 0 } });
    inject("disk", { match: "WRITE", afterRunning: true, sense: { key: 5, asc: 0x20, ascq: 0 } });
    expect(await codeOf(() => devices.disk.write(3, pattern(512)))).toBe("done");
  });

  test("a real swap whose report a fault has replaced still stops the next write", async () => {
    const { url, operator } = await servedRig({ type: "mo" });
    const { inject, devices } = await benchOf({ mo: { address: url, destructive: true } });
    await devices.mo.write(3, pattern(512));
    operator.remove();
    operator.insert();
    inject("mo", { match: "WRITE", afterRunning: true, status: 8 });
    inject("mo", { match: "TEST UNIT READY", afterRunning: true, status: 8 });
    await devices.mo.watch().started;
    expect(await codeOf(() => devices.mo.write(3, pattern(512)))).toBe("CHECK_CONDITION");
  });

  test("does not stand in for the operator", async () => {
    const { url } = await servedRig({ type: "tape" });
    const { inject, operator } = await benchOf({ tape: { address: url, readyTimeoutMs: 50 } }, { onOperator() {} });
    inject("tape", { match: "TEST UNIT READY", times: Infinity, sense: { key: 2, asc: 0x3a, ascq: 0 } });
    expect(await codeOf(() => operator("tape").remove())).toBe("TIMEOUT");
  });

  test("a misspelt command or device is refused on every backend", async () => {
    const work = ({ inject }) =>
      Promise.all([
        codeOf(() => inject("unit", { match: "WRIT", status: 8 })),
        codeOf(() => inject("tap", WRITE_ERROR)),
      ]);
    expect(await onEveryBackend({ type: "tape" }, work)).toEqual(everywhere(["INVALID_ARGUMENT", "INVALID_ARGUMENT"]));
  });
});

describe("the operator", () => {
  /** A person who needs a moment after saying yes. */
  const byHand = (operator, { action, slot, medium, on }) =>
    void setTimeout(() => operator[action](...[slot, medium, on].filter((each) => each !== undefined)), 30);

  test("works a drive alike on every backend, and a write after the swap is refused", async () => {
    async function work({ operator, devices: { unit } }) {
      const state = async () => (await unit.testUnitReady()).state;
      const write = () => codeOf(() => unit.write(0, pattern(512)));
      const found = [await write(), await codeOf(() => operator("unit").insert())];
      await operator("unit").remove();
      await operator("unit").insert();
      found.push(await write(), await write());
      await operator("unit").setWriteProtected(true);
      found.push(await unit.isWriteProtected());
      await operator("unit").remove();
      return [...found, await state()];
    }
    const results = await onEveryBackend({ type: "mo", blocks: 64 }, work, {}, byHand);
    expect(results).toEqual(everywhere(["done", "INVALID_ARGUMENT", "CHECK_CONDITION", "done", true, "noMedium"]));
  });

  test("works a changer alike on every backend, as a watch shows", async () => {
    async function work({ operator, devices: { unit } }) {
      const events = unit.watch({ intervalMs: 5 });
      const next = async () => (await events.next()).value.type;
      await operator("unit").openDoor();
      const found = [await next()];
      await operator("unit").remove(1);
      await operator("unit").closeDoor();
      found.push(await next(), await next());
      await operator("unit").insert(7, { barcode: "NEW001L8" });
      found.push(await next(), (await operator("unit").remove(7)).barcode);
      return [...found, (await unit.inventory()).slots.map(({ full }) => Number(full)).join("")];
    }
    expect(await onEveryBackend(LIBRARY, work, {}, byHand)).toEqual(
      everywhere(["doorOpened", "doorClosed", "inventoryChanged", "inventoryChanged", "NEW001L8", "011000"]),
    );
  });

  test("is missed on hardware without onOperator, and in the replay of that run", async () => {
    const work = ({ operator }) => codeOf(() => operator("unit").remove());
    expect(await onEveryBackend({ type: "tape" }, work)).toEqual({
      simulator: "done",
      hardware: "NO_OPERATOR",
      replay: "NO_OPERATOR",
    });
  });

  test("who says yes and does nothing is not believed", async () => {
    const { url } = await servedRig({ type: "tape" });
    const onOperator = vi.fn();
    const bench = await benchOf({ tape: { address: url, readyTimeoutMs: 50 } }, { onOperator });
    await expect(bench.operator("tape").remove()).rejects.toMatchObject({ code: "TIMEOUT" });
    expect(onOperator.mock.calls).toMatchObject([
      [{ name: "tape", action: "remove", message: `Take the medium out of tape (${url}).` }],
    ]);
  });

  test("carries a medium and its data from one fallback to another", async () => {
    const bench = await benchOf({ ...TAPE, other: { fallback: { type: "tape", empty: true } } });
    await writeFile(bench.devices.tape, "a1");
    await bench.operator("other").insert(await bench.operator("tape").remove());
    expect(await contentsOf(bench.devices.other)).toBe("a1 |");
  });
});

describe("with a clock", () => {
  test("a load into an attached drive has ended once its time has passed", async () => {
    const clock = new ManualClock();
    const { devices } = await benchOf(
      { changer: { fallback: "sim:library" }, tape: { fallback: "sim:library#drive0" } },
      { clock },
    );
    await devices.changer.attachDrive(devices.tape);
    const loaded = vi.fn();
    void devices.changer.load(1).then(loaded);
    await clock.advance(34_000);
    expect(loaded).not.toHaveBeenCalled();
    await clock.advance(3000);
    expect(loaded).toHaveBeenCalled();
  });

  test("a timeout of five minutes comes after five minutes of that clock, also in a replay", async () => {
    const record = join(scratch(), "trace.jsonl");
    for (const options of [{ record }, { replay: record }]) {
      const clock = new ManualClock();
      await using bench = await openTestBench({ disk: { fallback: "sim:disk" } }, { clock, ...options });
      bench.inject("disk", { match: "TEST UNIT READY", times: Infinity, sense: { key: 2, asc: 4, ascq: 1 } });
      const failed = vi.fn();
      bench.devices.disk.waitUntilReady().catch(failed);
      await clock.advance(299_000);
      expect(failed).not.toHaveBeenCalled();
      await clock.advance(3000);
      expect(failed.mock.calls).toMatchObject([[{ sense: { asc: 4, ascq: 1 } }]]);
    }
  });
});

test("benches, rigs, servers and drivers close with `await using`", async () => {
  const left = {};
  {
    await using bench = await openTestBench(TAPE);
    await using rig = createRig({ devices: { disk: { type: "disk" } } });
    await using server = await serve(rig, { port: 0 });
    await using driver = new ScsiDriver();
    await driver.attach(bench.devices.tape, { watchMs: 1 });
    Object.assign(left, { bench, rig, url: server.units[0].url, driver });
  }
  expect(left.driver.host.devices()).toEqual([]);
  expect(await codeOf(() => left.bench.devices.tape.rewind())).toBe("CLOSED");
  expect(await codeOf(() => opened(left.url))).toBe("DEVICE_NOT_FOUND");
  expect(await codeOf(async () => (await opened(left.rig.device().transport())).read(0, 1))).toBe("CLOSED");
});
