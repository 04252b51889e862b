import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { NetWareHost, ScsiDriver } from "scsi-bridge/netware";
import { expect, test } from "vitest";
import { readTransferLimit } from "../../src/transport/iscsi/transport.js";
import { bytes } from "../support/bytes.js";
import { opened, simulated } from "../support/devices.js";
import { target } from "../support/iscsi.js";

test("a simulated disk presents its limit, and refuses a longer transfer with 5/24/00", async () => {
  const { device } = await simulated({ type: "disk", maxTransferBlocks: 128 });
  const page = Buffer.alloc(64);
  await device.execute({ cdb: bytes("12 01 b0 0040 00"), dataIn: page });
  expect(page.toString("hex", 8, 12)).toBe("00000080");
  await device.capacity();
  expect((await device.execute({ cdb: bytes("2f 00 00000000 00 0080 00") })).status).toBe(0);
  const { sense } = await device.execute({ cdb: bytes("2f 00 00000000 00 0081 00") });
  expect([sense[2], sense[12]]).toEqual([5, 0x24]);
});

test.each([512, 4096])("every transfer keeps to a target's 128 blocks of %i bytes", async (blockSize) => {
  const { server } = await target({ disk: { type: "disk", blocks: 600, blockSize, maxTransferBlocks: 128 } });
  const disk = await opened(`iscsi://127.0.0.1:${server.port}/${server.targetName}/0`, { destructive: true });
  expect(disk.maxTransferBytes).toBe(128 * blockSize);
  const [first, second] = [randomBytes(600 * blockSize), randomBytes(600 * blockSize)];
  for (const verify of ["device", "compare"]) await disk.write(0, first, { verify });
  await disk.verify(0, 600);
  expect(first.equals(await disk.read(0, 600))).toBe(true);
  await pipeline(Readable.from([second]), disk.createWriteStream());
  expect(second.equals(await buffer(disk.createReadStream()))).toBe(true);
  const netware = await new ScsiDriver(new NetWareHost()).attach(disk);
  const sectors = first.subarray(0, 200 * 512);
  expect(await netware.write(0, sectors)).toMatchObject({ completionCode: 0 });
  expect(sectors.equals((await disk.read(0, 200)).subarray(0, sectors.length))).toBe(true);
});

const [LISTED, LIMIT] = ["00000003 0080b0", "00b0003c 00000000 00000080"];
test.each([
  ["a disk of SPC-3", "000005", LISTED, LIMIT, 65536, ["00", "b0"]],
  ["a disk of SPC-2", "000004", LISTED, LIMIT, 2 ** 20, []],
  ["a tape", "018006", LISTED, LIMIT, 2 ** 20, []],
  ["a page that is not listed", "000006", "00000002 0080 b0", LIMIT, 2 ** 20, ["00"]],
  ["a limit of 0", "000006", LISTED, "00b0003c 00000000 00000000", 2 ** 20, ["00", "b0"]],
  ["another page in its place", "000006", LISTED, "0080003c 00000000 00000080", 2 ** 20, ["00", "b0"]],
  ["a refusal", "000006", LISTED, "", 2 ** 20, ["00", "b0"]],
])("the limit and the pages asked for, given %s", async (_, standard, listed, limits, expected, pages) => {
  const asked = [];
  async function fetch(cdb) {
    if (cdb[0] === 0x25) return bytes("0000ffff 00000200");
    if (cdb[1] === 0) return Buffer.concat([bytes(standard)], 36);
    asked.push(cdb[2].toString(16).padStart(2, "0"));
    return bytes(cdb[2] === 0 ? listed : limits);
  }
  expect([await readTransferLimit(fetch, 2 ** 20), asked]).toEqual([expected, pages]);
});
