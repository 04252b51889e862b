// Behaviours that makers' manuals and users' reports describe.
import { buffer } from "node:stream/consumers";
import { backup, restore } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { bytes, fixedSense, hexOf, pattern } from "../support/bytes.js";
import { contentsOf, onCard, refusal, simulated, writeFile } from "../support/devices.js";
import { Readable } from "node:stream";

describe("an erase that does nothing", () => {
  test.for(["a1 a2 |", "| a1 |"])("fails, and leaves the tape %s where it was", async (contents) => {
    const { device } = await simulated({ type: "tape", quirks: ["ignoresShortErase"] });
    for (const item of contents.split(" "))
      await (item === "|" ? device.writeFilemarks() : device.write(Buffer.from(item)));
    await device.rewind();
    await expect(device.erase()).rejects.toThrow("the records can still be read");
    expect([(await device.position()).block, await contentsOf(device)]).toEqual([0, contents]);
    await device.rewind();
    await device.erase({ long: true });
    expect(await contentsOf(device)).toBe("");
  });

  test("is told from one that leaves tape which the drive calls unreadable", async () => {
    const { device, operator } = await simulated({ type: "tape" });
    await writeFile(device, "a1");
    await device.rewind();
    operator.inject({ match: "SPACE", sense: { key: 3, asc: 0x14, ascq: 3 } });
    await device.erase();
    await device.write(Buffer.from("b1"));
    expect(await contentsOf(device)).toBe("b1");
  });
});

test.for([
  ["onePartitionSize", "11 08 01 00 30 00 00 00 00 00"],
  ["noPartitionSize", "11 06 01 00 30 00 00 00"],
])("a DDS drive with %s is partitioned as st does it", async ([quirk, cleared]) => {
  const { device, withOpcode } = await simulated({ type: "tape", capacityBytes: 4e9, quirks: [quirk] });
  const sent = () => hexOf(withOpcode(0x55).at(-1).dataOut.subarray(8));
  await expect(device.format({ firstPartitionBytes: 3e8 })).rejects.toThrow("only the size of the second partition");
  await device.format({ secondPartitionBytes: 3e8 });
  expect([sent(), await device.partitions()]).toEqual([
    "11 08 01 01 30 00 00 00 01 2c",
    { count: 2, maxCount: 2, sizesBytes: [] },
  ]);
  await device.format();
  expect([sent(), (await device.partitions()).count]).toEqual([cleared, 1]);
});

test("a log page that still says rewinding does not keep a query from being sent", async () => {
  const { device } = await simulated({ type: "tape", quirks: ["staleActivity"] }, { readyTimeoutMs: 20 });
  expect(await device.position()).toMatchObject({ block: 0 });
});

test.for([0x8c, 0x4d, 0x44, 0x05, 0xa3])(
  "a tape is backed up and restored although opcode %i always fails",
  async (opcode) => {
    const alter = ({ cdb }, next) => (cdb[0] === opcode ? refusal(fixedSense(3, 0x04, 0x10)) : next());
    const { device } = await simulated({ type: "tape" }, { alter });
    const { manifest } = await backup(device, Readable.from(["only copy"]), { overwrite: true });
    expect([
      String(await buffer(restore(device, manifest))),
      (await device.status()).ready,
      (await device.position()).block,
    ]).toEqual(["only copy", true, 2]);
  },
);

test("a cartridge whose memory has failed since its backup is restored, with a note", async () => {
  const { device, operator } = await simulated({ type: "tape", barcode: "A00001L8" });
  const { manifest } = await backup(device, Readable.from(["only copy"]));
  operator.inject({ match: "READ ATTRIBUTE", times: Infinity, sense: { key: 3, asc: 0x04, ascq: 0x10 } });
  const stream = restore(device, manifest);
  expect([String(await buffer(stream)), stream.result.notes]).toEqual([
    "only copy",
    [expect.stringContaining("memory cannot be read")],
  ]);
  const failed = await simulated({ type: "tape", quirks: ["failedCartridgeMemory"] });
  await expect(failed.device.cartridgeMemory()).rejects.toMatchObject({ sense: { key: 3, asc: 4, ascq: 0x10 } });
});

