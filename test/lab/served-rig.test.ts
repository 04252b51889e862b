// The simulator, attached to the guest's kernel over iSCSI: other people's tools judge it, and the addon drives it.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig } from "scsi-bridge/simulator";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { mtxStatus } from "../../dist/cli/commands/changer-status.js";
import { pattern, same } from "../support/bytes.js";
import { opened, writeFile } from "../support/devices.js";
import { output, run, scratch } from "../support/processes.js";
import { attachRig } from "./support.js";

const grown = Array.from({ length: 30 }, (_, index) => 1000 + 7 * index);
const rig = createRig({
  devices: {
    disk: {
      type: "disk",
      serial: "disk",
      vendor: "ACME",
      product: "SPINNER",
      blocks: 20e12 / 512,
      defects: { primary: [1, 2, 3], grown },
    },
    sata: {
      type: "disk",
      bus: "sata",
      serial: "sata",
      unreadable: [900_000],
      health: { failurePredicted: true, powerOnHours: 321 },
    },
    spare: { type: "disk", serial: "spare" },
    lone: { type: "tape", serial: "lone" },
    library: {
      type: "library",
      serial: "library",
      slots: 5,
      mailSlots: 1,
      drives: [{ type: "tape", serial: "drive" }],
      cartridges: [
        { barcode: "ONE001L8", capacityBytes: 2 ** 30 },
        { barcode: "TWO002L8", slot: 4 },
      ],
    },
    loader: {
      type: "autoloader",
      serial: "loader",
      slots: 3,
      quirks: ["needsEject"],
      drives: [{ type: "tape", serial: "loaded" }],
      cartridges: [{ barcode: "MAG001L8" }],
    },
  },
});
let at;

beforeAll(async () => {
  const serials = ["disk", "sata", "spare", "lone", "library", "drive", "loader", "loaded"];
  const attached = await attachRig(rig, "guest", serials);
  at = attached.at;
  return attached.detach;
});

const mtx = (...args) => output("mtx", ["-f", at.library.sg, ...args]);
const mt = (...args) => output("mt-st", ["-f", at.drive.node, ...args]);

async function load() {
  await mtx("load", 1, 0);
  onTestFinished(() => mtx("unload", 1, 0));
  await mt("rewind");
}

describe("foreign tools report what the rig holds", () => {
  test("mtx, whose text ours equals even where it has to guess", async () => {
    const ours = async () => `${mtxStatus(at.library.sg, await (await opened(at.library.sg)).inventory())}\n`;
    expect(await mtx("status")).toMatch(
      /1 Drives, 6 Slots \( 1 Import\/Export \)[^]*Element 1:Full :VolumeTag=ONE001L8[^]*Element 4:Full :VolumeTag=TWO002L8/,
    );
    for (const verb of ["exchange 1 4", "load 4 0", "transfer 1 4", "transfer 4 6", "unload 1 0", "transfer 6 4"]) {
      await mtx(...verb.split(" "));
      expect(await ours(), verb).toBe(await mtx("status"));
    }
    const { slots } = await (await opened(rig.device("library").transport())).inventory();
    expect(slots.map(({ barcode }) => barcode)).toEqual(["ONE001L8", undefined, undefined, "TWO002L8", undefined]);
  });

  test("tar and mt", async () => {
    await load();
    const directory = scratch();
    for (const seed of [0, 1, 2]) {
      writeFileSync(join(directory, "data"), pattern(50_000, seed));
      await output("tar", ["-cf", at.drive.node, "-C", directory, "data"]);
    }
    await mt("asf", 1);
    expect(await mt("status")).toMatch(/File number=1, block number=0[^]*Density code 0x5e \(LTO-8\)/);
    expect(await mt("tell")).toBe("At block 7.\n");
    expect(same((await run("tar", ["-xOf", at.drive.node, "data"])).data, pattern(50_000, 1))).toBe(true);
    await mt("seek", 14);
    expect(same((await run("tar", ["-xOf", at.drive.node, "data"])).data, pattern(50_000, 2))).toBe(true);
    await mt("eod");
    await mt("bsfm", 2);
    await mt("bsf", 1);
    await mt("bsr", 2);
    expect(await mt("tell")).toBe("At block 11.\n");
    await mt("compression", 0);
    expect((await (await opened(rig.device("library.drive0").transport())).compression()).enabled).toBe(false);
    await mt("compression", 1);
  });

  test("tapeinfo, sg_logs, sg_read_attr and sg_rep_density", async () => {
    await load();
    rig.device("library.drive0").setHealth({ temperature: 44, alerts: [20] });
    const info = await output("tapeinfo", ["-f", at.drive.sg]);
    for (const line of [
      /SerialNumber: 'drive'/,
      /TapeAlert\[20\]: +Clean Now/,
      /MaxBlock: 8388608/,
      /Density Code: 0x5e/,
      /DataCompEnabled: yes/,
      /BOP: yes/,
      /MaxPartitions: 1/,
    ])
      expect(info).toMatch(line);
    expect(await output("sg_logs", ["--all", at.drive.sg])).toMatch(
      /Current temperature = 44 C[^]*Main partition maximum capacity \(in MiB\): 1024/,
    );
    expect(await output("sg_read_attr", [at.drive.sg])).toMatch(
      /Maximum capacity in partition \[MiB\]: 1024[^]*Barcode: ONE001L8/,
    );
  });

  test("smartctl and sg_readcap", async () => {
    rig.device("disk").setHealth({ temperature: 41, failurePredicted: true });
    const report = JSON.parse((await run("smartctl", ["--all", "--json", "--device=scsi", at.disk.sg])).stdout);
    expect(report).toMatchObject({
      scsi_vendor: "ACME",
      serial_number: "disk",
      user_capacity: { bytes: 20e12 },
      temperature: { current: 41 },
      smart_status: { passed: false },
    });
    expect(Number((await output("sg_readcap", ["--16", "--brief", at.disk.sg])).split(" ")[0])).toBe(20e12 / 512);
  });
});

