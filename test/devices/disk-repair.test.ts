// Formats with protection, REASSIGN BLOCKS and weak blocks. The bytes are those of SBC-3.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { bytes, hexOf, pattern } from "../support/bytes.js";
import { refusal, simulated } from "../support/devices.js";
import { cli, cliJson, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const disk = (description, options) => simulated({ type: "disk", blocks: 4096, ...description }, options);
const onWire = (sent) => sent.map(({ cdb, dataOut }) => [cdb, dataOut && hexOf(dataOut)]);
const wire = (...parts) => parts.map((part) => hexOf(bytes(part)));

describe("format", () => {
  test.each([
    [0, "04 10 00 0000 00", "00 02 0000"],
    [1, "04 90 00 0000 00", "00 02 0000"],
    [2, "04 d0 00 0000 00", "00 02 0000"],
    [3, "04 d0 00 0000 00", "01 02 0000"],
  ])("sets protection type %i, and a later format keeps it", async (protection, cdb, list) => {
    const { device, withOpcode } = await disk({ protectionType: protection === 2 ? 0 : 2 });
    await device.format({ protection });
    await device.format({ blockSize: 4096 });
    expect(onWire(withOpcode(0x04))).toEqual([wire(cdb, list), wire(cdb, list)]);
    expect(await device.capacity()).toMatchObject({ protectionType: protection, blockSize: 4096 });
  });

  test("fails if the drive gives another type", async () => {
    const alter = (command, next) =>
      next(command.cdb[0] === 0x04 ? { ...command, cdb: bytes("04 10 00 0000 00") } : command);
    const { device } = await disk({ protectionType: 2 }, { alter });
    await expect(device.format()).rejects.toThrow(/accepted protection type 2, but .* type 0/);
  });

  test("changes nothing for a type that does not exist, or on a drive without protection", async () => {
    const { device, withOpcode } = await disk({ bus: "sata" });
    await expect(device.format({ protection: 4 })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    await expect(device.format({ protection: 1, blockSize: 4096 })).rejects.toMatchObject({ code: "UNSUPPORTED" });
    expect(withOpcode(0x04, 0x15, 0x55)).toEqual([]);
  });

  test("is refused with protection on a handle that cannot read it back", async () => {
    const { device, withOpcode } = await disk({}, { capacity: { blocks: 4096, blockSize: 512 } });
    await expect(device.format({ protection: 1 })).rejects.toThrow(/could not be read back/);
    expect(withOpcode(0x04)).toEqual([]);
  });

  test("without a parameter list, asks for the same type or not at all", async () => {
    const { device, operator, withOpcode } = await disk();
    operator.inject({
      match: (cdb) => cdb[0] === 4 && (cdb[1] & 0x10) > 0,
      times: 2,
      sense: { key: 5, asc: 0x26, ascq: 0 },
    });
    await expect(device.format({ protection: 3 })).rejects.toMatchObject({ sense: { asc: 0x26 } });
    await device.format({ protection: 2 });
    expect(withOpcode(0x04).map(({ cdb }) => cdb)).toEqual(wire("04d000000000", "04d000000000", "04c000000000"));
  });

  test.each([
    [{}, "04 50 00 0000 00", "00 00 0000", 0x24],
    [{}, "04 90 00 0000 00", "01 00 0000", 0x26],
    [{ bus: "usb" }, "04 90 00 0000 00", "00 00 0000", 0x24],
    [{}, "07 00 00 00 00 00", "0000 0008 00000001", 0x1a],
    [{}, "07 00 00 00 00 00", "0000 0004 00001000", 0x21],
  ])("the simulated disk %o refuses %s with %s", async (description, cdb, list, asc) => {
    const { operator } = await disk(description);
    const { sense } = await operator.transport().execute({ cdb: bytes(cdb), dataOut: bytes(list), timeoutMs: 1000 });
    expect([sense[2], sense[12]]).toEqual([5, asc]);
  });

  test("the command shows the type, and warns where the old one cannot be read", async () => {
    expect((await cli("disk sim:disk format --protection 2 --destructive")).stdout).toContain("protection type 2");
    expect(
      await cli(["disk", rigFile({ d: { type: "disk", formatted: false } }), "format", "--destructive"]),
    ).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("without protection"),
      stderr: expect.stringContaining("does not tell its protection type"),
    });
  });
});

