import { qualify } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { cartridges, connect, contentsOf, simulated, writeFile } from "../support/devices.js";
import { cli, cliJson } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const DISK = { type: "disk", blocks: 8192, maxTransferBytes: 65_536 };
const OVERWRITE = { overwrite: true, selfTest: "none" };
const SMALL = { overwrite: true, limitBytes: 2 ** 21 };

async function qualified(description, options, connection) {
  const unit = await simulated(description, connection);
  const report = await qualify([unit.device], options);
  const [{ verdict, reasons, surface }] = report.devices;
  return { ...unit, report, verdict, reasons: reasons.join("\n"), surface };
}

describe("a disk", () => {
  test("is read whole and not written, unless it is to be overwritten", async () => {
    const { verdict, report, sent, withOpcode, surface } = await qualified(DISK);
    expect([verdict, report.ok, report.summary]).toEqual(["pass", true, { pass: 4, fail: 0, skip: 0 }]);
    expect(sent.filter(({ opcode }) => [0x0a, 0x2a, 0x8a].includes(opcode))).toEqual([]);
    expect(withOpcode(0x28).reduce((sum, { length }) => sum + length, 0)).toBe(8192 * 512);
    expect(surface.zones.reduce((sum, { count }) => sum + count, 0)).toBe(8192);
  });

  test("is left with the run, the pass and the address in every block", async () => {
    const { device, verdict } = await qualified(DISK, { ...OVERWRITE, passes: 2 });
    const [first, last] = [await device.read(0, 1), await device.read(8191, 1)];
    expect([verdict, last.toString("hex", 8, 20), last.toString("hex", 508)]).toEqual([
      "pass",
      "01000000ff1f000000000000",
      "ff1f0000",
    ]);
    expect(last.subarray(0, 8)).toEqual(first.subarray(0, 8));
  });

  test.for([
    [{ flipsBit: [77] }, "block 77 has changed bits"],
    [{ dropsWrites: [8191] }, "block 8191 holds no data of this run"],
    [{ misdirectsWrites: [{ from: 5000, to: 9 }] }, "block 9 holds the data of block 5000"],
    [{ realBlocks: 8000 }, "block 0 holds the data of block 8000"],
  ])("fails with %j", async ([faults, reason]) => {
    const { verdict, reasons } = await qualified({ ...DISK, faults }, OVERWRITE);
    expect([verdict, reasons]).toEqual(["fail", expect.stringContaining(reason)]);
  });

  test("that drops the writes of a second run does not pass on those of the first", async () => {
    let drops = false;
    const alter = (command, next) =>
      drops && command.cdb[0] === 0x2a ? { status: 0, transferred: command.dataOut.length } : next();
    const { device } = await qualified(DISK, OVERWRITE, { alter });
    drops = true;
    expect((await qualify([device], OVERWRITE)).devices[0].verdict).toBe("fail");
  });

  test("is sampled across its surface under a limit, which still finds a wrap at a power of two", async () => {
    const large = { ...DISK, blocks: 2 ** 33 };
    const sound = await qualified(large, { ...OVERWRITE, limitBytes: 2 ** 20 });
    expect([sound.verdict, sound.reasons]).toEqual(["pass", expect.stringContaining("only 2048 of 8589934592 blocks")]);
    expect(
      (await qualified({ ...large, faults: { realBlocks: 2 ** 32 } }, { ...OVERWRITE, limitBytes: 2 ** 20 })).verdict,
    ).toBe("fail");
  });

  test("has its unreadable and weak blocks listed, and fails only for the first", async () => {
    const { verdict, surface } = await qualified(
      { ...DISK, unreadable: [3, 4, 7000], faults: { weak: [500] } },
      { selfTest: "none" },
    );
    expect([verdict, surface.faults.filter(({ kind }) => kind !== "slow")]).toEqual([
      "fail",
      [
        { lba: 3, count: 2, kind: "unreadable" },
        { lba: 500, count: 1, kind: "weak" },
        { lba: 7000, count: 1, kind: "unreadable" },
      ],
    ]);
    expect(await qualified({ ...DISK, faults: { weak: [500] } })).toMatchObject({
      verdict: "pass",
      reasons: expect.stringContaining("1 block weak (500)"),
    });
  });

  test("has every weak block counted, and no failed or repeated read passed over", async () => {
    expect((await qualified({ ...DISK, faults: { weak: [8, 9, 10] } })).reasons).toContain("3 blocks weak (8–10)");
    for (const [sense, verdict, reason] of [
      [{ key: 3, asc: 0x11, ascq: 0 }, "fail", "(3/11/00), and worked when repeated"],
      [{ key: 0xb, asc: 0x47, ascq: 1 }, "pass", "1 command had to be repeated"],
    ]) {
      const { device, operator } = await simulated(DISK);
      operator.inject({ match: 0x28, sense });
      const [found] = (await qualify([device])).devices;
      expect([found.verdict, found.reasons.join()]).toEqual([verdict, expect.stringContaining(reason)]);
    }
  });

  test("fails on the user's limits", async () => {
    const rig = createRig({
      clock: "real",
      devices: { disk: { ...DISK, faults: { slow: [4096] }, timing: { slowRead: 60 } } },
    });
    const { device } = await connect(rig, "disk");
    const [{ verdict, surface }] = (await qualify([device], { selfTest: "none", maxReadMs: 30 })).devices;
    expect([verdict, surface.faults]).toEqual([
      "fail",
      expect.arrayContaining([{ lba: 4096, count: 128, kind: "slow" }]),
    ]);
    expect((await qualified(DISK, { minBytesPerSecond: 1e15 })).reasons).toContain("below the limit");
  });

  test.for([{ failurePredicted: true }, { selfTestFails: true }])("fails with the health %j", async (health) => {
    expect((await qualified({ ...DISK, health })).verdict).toBe("fail");
  });

  test.for([
    ["write-protected", { ...DISK, writeProtected: true }, {}],
    ["empty", { type: "mo", empty: true }, {}],
    ["not opened for writing", DISK, { destructive: false }],
  ])("that is %s is incomplete when it is to be overwritten", async ([, description, connection]) => {
    expect(await qualified(description, OVERWRITE, connection)).toMatchObject({
      verdict: "incomplete",
      report: { ok: false },
    });
  });
});

