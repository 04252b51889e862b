// Several jobs on one cartridge, in a drive that no changer loads.
import { Readable } from "node:stream";
import { backup, verifyBackup } from "scsi-bridge";
import { expect, test } from "vitest";
import { contentsOf, simulated } from "../support/devices.js";

async function twoDays() {
  const { device: tape } = await simulated({ type: "tape" });
  const write = (text, options) => backup(tape, Readable.from([text]), options);
  const monday = await write("monday");
  await write("tuesday");
  return { tape, write, monday };
}

test("verifying an earlier job leaves the tape where it was", async () => {
  const { tape, write, monday } = await twoDays();
  await verifyBackup(tape, monday.manifest);
  expect((await write("wednesday")).notes).toEqual([]);
  expect(await contentsOf(tape)).toBe("monday | tuesday | wednesday |");
});

test("a job that replaces data says so", async () => {
  const { tape, write } = await twoDays();
  await tape.locate({ file: 1 });
  expect((await write("wednesday")).notes).toEqual([expect.stringMatching(/replaces the data .* from block 2 on/)]);
  expect(await contentsOf(tape)).toBe("monday | wednesday |");
});