describe("the addon runs what the other targets lack", () => {
  test("READ DEFECT DATA, with a list that smartctl and sginfo count the same", async () => {
    const disk = await opened(at.disk.node);
    expect([disk.backend, (await disk.defects({ primary: false })).defects]).toEqual([
      "hardware",
      grown.map((lba) => ({ lba })),
    ]);
    expect((await run("smartctl", ["--attributes", "--device=scsi", at.disk.sg])).stdout).toMatch(
      /Elements in grown defect list: 30\n/,
    );
    expect(await output("sginfo", ["-d", "-Flba64", at.disk.sg])).toMatch(/3 entries .*primary[^]*30 entries .*grown/);
    const { fields } = await (await new ScsiDriver().attach(disk)).returnBadBlockInfo(0, 2);
    expect(fields.badBlocks).toEqual([
      { physicalSectorNumber: 1, numberOfSectors: 3 },
      { physicalSectorNumber: 1000, numberOfSectors: 1 },
    ]);
  });

  test("LOCATE, TapeAlert, partitions, and a record beyond the kernel's usual limit", async () => {
    await load();
    const tape = await opened(at.drive.node, { destructive: true });
    const large = pattern(tape.maxTransferBytes + 2 ** 19);
    for (const record of [pattern(10), pattern(20), pattern(30), large])
      await tape.write(record).then(() => tape.writeFilemarks());
    await tape.locate({ file: 3 });
    expect(await mt("tell")).toBe("At block 6.\n");
    expect(same(await buffer(tape.createReadStream()), large)).toBe(true);
    await tape.locate({ block: 2 });
    expect((await tape.read()).data).toEqual(pattern(20));
    rig.device("library.drive0").setHealth({ alerts: [4] });
    expect(await tape.alerts()).toMatchObject([{ flag: 4, name: "media" }]);
    await tape.format({ secondPartitionBytes: 100e6 });
    expect(await output("tapeinfo", ["-f", at.drive.sg])).toMatch(/NumPartitions: *1/);
    await tape.format();
  });

  test("SET CAPACITY, as sg_read_attr sees it", async () => {
    await load();
    const tape = await opened(at.drive.node, { destructive: true });
    const megabytes = async () =>
      Number(/Maximum capacity in partition \[MiB\]: *(\d+)/.exec(await output("sg_read_attr", [at.drive.sg]))[1]);
    await tape.rewind();
    await tape.setCapacity(0x4000);
    expect(await megabytes()).toBe(256);
    await tape.setCapacity(0xffff);
    expect(await megabytes()).toBe(1024);
  });

  test("a magazine, and a jam", async () => {
    const netware = await new ScsiDriver().attach(await opened(at.loaded.node), {
      magazine: await opened(at.loader.node),
    });
    const code = async (call, ...args) => (await netware[call](...args)).completionCode;
    const operator = rig.changer("loader");
    expect([await code("magazineLoad"), await code("magazineSelect", 1), await code("logicalDeviceMount")]).toEqual([
      0, 0, 0,
    ]);
    expect(await output("mtx", ["-f", at.loader.sg, "status"])).toMatch(/Element 0:Full .*MAG001L8/);
    operator.setJammed(true);
    expect(await code("magazineDeselect", 1)).toBe(0x1703);
    operator.setJammed(false);
    expect(await code("magazineEject")).toBe(0);
    operator.removeMagazine();
    expect(await code("returnMagazineInfo")).toBe(0x0f09);
  });
});

