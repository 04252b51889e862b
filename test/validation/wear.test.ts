import { formatReport, qualify } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { burnIn, stopAt } from "../support/burn-in.js";
import { pattern } from "../support/bytes.js";
import { simulated } from "../support/devices.js";

const DISK = { type: "disk", blocks: 8192, maxTransferBytes: 65_536 };
const range = (count, step = 1) => Array.from({ length: count }, (_, index) => index * step);
const run = async (description, options, onCommand) =>
  burnIn([(await simulated(description)).operator], options, onCommand);

describe("wear", () => {
  test.for([
    ["sas", "grownDefects"],
    ["sata", "reallocatedSectors"],
  ])("of a %s disk is in its row, and fails it only over a limit", async ([bus, field]) => {
    const worn = {
      ...DISK,
      bus,
      defects: { grown: range(3000) },
      faults: { weak: [5000] },
      health: { powerOnHours: 41_200 },
    };
    const { verdict, wear, report } = await run(worn, { maxGrownDefects: 3000, maxWeakBlocks: 1 });
    expect([verdict, wear]).toMatchObject([
      "pass",
      { capacityBytes: 4_194_304, powerOnHours: 41_200, [field]: 3000, weakBlocks: 1 },
    ]);
    expect(await formatReport(report, "text")).toMatch(/^pass .* 4.19 MB +41200 +3000 +1 /m);
    expect((await run(worn, { maxGrownDefects: 2999 })).reasons).toMatch(/3000 .*, above the limit of 2999/);
    expect((await run(worn, { maxWeakBlocks: 0 })).reasons).toContain("1 block weak (5000), above the limit of 0");
  });

  test("that grows during the run is shown, and can pass the limit", async () => {
    const { device, operator } = await simulated({ ...DISK, defects: { grown: [1] } });
    const onProgress = ({ check, unit }) => check === "qualify.surface" && unit === "checks" && operator.growDefect(9);
    const report = await qualify([device], { onProgress, maxGrownDefects: 1 });
    expect(report.devices[0]).toMatchObject({ verdict: "fail", wear: { grownDefects: 2, grew: { grownDefects: 1 } } });
    expect(await formatReport(report, "html")).toContain("2 (+1)");
  });

  test("is not passed against a limit by a disk that does not report it", async () => {
    expect((await run({ ...DISK, bus: "raid" }, { maxGrownDefects: 5 })).verdict).toBe("incomplete");
  });

  test("counts more weak blocks than the report lists, each once", async () => {
    const { wear, surface } = await run(
      { ...DISK, faults: { weak: range(1100, 2) }, maxTransferBytes: 4096 },
      { passes: 2 },
    );
    expect([wear.weakBlocks, surface.faults.filter(({ kind }) => kind === "weak").length]).toEqual([1100, 1000]);
  });
});

test("a run that is stopped at any read after a medium error fails, and names the block", async () => {
  for (const reads of [5, 6, 8, 20, 59])
    expect(await run({ ...DISK, bus: "raid", unreadable: [100] }, {}, stopAt(0x28, reads))).toMatchObject({
      verdict: "fail",
      reasons: expect.stringContaining("unreadable (100)"),
    });
});

test.for([[[]], [["MEDIUM SCAN"]]])(
  "a WORM that lacks %j is read past its gap, and only what was read is counted",
  async ([lacks]) => {
    const { device, operator } = await simulated({ type: "worm", blocks: 4000, lacks, maxTransferBytes: 65_536 });
    await device.write(0, pattern(300 * 1024));
    await device.write(3000, pattern(100 * 1024));
    const { verdict, reasons, report } = await burnIn([operator], {});
    expect([verdict, reasons]).toEqual(["pass", expect.stringContaining("3600 blank blocks")]);
    expect(report.checks[1].detail).toMatch(/^0.41 MB read/);
    operator.growDefect(3050, { unreadable: true });
    expect((await burnIn([operator], {})).reasons).toContain("unreadable (3050)");
  },
);

test("an empty drive that has no log pages without a medium is incomplete", async () => {
  const { device, operator } = await simulated({ type: "cdrom", empty: true });
  operator.inject({ match: "LOG SENSE", times: Infinity, sense: { key: 2, asc: 0x3a, ascq: 0 } });
  expect((await qualify([device])).devices[0].verdict).toBe("incomplete");
});

test("a failure of health has the rule labelled as such, and the health data as its evidence", async () => {
  const { report } = await run({ ...DISK, unreadable: [1, 2, 3] });
  const [{ detail, evidence }] = report.checks;
  expect([
    detail,
    evidence.some(({ cdb }) => cdb.startsWith("4d0055")),
    evidence.every(({ status }) => status === 0),
  ]).toEqual(["3 pending sectors", true, true]);
  expect(await formatReport(report, "text")).toMatch(
    /3 pending sectors\n +rule: A sound device .*\n +health: .*pending sectors 3/,
  );
});
