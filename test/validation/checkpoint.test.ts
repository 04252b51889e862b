import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createRig, ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { burnIn, fastTime, stopAt } from "../support/burn-in.js";
import { pattern } from "../support/bytes.js";
import { cartridges, foreign } from "../support/devices.js";
import { ROOT, scratch } from "../support/processes.js";

const [READ, WRITE, FLUSH, READ_TAPE, WRITE_TAPE, MOVE, DIAGNOSTIC] = [0x28, 0x2a, 0x35, 0x08, 0x0a, 0xa5, 0x1d];
/** It has 100 pieces of 8 blocks. */
const DISK = { type: "disk", blocks: 800, maxTransferBytes: 4096 };

function setUp(devices, options, clock) {
  const rig = createRig({ devices }, { clock });
  const checkpoint = join(scratch(), "checkpoint.json");
  const run = (onCommand, names = [rig.names[0]], more) =>
    burnIn(
      names.map((name) => rig.device(name)),
      { ...options, checkpoint, ...more },
      onCommand,
    );
  return { rig, checkpoint, run };
}

describe("a disk", () => {
  test("goes on after Ctrl-C in each phase, does everything once, and says that it was interrupted", async () => {
    const { run } = setUp({ disk: DISK }, { overwrite: true, passes: 2 });
    const runs = [await run(stopAt(WRITE, 40)), await run(stopAt(READ, 70)), await run(stopAt(WRITE, 10)), await run()];
    expect(runs.map(({ verdict }) => verdict)).toEqual(["incomplete", "incomplete", "incomplete", "pass"]);
    expect(runs.reduce((sum, { count }) => sum + count(WRITE), 0)).toBe(200);
    expect(runs[3].reasons).toContain("interrupted 3 times");
    expect(runs[3].report.checks[2].detail).toMatch(/0.819 MB written .* 0.819 MB compared/);
    expect(await run()).toMatchObject({ verdict: "pass", reasons: expect.stringContaining("had already ended") });
  });

  test("gets no credit for writes that were not flushed", async () => {
    const { run } = setUp({ disk: DISK }, { overwrite: true });
    const stop = stopAt(WRITE, 40);
    await run((command, ...rest) =>
      command.cdb[0] === FLUSH ? { status: 0x18, transferred: 0 } : stop(command, ...rest),
    );
    expect((await run()).count(WRITE)).toBe(100);
  });

  test("has lost under a minute at any moment", async () => {
    const { run, checkpoint } = setUp({ disk: DISK }, { overwrite: true });
    const passSecond = fastTime(1000);
    const lost = [];
    let done = 0;
    await run((command, next) => {
      if (![READ, WRITE].includes(command.cdb[0])) return next();
      const { phase, next: saved } = JSON.parse(readFileSync(checkpoint, "utf8")).devices[0].progress.surface;
      lost.push(done++ - saved - (phase === "read" ? 100 : 0));
      passSecond();
      return next();
    });
    expect([lost.length, Math.max(...lost) < 50]).toEqual([200, true]);
  });

  test("is found under another node, and a stranger at its node starts from nothing", async () => {
    const { run } = setUp({ a: DISK, b: DISK, c: DISK }, {});
    await run(stopAt(READ, 60), ["a"]);
    await run(stopAt(READ, 60), ["b"]);
    const { report, count } = await run(undefined, ["c", "a"]);
    expect(report.devices.map(({ verdict, reasons }) => [verdict, reasons.join()])).toEqual([
      ["pass", expect.stringContaining("not in the checkpoint")],
      ["pass", expect.stringContaining("interrupted once")],
      ["incomplete", expect.stringContaining("not in this run; it was last seen as node0")],
    ]);
    expect([report.ok, count(READ) > 100, count(READ) < 160]).toEqual([false, true, true]);
  });

  test("keeps a failure that does not come again, also when it is absent", async () => {
    const { run, rig } = setUp({ bad: DISK, other: DISK }, {});
    rig.device("bad").inject({ match: READ, sense: { key: 3, asc: 0x11, ascq: 0, information: 5 } });
    // The run is stopped before the block has been read again.
    const first = await run(stopAt(READ, 2));
    expect([first.verdict, first.surface.faults]).toEqual(["fail", [{ lba: 5, count: 1, kind: "unreadable" }]]);
    expect((await run(undefined, ["other"])).report.devices[1]).toMatchObject({
      verdict: "fail",
      reasons: expect.arrayContaining([expect.stringContaining("unreadable (5)")]),
    });
    expect(await run()).toMatchObject({ verdict: "fail", reasons: expect.stringContaining("worked when repeated") });
  });

  test("keeps a concern that has since gone, and counts growth from the first run", async () => {
    const { run, rig } = setUp({ disk: { ...DISK, health: { failurePredicted: true } } }, {});
    await run(stopAt(READ, 2));
    rig.drive().setHealth({ failurePredicted: false });
    rig.drive().growDefect(7);
    expect(await run()).toMatchObject({
      verdict: "fail",
      reasons: expect.stringMatching(/predicts its own failure.*in an earlier run/),
      wear: { grownDefects: 1, grew: { grownDefects: 1 } },
    });
  });

  test("fails if it has lost writes that it had flushed", async () => {
    const { run, rig } = setUp({ disk: DISK }, { overwrite: true });
    await run(stopAt(WRITE, 50));
    await (await foreign(rig.device())).write(100, pattern(512));
    expect(await run()).toMatchObject({ verdict: "fail", reasons: expect.stringContaining("block 100 holds no data") });
  });

  test("is not passed if its data has changed where it is not compared again", async () => {
    const { run, rig } = setUp({ disk: DISK }, { overwrite: true });
    await run();
    await (await foreign(rig.device())).write(400, pattern(512));
    for (const { verdict, reasons } of [await run(), await run()])
      expect([verdict, reasons]).toEqual(["incomplete", expect.stringContaining("changed while the run was stopped")]);
  });

  test.for([
    { sense: { key: 3, asc: 0x11, ascq: 0 } },
    { sense: { key: 3, asc: 0x11, ascq: 0 }, times: 16 },
    { sense: { key: 4, asc: 0x44, ascq: 0 } },
    { sense: { key: 1, asc: 0x18, ascq: 0 } },
    { transport: "timeout" },
  ])("fails for %j in the reads that check its pattern", async (fault) => {
    const { run, rig } = setUp({ disk: DISK }, { overwrite: true, maxWeakBlocks: 0 });
    await run(stopAt(WRITE, 50));
    rig.device().inject({ match: READ, ...fault });
    expect((await run()).verdict).toBe("fail");
  });

  test("with a placeholder for a serial number gets no credit", async () => {
    const { run } = setUp({ disk: { ...DISK, bus: "usb", serial: "000000000000" } }, {});
    await run();
    expect((await run()).count(READ)).toBe(100);
  });

  test("is not failed by a checkpoint that is older than its data", async () => {
    const { run, checkpoint } = setUp({ disk: DISK }, { overwrite: true, passes: 2 });
    await run(stopAt(READ, 10));
    const old = readFileSync(checkpoint);
    await run();
    writeFileSync(checkpoint, old);
    expect(await run()).toMatchObject({ verdict: "pass", reasons: expect.stringContaining("older than the data") });
  });

  test.for([
    [{ overwrite: true }, WRITE, { blocks: 800 }, "does not hold what was written"],
    [{ overwrite: true }, WRITE, { blocks: 808 }, "another medium, with 808 blocks"],
    [{}, READ, { blocks: 800 }, "cannot be told from another"],
  ])("with %j gets no credit on another medium", async ([options, opcode, medium, why]) => {
    const { run, rig } = setUp({ mo: { ...DISK, type: "mo" } }, options);
    await run(stopAt(opcode, 50));
    rig.drive().remove();
    rig.drive().insert(medium);
    const { verdict, reasons, count } = await run();
    expect([verdict, reasons, count(opcode)]).toEqual(["pass", expect.stringContaining(why), medium.blocks / 8]);
  });

  test("has its running self-test waited for, and not begun again", async () => {
    const clock = new ManualClock();
    const { run } = setUp({ disk: DISK }, { selfTest: "long" }, clock);
    await run(stopAt(DIAGNOSTIC, 1));
    const { verdict, count } = await run(
      async (command, next) => (command.cdb[0] === 0x03 && (await clock.advance(1.2e6)), next()),
    );
    expect([verdict, count(DIAGNOSTIC)]).toEqual(["pass", 0]);
  });
});

