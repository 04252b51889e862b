// qualify is killed at random moments and continued. It has to end with the verdict of a run that nothing disturbed.
import fc from "fast-check";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { burnIn, fastTime } from "../support/burn-in.js";
import { cliJson, scratch, startCli } from "../support/processes.js";
import { shelfRig } from "../support/shelf.js";

const SEED = Number(process.env.SWEEP_SEED ?? 32);
const DISK = { type: "disk", blocks: 400, maxTransferBytes: 4096 };
const [WRITE, FLUSH] = [0x2a, 0x35];

/** After `limit` commands the power fails: the checkpoint stays as it is then, and the cached writes are lost. */
async function untilPowerFails(operators, options, limit, passTime) {
  const cached = [];
  let saved;
  const result = await burnIn(operators, options, async (command, next, stop) => {
    passTime();
    if (limit-- === 0) saved = existsSync(options.checkpoint) ? readFileSync(options.checkpoint) : "";
    if (saved !== undefined && limit < 0 && command.cdb[0] !== 0x12)
      return (stop(), { status: 0, transferred: command.dataOut?.length ?? 0 });
    if (command.cdb[0] === FLUSH) for (const write of cached.splice(0)) await write();
    if (command.cdb[0] !== WRITE) return next();
    const copy = { ...command, dataOut: Buffer.from(command.dataOut) };
    cached.push(() => operators[0].transport().execute(copy));
    return { status: 0, transferred: copy.dataOut.length };
  });
  if (saved !== undefined) writeFileSync(options.checkpoint, saved);
  return result;
}

test.for([
  ["a sound disk", DISK, "pass"],
  ["a disk that drops a write", { ...DISK, faults: { dropsWrites: [333] } }, "fail"],
  ["a disk that flips a bit", { ...DISK, faults: { flipsBit: [7] } }, "fail"],
  ["a disk that is smaller than it claims", { ...DISK, faults: { realBlocks: 392 } }, "fail"],
  ["a tape", { type: "tape", maxTransferBytes: 4096 }, "pass"],
])("%s gets its verdict, whenever the power fails", async ([, unit, verdict]) => {
  const passTime = fastTime(2500);
  await fc.assert(
    fc.asyncProperty(fc.array(fc.nat(250), { minLength: 1, maxLength: 3 }), async (limits) => {
      const operator = createRig({ devices: { unit } }).device();
      const options = { overwrite: true, passes: 2, limitBytes: 400 * 512, checkpoint: join(scratch(), "c.json") };
      for (const limit of limits) {
        await untilPowerFails([operator], options, limit, passTime);
        operator.reset();
      }
      const last = await untilPowerFails([operator], options, Infinity, passTime);
      expect([last.verdict, last.report.devices.length], last.reasons).toEqual([verdict, 1]);
      if (verdict === "pass")
        expect(last.report.checks.map(({ detail }) => detail).join()).toMatch(/0.41 MB (written and )?compared/);
    }),
    { seed: SEED, numRuns: process.env.SWEEP_ALL ? 500 : 15, unbiased: true, endOnFailure: true },
  );
});

test("the command is continued after SIGKILL at random moments, with its disks in another order", async () => {
  const folder = scratch();
  const slow = { blocks: 800, maxTransferBytes: 4096, timing: { transfer: 8 } };
  const rig = { ...shelfRig([slow, { ...slow, faults: { flipsBit: [20] } }, { ...slow, bus: "sata" }]), clock: "real" };
  writeFileSync(join(folder, "rig.json"), JSON.stringify(rig));
  const names = ["d0", "d1", "d2", "shelf"];
  const command = () =>
    `--state ${folder} qualify ${names
      .reverse()
      .map((name) => `sim:${folder}/rig.json#${name}`)
      .join(" ")} --overwrite --passes 2 --self-test none --checkpoint ${folder}/c.json --destructive`;
  for (const ms of fc.sample(fc.integer({ min: 300, max: 1800 }), { seed: SEED, numRuns: 3, unbiased: true })) {
    const { child, done } = startCli(command());
    await delay(ms);
    child.kill("SIGKILL");
    await done;
  }
  const { devices } = (await cliJson(command())).json;
  expect(devices.map(({ verdict, bay }) => [verdict, bay])).toEqual([
    ["pass", 0],
    ["fail", 1],
    ["pass", 2],
    ["pass", undefined],
  ]);
});
