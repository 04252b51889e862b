// Several jobs on one cartridge, in a drive that no changer loads.
import { Readable } from "node:stream";
import { backup, open, verifyBackup } from "scsi-bridge";
import { expect, test } from "vitest";
import { contentsOf, foreign, simulated } from "../support/devices.js";

async function twoDays() {
  const { device: tape, operator } = await simulated({ type: "tape" });
  const write = (text, options) => backup(tape, Readable.from([text]), options);
  const monday = await write("monday");
  await write("tuesday");
  return { tape, operator, write, monday };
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

test("a reset before or during a verification does not let the next job replace data", async () => {
  for (let at = 0, hasReset = true; hasReset; at++) {
    const { operator, monday } = await twoDays();
    const transport = operator.transport();
    let count = 0;
    const execute = (command) => (count++ === at && operator.reset(), transport.execute(command));
    const tape = await open({ backend: "simulator", execute, close() {} });
    await verifyBackup(tape, monday.manifest).catch(() => {});
    hasReset = count > at;
    await backup(tape, Readable.from(["wednesday"])).catch(() => {});
    expect([at, await contentsOf(await foreign(operator))]).toEqual([at, expect.stringMatching(/^monday \| tuesday/)]);
  }
});