test("a tape goes on from its last flushed record, and only on its own cartridge", async () => {
  const { run, rig } = setUp(
    { tape: { type: "tape", maxTransferBytes: 4096 } },
    { overwrite: true, limitBytes: 100 * 4096 },
  );
  const passTime = fastTime(4000);
  const slowly =
    (stop) =>
    (command, ...rest) => (command.cdb[0] === WRITE_TAPE && passTime(), stop(command, ...rest));
  await run(slowly(stopAt(WRITE_TAPE, 70)));
  const second = await run(stopAt(READ_TAPE, 60));
  const third = await run(stopAt(READ_TAPE, 10));
  expect([second.count(WRITE_TAPE) <= 40, third.count(WRITE_TAPE)]).toEqual([true, 0]);
  const own = rig.drive().remove();
  rig.drive().insert(own);
  const last = await run();
  expect([last.verdict, last.count(READ_TAPE) < 40]).toEqual(["pass", true]);
  rig.drive().remove();
  rig.drive().insert();
  const other = await run();
  expect([other.verdict, other.reasons, other.count(WRITE_TAPE)]).toEqual([
    "pass",
    expect.stringContaining("another one"),
    100,
  ]);
});

test("a changer does not repeat the trips that it has made", async () => {
  const { run } = setUp({ library: { type: "library", slots: 8, cartridges: cartridges(4) } }, { motion: true });
  await run(stopAt(MOVE, 5));
  const { verdict, count } = await run();
  expect([verdict, count(MOVE)]).toEqual(["pass", 4]);
});

