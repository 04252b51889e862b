import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, restore, ScsiError } from "scsi-bridge";
import { expect, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { simulated, writeFile } from "../support/devices.js";

const KIB = 1024;
const READ = 0x08;

const refusingOver = (bytes, errno) => (command, next) => {
  if (command.cdb[0] === READ && command.dataIn.length > bytes) throw new ScsiError("OS_ERROR", "refused", { errno });
  return next();
};

test.for(["EINVAL", "ENOMEM"])("a READ that is refused with %s is sent again for less", async (errno) => {
  const { device, sent, withOpcode } = await simulated({ type: "tape" }, { alter: refusingOver(300 * KIB, errno) });
  const data = pattern(600 * KIB, 1);
  await writeFile(device, data, { blockSize: 300 * KIB });
  await device.rewind();
  expect(same((await device.read()).data, data.subarray(0, 300 * KIB))).toBe(true);
  await device.rewind();
  sent.length = 0;
  expect(same(await buffer(device.createReadStream()), data)).toBe(true);
  expect(withOpcode(READ).map(({ length }) => length / KIB)).toEqual([300, 300, 300]);
});

test("a stream of fixed blocks asks for fewer of them", async () => {
  const { device } = await simulated({ type: "tape" }, { alter: refusingOver(100 * KIB, "EINVAL") });
  const data = pattern(300 * 1000, 2);
  await device.setBlockSize(1000);
  await writeFile(device, data);
  await device.rewind();
  expect(same(await buffer(device.createReadStream()), data)).toBe(true);
});

test.for([
  ["the record itself", 64 * KIB],
  ["every length", 0],
])("a refusal of %s is the error, and the record stays unread", async ([, most]) => {
  let alter = refusingOver(most, "EINVAL");
  const { device } = await simulated({ type: "tape" }, { alter: (...given) => alter(...given) });
  await device.write(pattern(100 * KIB, 3));
  await device.rewind();
  await expect(device.read()).rejects.toMatchObject({ code: "OS_ERROR", errno: "EINVAL" });
  alter = (_, next) => next();
  expect(same((await device.read()).data, pattern(100 * KIB, 3))).toBe(true);
});

test("a restore asks for the manifest's block size, and a longer record is a miscompare", async () => {
  const { device, sent, withOpcode } = await simulated({ type: "tape" });
  const data = pattern(600 * KIB, 4);
  const { manifest } = await backup(device, Readable.from([data]), { blockSize: 256 * KIB });
  sent.length = 0;
  expect(same(await buffer(restore(device, manifest)), data)).toBe(true);
  expect(withOpcode(READ).map(({ length }) => length / KIB)).toEqual([256, 256, 256, 256]);
  await device.rewind();
  await writeFile(device, pattern(600 * KIB, 5), { blockSize: 512 * KIB });
  await expect(buffer(restore(device, manifest))).rejects.toMatchObject({ code: "MISCOMPARE" });
});