describe("libata's fixed sense", () => {
  const SENSES = {
    "6.12": (reason) => bytes(`f0 00 0b 04 51 00 00 0a 80 0${reason} 00 00 00 00 00 00 00 00`),
    "6.1": (reason) => bytes(`70 00 0b 00 00 00 00 0a 04 41 00 00 00 00 00 00 80 0${reason}`),
  };
  const isErase = (cdb) => cdb[0] === 0x85 && cdb[14] === 0xb4 && cdb[4] !== 0;

  describe.for(Object.keys(SENSES))("of Linux %s", (kernel) => {
    test.for([
      [0, /refused the sanitize/],
      [1, /sanitize failed/],
      [2, /does not sanitize by/],
      [3, /frozen/],
    ])("gives reason %i", async ([reason, message]) => {
      const { device, operator } = await simulated({ type: "disk", bus: "sata" });
      operator.inject({ match: isErase, sense: SENSES[kernel](reason) });
      await expect(device.sanitize("block-erase")).rejects.toThrow(message);
    });
  });

  test.for([
    [[], "f0 00 0b 04 51 00 00 0a 80 01"],
    [["oldLibataSense"], "70 00 0b 00 00 00 00 0a 04 51"],
  ])("comes from a simulated disk with %j", async ([quirks, start]) => {
    let sense;
    const alter = async (_, next) => (sense = await next());
    const { device } = await simulated({ type: "disk", bus: "sata", quirks: ["sanitizeFails", ...quirks] }, { alter });
    await expect(device.sanitize("block-erase")).rejects.toThrow(/sanitize failed, so data may remain/);
    expect(hexOf(sense.sense.subarray(0, 10))).toBe(start);
  });
});

test("a disk that has spun itself down is started, unless we stopped it or only ask about it", async () => {
  const { device, withOpcode } = await simulated({ type: "disk", bus: "usb", quirks: ["spinsDown"] });
  expect([(await device.testUnitReady()).state, withOpcode(0x1b)]).toEqual(["stopped", []]);
  expect(await device.read(0, 1)).toHaveLength(512);
  expect(withOpcode(0x1b).map(({ cdb }) => cdb)).toEqual(["1b 00 00 00 01 00"]);
  await device.stop();
  await expect(device.read(0, 1)).rejects.toMatchObject({ sense: { key: 2, asc: 4, ascq: 2 } });
});

test("NetWare reads and writes a mounted disk that has spun itself down", async () => {
  const { netware, operator } = await onCard({ type: "disk", quirks: ["spinsDown"] });
  await netware.logicalDeviceMount();
  for (const call of ["write", "read"]) {
    await operator.transport().execute({ cdb: bytes("1b 00 00 00 00 00"), timeoutMs: 1000 });
    expect(await netware[call](0, pattern(512))).toMatchObject({ completionCode: 0 });
  }
});

test("an empty defect list in a vendor's format is no defects", async () => {
  const { device, netware } = await onCard({ type: "disk", quirks: ["vendorDefectFormat"] });
  expect([await device.badBlocks(), (await netware.returnBadBlockInfo()).completionCode]).toEqual([[], 0]);
});

test.for([
  [{ bus: "sata" }, 2],
  [{ lacks: ["WRITE AND VERIFY(10)"] }, 2],
  [{}, 1],
])("IOCTL 0.3 gives the mode that a disk with %j will use", async ([settings, mode]) => {
  const { netware } = await onCard({ type: "disk", ...settings });
  const asked = await netware.deviceVerifyMode(1);
  await netware.write(0, pattern(512));
  expect([asked.fields.mode, (await netware.deviceVerifyMode()).fields.mode]).toEqual([mode, mode]);
});

test("transfers keep to the Block Limits page once one has been refused", async () => {
  const { device } = await simulated({ type: "disk", blocks: 5000, maxTransferBlocks: 100 });
  await device.verify(0, 5000);
  const other = await simulated({ type: "disk", blocks: 5000, maxTransferBlocks: 100 });
  await other.device.write(0, pattern(5000 * 512), { verify: "compare" });
  expect(await other.device.scan()).toEqual({ blocks: 5000, unreadable: [] });
});