describe("health, erasing and encryption", () => {
  test("smartctl reads the SATA disk's device statistics", async () => {
    expect((await run("smartctl", ["-d", "sat", "-l", "devstat", at.sata.sg])).stdout).toMatch(
      / 321 .* Power-on Hours[^]* 0 .* Number of Reported Uncorrectable Errors/,
    );
  });

  test("smartctl reads the failing SATA disk as we do", async () => {
    await (await opened(at.sata.sg)).selfTest("long");
    const theirs = JSON.parse((await run("smartctl", ["--json", "-d", "sat", "-a", at.sata.sg])).stdout);
    expect(theirs).toMatchObject({
      smart_status: { passed: false },
      power_on_time: { hours: 321 },
      ata_smart_self_test_log: { standard: { table: [{ lba: 900_000 }] } },
    });
  });

  test("sg_senddiag's self-test is in our log, ours in sg_logs', and sg_sanitize erases", async () => {
    const disk = await opened(at.spare.sg, { destructive: true });
    await output("sg_senddiag", ["--selftest=1", at.spare.sg]);
    expect((await disk.health()).selfTests).toMatchObject([{ kind: "short", result: "passed" }]);
    await disk.selfTest("long");
    expect(await output("sg_logs", ["--page=0x10", at.spare.sg])).toMatch(/background extended[^]*background short/);
    await disk.write(5, pattern(512));
    await output("sg_sanitize", ["--block", "--quick", "--wait", at.spare.sg]);
    expect(await disk.read(5, 1)).toEqual(Buffer.alloc(512));
  });

  test("stenc reads our status and unlocks what we wrote, and sg_read_attr reads our label", async () => {
    const [tape, key, file] = [await opened(at.lone.sg, { destructive: true }), pattern(32), join(scratch(), "key")];
    writeFileSync(file, `${Buffer.from(key).toString("hex")}\n`);
    await tape.setCartridgeMemory({ label: "Monday" });
    expect(await output("sg_read_attr", [at.lone.sg])).toMatch(/label: Monday/);
    await tape.setEncryption({ key, label: "weekly" });
    await writeFile(tape, "hidden");
    await tape.rewind();
    expect(await output("stenc", ["-f", at.lone.node, "--detail"])).toMatch(/Drive Encryption: +on[^]*weekly/);
    await tape.setEncryption(undefined);
    await expect(tape.read()).rejects.toThrow(/no key/);
    await output("stenc", ["-f", at.lone.node, "-e", "on", "-k", file, "-a", 1]);
    await tape.rewind();
    expect(String(await buffer(tape.createReadStream()))).toBe("hidden");
    await tape.setEncryption(undefined);
    await tape.rewind();
    expect((await tape.encryption()).nextRecord).toEqual({ encrypted: true, label: "weekly" });
    expect(String(await buffer(tape.createReadStream({ encryption: { key } })))).toBe("hidden");
    expect(await output("stenc", ["-f", at.lone.node, "--detail"])).toMatch(/Drive Encryption: +off/);
  });
});
