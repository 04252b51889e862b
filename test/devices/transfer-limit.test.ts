// An adapter that carries less than the system says, as one whose dma_boundary is a page does.
import { join } from "node:path";
import { open, qualify, ScsiError } from "scsi-bridge";
import { expect, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { simulated } from "../support/devices.js";
import { scratch } from "../support/processes.js";

const refusal = (errno) => new ScsiError("OS_ERROR", `refused (${errno})`, { errno });

const carrying = (most, errno = "EINVAL") => ({
  alter: (command, next) =>
    (command.dataIn ?? command.dataOut)?.length > most ? Promise.reject(refusal(errno)) : next(),
});

test.for([
  [524_288, "EINVAL"],
  [122_880, "EIO"],
  [4096, "EREMOTEIO"],
])("a disk's transfers shrink to %i bytes after %s", async ([most, errno]) => {
  const { device } = await simulated({ type: "disk" }, carrying(most, errno));
  const data = pattern(3 * 2 ** 20);
  await device.write(0, data);
  expect([device.maxTransferBytes, same(await device.read(0, data.length / 512), data)]).toEqual([most, true]);
});

test("a tape record is not split: the error names the limit, and so does its replay", async () => {
  const record = join(scratch(), "trace.jsonl");
  const { device } = await simulated({ type: "tape" }, { ...carrying(524_288), record });
  async function expectLimit(tape) {
    await expect(tape.write(pattern(2 ** 20))).rejects.toMatchObject({
      code: "OS_ERROR",
      errno: "EINVAL",
      message: expect.stringContaining("the adapter carries at most 524288 bytes in one command, not 1048576"),
    });
    await expect(tape.write(pattern(524_289))).rejects.toThrow(/more than the 524288 .* never split/);
    await tape.write(pattern(524_288));
    await tape.close();
  }
  await expectLimit(device);
  await expectLimit(await open(`replay:${record}`, { strictReplay: true }));
});

test("a refusal that is not about the length is not blamed on it", async () => {
  const alter = (command, next) => (command.cdb[0] === 0x2a ? Promise.reject(refusal("EINVAL")) : next());
  const { device } = await simulated({ type: "disk" }, { alter });
  const limit = device.maxTransferBytes;
  await expect(device.write(0, pattern(65_536))).rejects.toThrow(/refused \(EINVAL\); 0 of 128 blocks/);
  expect(device.maxTransferBytes).toBe(limit);
});

test("qualify passes a good drive with the records that the adapter carries", async () => {
  const { device } = await simulated({ type: "tape" }, carrying(524_288));
  const { checks, devices } = await qualify([device], { overwrite: true, limitBytes: 2 ** 23 });
  expect(devices).toMatchObject([{ verdict: "pass" }]);
  expect(checks.find(({ id }) => id === "qualify.tape").detail).toContain("524288-byte records, random");
});