describe("reassign", () => {
  test("sends each block once and in order; they become readable grown defects", async () => {
    const { device, withOpcode } = await disk({ unreadable: [0x102] });
    await device.write(7, pattern(512));
    await device.reassign([0x102, 7, 7]);
    expect(onWire(withOpcode(0x07))).toEqual([wire("07 00 00 00 00 00", "0000 0008 00000007 00000102")]);
    expect((await device.defects()).defects).toEqual([{ lba: 7 }, { lba: 0x102 }]);
    expect([hexOf(await device.read(7, 1)), (await device.scan()).unreadable]).toEqual([hexOf(pattern(512)), []]);
  });

  test("uses long addresses and the long list where it must", async () => {
    const { device, withOpcode } = await disk({ blocks: 2 ** 33 });
    await device.reassign([1, 2 ** 32]);
    await device.reassign(Array.from({ length: 16384 }, (_, index) => index + 2));
    const [long, many] = withOpcode(0x07);
    expect(onWire([long])).toEqual([wire("07 02 00 00 00 00", "0000 0010 0000000000000001 0000000100000000")]);
    expect([many.cdb, hexOf(many.dataOut.subarray(0, 8))]).toEqual(wire("07 01 00 00 00 00", "00010000 00000002"));
    expect((await device.defects()).count).toBe(16386);
  });

  test.each([[[]], [[4096]], [[-1]], [[1.5]], [5]])("refuses %j", async (lbas) => {
    const { device, withOpcode } = await disk();
    await expect(device.reassign(lbas)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    expect(withOpcode(0x07)).toEqual([]);
  });

  test("says where a drive ran out of spares", async () => {
    const sense = bytes("70 00 04 00000000 0a 00000009 32 00 00 000000");
    const { device } = await disk({}, { alter: (command, next) => (command.cdb[0] === 7 ? refusal(sense) : next()) });
    await expect(device.reassign([5, 9, 11])).rejects.toThrow(/block 9 and those after it/);
  });

  test("the command takes one block or more", async () => {
    const state = ["--state", scratch()];
    expect((await cliJson(["disk", "sim:disk", "reassign", "9", "0x10", "--destructive", ...state])).json.lbas).toEqual(
      [9, 16],
    );
    expect((await cli(["disk", "sim:disk", "defects", ...state])).stdout).toMatch(/block 9\n {2}block 16\n/);
    expect(await cli("disk sim:disk reassign --destructive")).toMatchObject({ code: 2 });
  });
});

describe("a scan", () => {
  /** Like a real drive, it names only the last block that it recovered. */
  const recovering = (blocks, code, { names = true, once = false, stops = false } = {}) =>
    async function alter({ cdb }, next) {
      const reply = await next();
      if (cdb[0] !== 0x28 || reply.status !== 0) return reply;
      const [lba, count] = [Buffer.from(cdb).readUInt32BE(2), Buffer.from(cdb).readUInt16BE(7)];
      const block = blocks.filter((each) => each >= lba && each < lba + count).at(stops ? 0 : -1);
      if (block === undefined) return reply;
      if (once) blocks = blocks.filter((each) => each !== block);
      const sense = bytes(
        `${names ? "f0" : "70"} 00 01 ${block.toString(16).padStart(8, "0")} 0a 00000000 ${code} 00000000`,
      );
      return { status: 2, sense, transferred: stops ? (block - lba + 1) * 512 : reply.transferred };
    };
  const FOUND = [
    { lba: 5, blocks: 2 },
    { lba: 3000, blocks: 1 },
  ];

  test.each([
    ["1805", {}, FOUND],
    ["1701", { once: true }, FOUND],
    ["1802", { names: false }, FOUND],
    ["1604", { stops: true }, FOUND],
    ["5d00", {}, undefined],
    ["0b01", {}, undefined],
  ])("with 1/%s and %o lists the weak blocks", async (code, how, weak) => {
    const { device } = await disk({ unreadable: [100] }, { alter: recovering([5, 6, 3000], code, how) });
    expect(await device.scan()).toEqual({ blocks: 4096, unreadable: [{ lba: 100, blocks: 1 }], weak });
  });

  test("lists the whole read if the error names no block and does not recur", async () => {
    const { device } = await disk({}, { alter: recovering([20], "1805", { names: false, once: true }) });
    expect((await device.scan({ transferBytes: 8192 })).weak).toEqual([{ lba: 16, blocks: 16 }]);
  });

  test("the command lists them", async () => {
    const { rig, operator } = await disk();
    const { serve } = await import("scsi-bridge/simulator");
    const server = await serve(rig, { port: 0 });
    operator.inject({ match: "READ", afterRunning: true, sense: { key: 1, asc: 0x18, ascq: 5, information: 77 } });
    const address = `iscsi://127.0.0.1:${server.port}/${server.targetName}/0`;
    const { stdout } = await cli(["disk", address, "scan", "--blocks", 100]).finally(() => server.close());
    expect(stdout).toBe("100 blocks tried, 0 unreadable, 1 weak\n  77 weak\n");
  });
});

test("verify --input of an empty file is an error", async () => {
  const file = join(scratch(), "empty");
  writeFileSync(file, "");
  expect(await cli(["disk", "sim:disk", "verify", "--input", file])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("the input is empty"),
  });
});
