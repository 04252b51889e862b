import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { readTapeImage, rescue } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { decodeSense } from "scsi-bridge/scsi";
import { createRig } from "scsi-bridge/simulator";
import { expect, onTestFinished, test } from "vitest";
import { ataFailureIn } from "../../dist/scsi/sat/fixed-sense.js";
import { bytes, hexOf } from "../support/bytes.js";
import { opened, writeFile } from "../support/devices.js";
import { cliJson, output, run, scratch } from "../support/processes.js";
import { attachRig, blockNodeOf, debugDisk, lab } from "./support.js";

test("rescue leaves out only scsi_debug's medium error, and fills it in once it has gone", async () => {
  const [image, map] = ["image", "map"].map((name) => join(scratch(), name));
  const args = ["disk", lab("debug-disk"), "rescue", "--output", image, "--map", map];
  const mend = debugDisk({ opts: 2 });
  const blocks = Number(readFileSync("/sys/module/scsi_debug/parameters/medium_error_count", "utf8"));
  expect(await cliJson(args)).toMatchObject({ code: 1, json: { unreadable: [{ lba: 0x1234, blocks }] } });
  mend();
  expect(await cliJson([...args, "--retries", 1])).toMatchObject({ code: 0, json: { rescued: 131072 } });
  await output("cmp", [image, blockNodeOf(lab("debug-disk"))]);
});

test("through the kernel, a rescue passes an unfindable block, and a tape gives up all but its bad record", async () => {
  const disk = {
    type: "disk",
    serial: "lost",
    bus: "sata",
    blocks: 8192,
    unreadable: [5000],
    quirks: ["badBlockNotFound"],
  };
  const tape = {
    type: "tape",
    serial: "worn",
    unreadableRecords: [1],
    quirks: ["badRecordIncompatible", "hidesSetmarks", "ignoresShortErase"],
  };
  const { at, detach } = await attachRig(createRig({ devices: { disk, tape } }), "damage", ["lost", "worn"]);
  onTestFinished(detach);
  const [image, map, tap] = ["image", "map", "a.tap"].map((name) => join(scratch(), name));
  const source = await opened(at.lost.sg);
  expect(await rescue(source, { image, map })).toMatchObject({ rescued: 8191, unreadable: [{ lba: 5000, blocks: 1 }] });
  const drive = await opened(at.worn.sg, { destructive: true });
  await writeFile(drive, "a1a2a3", { blockSize: 2, filemark: false });
  await drive.writeFilemarks(1, { setmarks: true });
  await writeFile(drive, "a4");
  expect(await readTapeImage(drive, tap, { retries: 1, allPartitions: true })).toMatchObject({
    records: 3,
    unreadable: 1,
    recovered: 0,
  });
  await drive.rewind();
  await expect(drive.erase()).rejects.toThrow("can still be read");
  await expect(buffer(drive.createReadStream({ keepGoing: true }))).rejects.toMatchObject({
    missing: [{ offset: 2, length: 2 }],
    completed: { bytes: 8 },
  });
  await Promise.all([source.close(), drive.close()]);
});

test("libata has no WRITE AND VERIFY, and IOCTL 0.3 says so", async () => {
  expect((await run("sg_raw", [lab("sata-disk"), ..."2e 00 00 00 00 00 00 00 00 00".split(" ")])).stderr).toMatch(
    /Invalid command operation code/i,
  );
  const netware = await new ScsiDriver().attach(await opened(lab("sata-disk")));
  expect(await netware.deviceVerifyMode(1)).toMatchObject({ fields: { mode: 2 } });
});

test("the registers of a command that QEMU's ATA disk aborts are found in libata's sense", async () => {
  const disk = await opened(lab("sata-disk"));
  // SANITIZE STATUS EXT, which QEMU lacks.
  const { sense } = await disk.execute({ cdb: bytes("85 07 20 00 00 00 00 00 00 00 00 00 00 00 b4 00") });
  expect(decodeSense(sense).ata ?? ataFailureIn(sense), hexOf(sense)).toMatchObject({ error: 4, status: 0x41 });
});