test("a cartridge that a kill has left in a drive is returned", async () => {
  const library = { type: "library", slots: 2, cartridges: cartridges(1) };
  const { run, rig, checkpoint } = setUp({ library }, { motion: true });
  let saved;
  await run(
    (command, next) => (command.cdb[0] === MOVE && (saved ??= readFileSync(checkpoint)), next()),
    ["library", "drive0"],
  );
  writeFileSync(checkpoint, saved);
  await (await foreign(rig.device("library"))).load(1);
  expect((await run(undefined, ["library", "drive0"])).verdict).toBe("pass");
});

describe("the file", () => {
  test("is left alone if the options differ, or if it is no checkpoint that we can read", async () => {
    const { run, checkpoint } = setUp({ disk: DISK }, { overwrite: true, passes: 2 });
    await run(stopAt(WRITE, 5));
    const saved = readFileSync(checkpoint, "utf8");
    for (const [text, options, message] of [
      [saved, { passes: undefined }, "passes was 2, and is now 1"],
      [saved, { maxWeakBlocks: 0 }, "maxWeakBlocks was not given, and is now 0"],
      [saved.slice(0, -20), {}, "not JSON"],
      [saved.replace('"version":1', '"version":2'), {}, "upgrade"],
      [saved.replace(/"next":\d+/, '"next":101'), {}, "outside the test"],
      ['{"version":1,"devices":[]}', {}, "format"],
    ]) {
      writeFileSync(checkpoint, text);
      await expect(run(undefined, undefined, options)).rejects.toThrow(message);
      expect(readFileSync(checkpoint, "utf8")).toBe(text);
    }
  });

  test("is refused to a second run", async () => {
    const { run } = setUp({ a: DISK, b: DISK }, {});
    let second;
    await run(
      async (command, next) => (
        command.cdb[0] === READ && (await (second ??= run(undefined, ["b"]).catch((error) => error))),
        next()
      ),
    );
    expect((await second).code).toBe("DEVICE_IN_USE");
  });

  test("that can no longer be saved is reported, and the run goes on", async () => {
    const { run, checkpoint } = setUp({ disk: DISK }, {});
    const { verdict, reasons } = await run(
      (command, next) => (
        command.cdb[0] === READ && rmSync(dirname(checkpoint), { recursive: true, force: true }),
        next()
      ),
    );
    expect([verdict, reasons]).toEqual(["pass", expect.stringContaining("the checkpoint was not saved")]);
    await expect(run()).rejects.toMatchObject({ code: "OS_ERROR" });
    mkdirSync(dirname(checkpoint));
  });

  test("of version 1 is continued", async () => {
    const { run, checkpoint } = setUp({ a: { ...DISK, serial: "A" }, b: { ...DISK, serial: "B" } }, {});
    copyFileSync(join(ROOT, "test/fixtures/checkpoint-v1.json"), checkpoint);
    const { report, count } = await run(undefined, ["a", "b"]);
    expect(report.devices).toMatchObject([
      { verdict: "pass" },
      { verdict: "fail", reasons: expect.arrayContaining([expect.stringContaining("named block 100")]) },
    ]);
    expect(count(READ)).toBeLessThan(130);
  });
});