test("one device that hangs does not hold up another, and an abort still gives a report", async () => {
  let answer;
  const silence = new Promise((resolve) => (answer = resolve));
  const rig = createRig({ devices: { a: DISK, b: DISK } });
  let hangs = false;
  const late = await connect(rig, "a", { alter: async (_, next) => (hangs && (await silence), next()) });
  hangs = true;
  const stop = new AbortController();
  const onProgress = ({ unit, total }) => unit === "checks" && total && (stop.abort(), answer());
  const report = await qualify([late.device, (await connect(rig, "b")).device], { signal: stop.signal, onProgress });
  expect([report.interrupted, report.ok, report.devices.map(({ verdict }) => verdict)]).toEqual([
    true,
    false,
    ["incomplete", "pass"],
  ]);
});

describe("a tape drive", () => {
  test("writes and compares several sizes, and only when it may", async () => {
    const sizes = [];
    const alter = (command, next) => (command.cdb[0] === 0x0a && sizes.push(command.dataOut.length), next());
    const { device } = await simulated({ type: "tape" }, { alter });
    await writeFile(device, "kept");
    expect([(await qualify([device])).devices[0].verdict, await contentsOf(device)]).toEqual(["incomplete", "kept |"]);
    expect((await qualify([device], { overwrite: true, limitBytes: 2 ** 23 })).devices[0].verdict).toBe("pass");
    expect(new Set(sizes)).toEqual(new Set([4, 10_240, 65_536, 262_144, 1_048_576]));
  });

  test("that predicts its failure in one reply fails", async () => {
    const { device, operator } = await simulated({ type: "tape" });
    operator.inject({ match: 0x08, sense: { key: 6, asc: 0x5d, ascq: 0x10 } });
    expect((await qualify([device], SMALL)).devices[0].reasons.join()).toContain("predicts its own failure");
  });

  test("with only fixed blocks passes", async () => {
    expect((await qualified({ type: "tape", quirks: ["fixedBlocksOnly"] }, SMALL)).verdict).toBe("pass");
  });

  test("fails if a record comes back changed, or the work raises a critical alert", async () => {
    async function alter(command, next) {
      const reply = await next();
      if (command.cdb[0] === 0x08) command.dataIn[5000] ^= 1;
      return reply;
    }
    expect((await qualified({ type: "tape" }, SMALL, { alter })).reasons).toContain("is not what was written");
    const { device, operator } = await simulated({ type: "tape" });
    const onProgress = ({ check, done }) =>
      check === "qualify.tape" && done === 0 && operator.setHealth({ alerts: [4] });
    const { checks } = await qualify([device], { ...SMALL, onProgress });
    expect(checks.map(({ outcome }) => outcome)).toEqual(["pass", "pass", "fail"]);
  });
});

