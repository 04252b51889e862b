import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "scsi-bridge";
import { openTestBench } from "scsi-bridge/testing";
import { describe, expect, test } from "vitest";
import { benchOf, servedRig } from "../support/benches.js";
import { opened } from "../support/devices.js";
import { codeOf } from "../support/methods.js";
import { ROOT, scratch } from "../support/processes.js";
import { DEVICES, PROGRAMS, RESULTS } from "./programs.js";

async function run(work, options, devices = DEVICES) {
  await using bench = await openTestBench(devices, options);
  return await work(bench);
}

async function recorded(work, devices) {
  const record = join(scratch(), "trace.jsonl");
  return { result: await run(work, { record }, devices), replay: record };
}

describe.for(Object.keys(PROGRAMS))("%s", (name) => {
  const PAUSES = [1, 7, Infinity];

  test.for(PAUSES)("is recorded with pauses of %s ms, and replays with any", async (recordedPause) => {
    const { result, replay } = await recorded((bench) => PROGRAMS[name](bench, recordedPause));
    const replayed = await Promise.all(PAUSES.map((pause) => run((bench) => PROGRAMS[name](bench, pause), { replay })));
    expect([result, ...replayed]).toEqual(Array(4).fill(RESULTS[name]));
  });

  test("replays from its stored recording of version 1", async () => {
    const replay = join(ROOT, `test/fixtures/bench-v1/${name}.jsonl`);
    expect(await run((bench) => PROGRAMS[name](bench, 7), { replay })).toEqual(RESULTS[name]);
  });
});

test("a change that came by itself is reached by a program that polls less often", async () => {
  const { url, operator } = await servedRig({ type: "tape", empty: true });
  const devices = { tape: { address: url } };
  async function pollsUntilReady({ devices: { tape } }, pauseMs) {
    let polls = 1;
    for (; !(await tape.testUnitReady()).ready; polls++) await sleep(pauseMs);
    return polls;
  }
  const { result, replay } = await recorded(async (bench) => {
    for (let polls = 0; polls < 100; polls++) await bench.devices.tape.testUnitReady();
    operator.insert();
    return 100 + (await pollsUntilReady(bench, 0));
  }, devices);
  expect(result).toBe(101);
  expect(await run((bench) => pollsUntilReady(bench, 200), { replay }, devices)).toBeLessThan(50);
});

describe("what moves, sets or writes", () => {
  const block = (fill) => Buffer.alloc(512, fill);
  async function original({ devices: { disk, changer } }) {
    await disk.read(1, 1);
    await disk.write(1, block(1));
    await disk.lock();
    await changer.transfer(1, 3);
  }

  test.for([
    ["other data", ({ disk }) => disk.write(1, block(2))],
    ["another block", ({ disk }) => disk.write(2, block(1))],
    ["another order", ({ disk }) => disk.lock()],
    ["a write too many", ({ disk }) => disk.write(1, block(1)).then(() => disk.write(1, block(1)))],
    ["another move", ({ changer }) => changer.transfer(2, 3)],
    ["blocks that were never read", ({ disk }) => disk.read(2, 1)],
    ["blocks that have been written since", ({ disk }) => disk.write(1, block(1)).then(() => disk.read(1, 1))],
  ])("is refused with %s, and the bench fails even if that is caught", async ([, work]) => {
    const bench = await openTestBench(DEVICES, { replay: (await recorded(original)).replay });
    expect([await codeOf(() => work(bench.devices)), await codeOf(bench.close)]).toEqual([
      "REPLAY_MISMATCH",
      "REPLAY_MISMATCH",
    ]);
  });

  test("may not be left out, nor an operator's step added", async () => {
    const { replay } = await recorded(original);
    const bench = await openTestBench(DEVICES, { replay });
    expect(await codeOf(() => bench.operator("disk").remove())).toBe("REPLAY_MISMATCH");
    await expect(bench.close()).rejects.toThrow(/MOVE MEDIUM .* was never sent/);
  });
});

test.for([
  ["fault", ({ inject }) => inject("disk", { match: "WRITE", status: 8 })],
  ["operator's step", ({ operator }) => operator("changer").openDoor()],
])("a recorded %s may not be left out", async ([, step]) => {
  const { replay } = await recorded(step);
  await expect(run(() => {}, { replay })).rejects.toThrow(/the recorded step .* was never taken/);
});

test("a bench replays a trace of `open`, and `open` a device of a bench", async () => {
  const record = join(scratch(), "trace.jsonl");
  const disk = await open("sim:disk", { record });
  for (let polls = 0; polls < 5; polls++) await disk.testUnitReady();
  await disk.close();
  const { devices } = await benchOf({ disk: {} }, { replay: record });
  for (let polls = 0; polls < 9; polls++) expect((await devices.disk.testUnitReady()).ready).toBe(true);

  const { replay } = await recorded((bench) => bench.devices.disk.capacity());
  expect((await (await opened(`replay:${replay}#disk`)).capacity()).blocks).toBe(64);
});
