import { Readable } from "node:stream";
import { backup } from "scsi-bridge";
import { expect, test } from "vitest";
import { connect, LIBRARY, simulated } from "../support/devices.js";

async function library() {
  const { rig, device: changer } = await simulated(LIBRARY);
  const { device: tape, sent } = await connect(rig, "drive0");
  return { changer, tape, sent };
}

test("a changer goes on working once the drive of its job is closed", async () => {
  const { changer, tape } = await library();
  await backup(tape, Readable.from(["a1"]), { changer, cartridges: ["T00002L8"], append: true });
  await tape.close();
  await changer.load(1);
  expect((await changer.inventory()).drives[0].barcode).toBe("T00001L8");
});

test("a detached drive is sent nothing for a move, and can be attached again", async () => {
  const { changer, tape, sent } = await library();
  await changer.attachDrive(tape);
  await changer.detachDrive(tape);
  sent.length = 0;
  await changer.load(1);
  expect(sent).toEqual([]);
  await changer.attachDrive(tape);
  sent.length = 0;
  await changer.unload();
  expect(sent).not.toEqual([]);
});