describe("a library", () => {
  const LIBRARY = { type: "library", slots: 5, cartridges: cartridges(2) };
  const placesOf = async (changer) => (await changer.inventory()).slots.map(({ barcode }) => barcode);
  const AT_HOME = ["T00001L8", "T00002L8", undefined, undefined, undefined];

  test.for([undefined, 1, 2, 3])(
    "passes with its drive, writes only the named cartridge and puts all back (seed %s)",
    async (realistic) => {
      const rig = createRig({ realistic, devices: { library: LIBRARY } });
      const [{ device: changer }, { device: tape }] = [await connect(rig, "library"), await connect(rig, "drive0")];
      const report = await qualify([changer, tape], { ...SMALL, motion: true, cartridge: "T00002L8" });
      expect([report.devices.map(({ verdict, reasons }) => [verdict, reasons]), await placesOf(changer)]).toEqual([
        [
          ["pass", []],
          ["pass", []],
        ],
        AT_HOME,
      ]);
      await changer.load(1);
      expect(await contentsOf(tape)).toBe("");
    },
  );

  test("is incomplete without motion, and fails if a cartridge ends up in the wrong slot", async () => {
    expect((await qualified(LIBRARY)).verdict).toBe("incomplete");
    let moves = 0;
    const alter = (command, next) =>
      next(command.cdb[0] === 0xa5 && moves++ === 0 ? { ...command, cdb: command.cdb.with(7, 4) } : command);
    const { device, reasons } = await qualified(LIBRARY, { motion: true }, { alter });
    expect([reasons, await placesOf(device)]).toEqual([
      expect.stringContaining("slot 3 should hold T00001L8, and holds nothing"),
      AT_HOME,
    ]);
  });

  test("and not its drive, fails for a jam on the cartridge's way back, which is tried again", async () => {
    const { rig, device: changer, operator } = await simulated(LIBRARY);
    const onProgress = ({ check, done }) =>
      check === "qualify.tape" && done === 0 && operator.inject({ match: 0xa5, sense: { key: 4, asc: 0x15, ascq: 1 } });
    const report = await qualify([changer, (await connect(rig, "drive0")).device], {
      ...SMALL,
      motion: true,
      cartridge: "T00002L8",
      onProgress,
    });
    expect([report.devices.map(({ verdict }) => verdict), await placesOf(changer)]).toEqual([
      ["fail", "pass"],
      AT_HOME,
    ]);
  });

  test("puts its cartridge back after an abort", async () => {
    const stop = new AbortController();
    const onProgress = ({ unit }) => unit === "elements" && stop.abort();
    const { device, verdict } = await qualified(LIBRARY, { motion: true, signal: stop.signal, onProgress });
    expect([verdict, await placesOf(device)]).toEqual(["incomplete", AT_HOME]);
  });
});

test("the command needs both flags to write, and reports each address in its order", async () => {
  const rig = rigFile({ good: DISK, bad: { ...DISK, faults: { flipsBit: [1] } } });
  expect((await cli(["qualify", `${rig}#good`, "--overwrite"])).stderr).toContain("needs --destructive");
  const { code, json } = await cliJson([
    "qualify",
    `${rig}#good`,
    "/dev/sg-absent",
    `${rig}#bad`,
    "--overwrite",
    "--destructive",
  ]);
  expect([code, json.devices.map(({ verdict }) => verdict)]).toEqual([1, ["pass", "incomplete", "fail"]]);
});
