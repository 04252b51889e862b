// Our own initiator against tgt and LIO on the guest's loopback, and clones of the lab's devices.
import { realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { clone, discover, open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { contractSuite } from "../contract/suite.js";
import { pattern, same } from "../support/bytes.js";
import { factsOf } from "../support/clones.js";
import { opened } from "../support/devices.js";
import { CLI, output, scratch } from "../support/processes.js";
import { blockNodeOf, lab, modprobe, mtx } from "./support.js";

const tgt = (lun) => `iscsi://127.0.0.1/iqn.2026-01.test:lab/${lun}`;
const lio = (lun) => `iscsi://127.0.0.1:3262/iqn.2026-01.test:lio/${lun}`;
const tgtadm = (line) => output("tgtadm", ["--lld", "iscsi", ...line.split(" ")]);

async function expectSharing(address, name) {
  const remote = await opened(address, { destructive: true });
  await remote.write(64, pattern(2 ** 17, 5));
  expect(same(await (await opened(lab(name))).read(64, 256), pattern(2 ** 17, 5))).toBe(true);
}

describe("tgt", () => {
  beforeAll(() => mtx("load", 1, 0));
  afterAll(() => mtx("unload", 1, 0));
  contractSuite("hardware", { disk: [tgt(1)], tape: [tgt(2)], changer: [tgt(4)] }, { motion: true, destructive: true });

  test("is discovered", async () => {
    expect((await discover("iscsi://127.0.0.1")).devices.map(({ kind }) => kind)).toEqual([
      "other",
      "disk",
      "tape",
      "tape",
      "changer",
      "optical",
    ]);
  });

  test("passes a disk through behind CHAP", async () => {
    await tgtadm("--mode target --op new --tid 2 --targetname iqn.2026-01.test:shared");
    onTestFinished(() => tgtadm("--mode target --op delete --tid 2 --force"));
    await tgtadm(
      `--mode logicalunit --op new --tid 2 --lun 1 --device-type pt --bstype sg --backing-store ${realpathSync(lab("sata-disk"))}`,
    );
    await tgtadm("--mode account --op new --user lab --password open-sesame-42");
    await tgtadm("--mode account --op bind --tid 2 --user lab");
    await tgtadm("--mode target --op bind --tid 2 --initiator-address 127.0.0.1");
    const as = (who) => `iscsi://${who}127.0.0.1/iqn.2026-01.test:shared/1`;
    await expectSharing(as("lab%open-sesame-42@"), "sata-disk");
    for (const who of ["lab%wrong@", ""])
      await expect(open(as(who))).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
  });
});

describe("LIO", () => {
  beforeAll(async () => {
    await modprobe("configfs", "target_core_mod", "target_core_file", "target_core_pscsi", "iscsi_target_mod");
    await output("bash", ["test/lab/scripts/lio.sh", blockNodeOf(lab("sata-disk"))]);
  });
  afterAll(() => output("bash", ["test/lab/scripts/lio.sh", "down"]));
  contractSuite("hardware", { disk: [lio(0)] }, { destructive: true });
  test("passes a disk through", () => expectSharing(lio(1), "sata-disk"));

  test("is told clearly that we have no digests", async () => {
    writeFileSync("/sys/kernel/config/target/iscsi/iqn.2026-01.test:lio/tpgt_1/param/HeaderDigest", "CRC32C");
    await expect(open(lio(0))).rejects.toThrow(/digests/);
  });
});

test.for(["disk", "debug-disk", "qemu-disk", "sata-disk", "usb-disk", "qemu-cd", "tape1", "changer"])(
  "a clone of %s agrees with it",
  async (name) => {
    const device = await opened(lab(name));
    const { rig } = await clone([device]);
    const copy = await opened(createRig(rig).device().transport());
    expect(await factsOf(copy)).toEqual(await factsOf(device));
    if (name !== "changer") return;
    const file = join(scratch(), "rig.json");
    writeFileSync(file, JSON.stringify(rig));
    const status = async (address) =>
      (await output(process.execPath, [CLI, "changer", address, "status", "--mtx"])).replace(
        /Changer .*:(?=\d+ Drives)/,
        "",
      );
    const original = await status(lab(name));
    expect(original).toMatch(/:Empty:VolumeTag= {32}\n/);
    expect(await status(`sim:${file}`)).toBe(original);
    expect(await copy.load("LAB001L6")).toHaveLength(1);
  },
);
