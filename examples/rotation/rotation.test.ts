// One suite for the simulator, a real library and a recording of that library. Only the environment changes:
//
//   npm install && npm test
//   CHANGER=/dev/sch0 TAPE=/dev/nst0 CARTRIDGES=A00001L8,A00002L8 RECORD=traces npm test   (overwrites those cartridges)
//   CARTRIDGES=A00001L8,A00002L8 REPLAY=traces npm test
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { restore } from "scsi-bridge";
import { openTestBench } from "scsi-bridge/testing";
import { expect, test } from "vitest";
import { nightlyBackup } from "./rotation.js";

const { CHANGER, TAPE, CARTRIDGES = "SIM001L8,SIM002L8", RECORD, REPLAY } = process.env;
const cartridges = CARTRIDGES.split(",");
if (RECORD) mkdirSync(RECORD, { recursive: true });

const openLibrary = (trace: string) =>
  openTestBench(
    {
      changer: { address: CHANGER, fallback: "sim:library", kind: "changer" },
      tape: { address: TAPE, fallback: "sim:library#drive0", kind: "tape", destructive: true },
    },
    { record: RECORD && join(RECORD, `${trace}.jsonl`), replay: REPLAY && join(REPLAY, `${trace}.jsonl`) },
  );

test("each night takes the next cartridge, and the oldest is used again", async () => {
  await using bench = await openLibrary("rotation");
  const { changer, tape } = bench.devices;
  const manifests = [];
  for (const night of [0, 1, 2])
    manifests.push(await nightlyBackup(bench.devices, cartridges, night, `night ${night}`));
  expect(manifests.map(({ parts }) => parts[0].barcode)).toEqual([cartridges[0], cartridges[1], cartridges[0]]);
  expect(await text(restore(tape, manifests[1], { changer }))).toBe("night 1");
});

test("a write error names the cartridge, which goes back to its slot", async () => {
  await using bench = await openLibrary("write-error");
  bench.inject("tape", { match: "WRITE", sense: { key: 3, asc: 0x0c, ascq: 0 } });
  await expect(nightlyBackup(bench.devices, cartridges, 0, "data")).rejects.toThrow(`replace ${cartridges[0]}`);
  const { slots } = await bench.devices.changer.inventory();
  expect(slots.map(({ barcode }) => barcode)).toContain(cartridges[0]);
});

test("a cartridge that is not in the library is asked for", async () => {
  await using bench = await openLibrary("missing");
  await expect(nightlyBackup(bench.devices, ["GONE01L8"], 0, "data")).rejects.toThrow("put GONE01L8 into the library");
});

test("so is one that a person has taken out", async ({ skip }) => {
  await using bench = await openLibrary("taken-out");
  const operator = bench.operator("changer");
  const { slots } = await bench.devices.changer.inventory();
  const slot = slots.find(({ barcode }) => barcode === cartridges[0])!.number;
  await operator
    .openDoor()
    .catch((error) => (error.code === "NO_OPERATOR" ? skip("it needs an operator") : Promise.reject(error)));
  const cartridge = await operator.remove(slot);
  await operator.closeDoor();
  await expect(nightlyBackup(bench.devices, cartridges, 0, "data")).rejects.toThrow(`put ${cartridges[0]}`);
  await operator.openDoor();
  await operator.insert(slot, cartridge);
  await operator.closeDoor();
});
