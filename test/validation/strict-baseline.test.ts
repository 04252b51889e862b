import { formatReport, validate } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { connect } from "../support/devices.js";

const ONLY = { only: ["spc.mode", "spc.vpd"] };

async function bench(devices) {
  const rig = createRig({ devices });
  const open = Object.fromEntries(
    await Promise.all(rig.names.map(async (name) => [name, (await connect(rig, name)).device])),
  );
  const check = async (names, options) =>
    JSON.parse(
      JSON.stringify(
        await validate(
          names.map((name) => open[name]),
          { ...ONLY, ...options },
        ),
      ),
    );
  return { rig, open, check };
}

const lastLine = async (report) => (await formatReport(report, "text")).split("\n").at(-1);

test("a baseline with nothing in common fails, in every output", async () => {
  const { check } = await bench({ disk: { type: "disk" }, tape: { type: "tape" } });
  const baseline = await check(["disk"]);
  for (const report of [await check(["tape"], { baseline }), await check(["disk"], { baseline, only: ["sbc"] })]) {
    expect([report.ok, await lastLine(report)]).toEqual([false, expect.stringMatching(/^FAILED/)]);
    expect(await formatReport(report, "junit")).toMatch(/failures="1"[^]*nothing was compared/);
  }
});

test("a missing device is counted, and fails a strict run even if another stands in for it", async () => {
  const { check } = await bench({ a: { type: "disk" }, b: { type: "disk" }, c: { type: "disk" } });
  const baseline = await check(["a", "b"]);
  expect(await lastLine(await check(["b"], { baseline }))).toMatch(
    /^NO NEW FAILURES.*1 device of the baseline missing/,
  );
  expect((await check(["b"], { baseline, strictBaseline: true })).ok).toBe(false);
  expect((await check(["b", "a"], { baseline, strictBaseline: true })).ok).toBe(true);
  expect((await check(["c"], { baseline: await check(["a"]), strictBaseline: true })).baseline.failures).toMatchObject([
    { reason: /is missing/ },
  ]);
});

test("changed fields are listed, and only a saved one fails a strict run", async () => {
  const { check, open } = await bench({ disk: { type: "disk" } });
  const baseline = await check(["disk"]);
  const noWriteCache = (page) => void (page[2] &= ~4);
  const change = { page: "mode page 08h (Caching)", field: "writeCache", before: "true", after: "false" };
  await open.disk.changeModePage(8, noWriteCache);
  expect(await check(["disk"], { baseline, strictBaseline: true })).toMatchObject({
    ok: true,
    baseline: { fields: [{ ...change, list: "mode" }] },
  });
  await open.disk.changeModePage(8, noWriteCache, { save: true });
  expect((await check(["disk"], { baseline })).ok).toBe(true);
  expect(await check(["disk"], { baseline, strictBaseline: true })).toMatchObject({
    ok: false,
    devices: [{ verdict: "fail", reasons: [expect.stringContaining("writeCache")] }],
  });
  const slower = await (await bench({ disk: { type: "disk", rotationRate: 5400 } })).check(["disk"], { baseline });
  expect(slower.baseline.fields).toMatchObject([
    { list: "vpd", page: expect.stringContaining("B1h"), before: "7200", after: "5400" },
  ]);
  delete baseline.devices[0].pages;
  expect((await check(["disk"], { baseline, strictBaseline: true })).baseline.failures[0].reason).toContain(
    "take a new one",
  );
});

test("on a shelf, firmware comes before latency, which is said once", async () => {
  const names = Array.from({ length: 24 }, (_, bay) => `d${bay}`);
  const { check, rig } = await bench(Object.fromEntries(names.map((name) => [name, { type: "disk" }])));
  const baseline = await check(names);
  for (const { latency } of baseline.devices) for (const each of latency) each.p50 = 5000;
  for (const name of names.slice(0, 3)) rig.device(name).updateFirmware("0002");
  const text = (await formatReport(await check(names, { baseline }), "text")).split("Since the baseline")[1];
  expect(text.match(/firmware|median latency/g)).toEqual(["firmware", "firmware", "firmware", "median latency"]);
});
