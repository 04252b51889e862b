import { expect, test } from "vitest";
import { contentsOf, simulated, writeFile } from "../support/devices.js";

const TAPE = { type: "tape", capacityBytes: 65_535e6 };

test("erases every partition, and shortens the cartridge until it is set again", async () => {
  const { device, operator, withOpcode } = await simulated(TAPE);
  await device.format({ firstPartitionBytes: 10e9 });
  await writeFile(device, "a1");
  await device.rewind();
  const whole = 65_535e6;
  await device.setCapacity(0x4000);
  expect(withOpcode(0x0b).map(({ cdb }) => cdb)).toEqual(["0b 00 00 40 00 00"]);
  expect([await contentsOf(device), (await device.partitions()).count]).toEqual(["", 1]);
  operator.insert(operator.remove());
  await device.format();
  expect((await device.capacity()).totalBytes / whole).toBeCloseTo(0.25, 3);
  await device.setCapacity(0xffff);
  expect((await device.capacity()).totalBytes / whole).toBeCloseTo(1, 3);
});

test("the drive refuses it past the beginning of the tape, and the data stays", async () => {
  const { device } = await simulated(TAPE);
  await writeFile(device, "a1");
  await expect(device.setCapacity(1)).rejects.toMatchObject({ sense: { key: 5, asc: 0x3b, ascq: 0x0c } });
  expect(await contentsOf(device)).toBe("a1 |");
});

test.for([0, 0.5, 65_536, "1"])("%j is no proportion", async (proportion) => {
  const { device, sent } = await simulated(TAPE);
  await expect(device.setCapacity(proportion)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(sent).toEqual([]);
});
