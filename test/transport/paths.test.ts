// Two devices with one WWN, in a fake sysfs tree. test/lab/other-programs.test.ts has real ones.
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { ScsiError } from "../../src/base/errors.js";
import { CapacityCheck } from "../../src/transport/linux/capacity-check.js";
import { areOneUnit, otherPathsTo } from "../../src/transport/linux/paths.js";
import { scanDevices } from "../../src/transport/linux/sysfs.js";
import { scratch } from "../support/processes.js";
import { addDevice } from "../support/sysfs.js";

const DISK = { type: 0, vendor: "ACME", model: "Array", serial: "S1", wwid: "naa.5000c50015ea71ac", size: 2048 };
const ADDRESSES = ["1:0:0:0", "2:0:0:0"];

function treeOf(both, second) {
  const sysfs = scratch();
  [both, { ...both, ...second }].forEach((changes, index) => {
    const { serial, size, parents = "rport-1", ...texts } = { ...DISK, ...changes };
    const files = Object.fromEntries(Object.entries(texts).map(([name, text]) => [name, `${text}\n`]));
    files.vpd_pg80 = Buffer.concat([Buffer.of(0, 0x80, 0, serial.length), Buffer.from(serial)]);
    if (size !== undefined) files[`block/sd${"ab"[index]}/size`] = `${size}\n`;
    addDevice(sysfs, ADDRESSES[index], files, parents);
  });
  return sysfs;
}

test.for([
  ["one unit", "nothing differs", {}, {}],
  ["one unit", "they are tape drives, which have no size", { type: 1, size: undefined }, {}],
  ["one unit", "the WWN has many zeroes", { wwid: "naa.60000000000000000e00000000010001" }, {}],
  ["one unit", "the T10 identifier has a serial number", { wwid: "t10.IET     00010000" }, {}],
  ["in doubt", "the sizes differ", {}, { size: 4096 }],
  ["in doubt", "one size is zero", {}, { size: 0 }],
  ["in doubt", "one has no block node yet", {}, { size: undefined }],
  ["in doubt", "neither disk has a size", { size: 0 }, {}],
  ["in doubt", "the serial numbers differ", {}, { serial: "S2" }],
  ["in doubt", "the WWN is a sample value", { wwid: "naa.5000000000000001" }, {}],
  ["two units", "the WWNs differ", {}, { wwid: "naa.5000c50015ea71ad" }],
  ["two units", "there is no WWN", { wwid: "" }, {}],
  ["two units", "the WWN is zeroes", { wwid: "naa.0000000000000000" }, {}],
  ["two units", "the WWN is zeroes after its NAA digit", { wwid: "naa.5000000000000000" }, {}],
  ["two units", "the WWN is ones", { wwid: "eui.ffffffffffffffff" }, {}],
  ["two units", "the T10 identifier has only a vendor", { wwid: "t10.JMicron 0000\\0\\0" }, {}],
  ["two units", "they are bays of a USB dock", { parents: "usb2/2-1" }, {}],
  ["two units", "one is on a SATA port", {}, { parents: "ata3" }],
  ["two units", "they are ATA disks with two serial numbers", { vendor: "ATA" }, { serial: "S2" }],
  ["two units", "the vendors differ", {}, { vendor: "OTHER" }],
  ["two units", "the models differ", {}, { model: "Other" }],
  ["two units", "the types differ", {}, { type: 5 }],
])("%s: %s", async ([expected, , both, second]) => {
  const sysfs = treeOf(both, second);
  for (const hctl of ADDRESSES) expect(await otherPathsTo(hctl, sysfs)).toHaveLength(expected === "two units" ? 0 : 1);
  expect(await areOneUnit(await scanDevices(sysfs), sysfs)).toBe(expected === "one unit");
});

function diskOf(blocks, prepare) {
  const operator = createRig({ devices: { disk: { type: "disk", blocks } } }).device();
  const transport = operator.transport();
  prepare?.(operator);
  return (command) => transport.execute(command);
}

const checkOf = (own, other) =>
  new CapacityCheck(
    own,
    async () => {},
    (_, work) => work(other),
  );
const pathsOf = (second) => otherPathsTo(ADDRESSES[0], treeOf({}, second));
const notReady = async () => ({ status: 2, transferred: 0 });
const forbidden = () => Promise.reject(new ScsiError("PERMISSION_DENIED", "no"));

test.for([
  ["dropped if the devices report two capacities", diskOf(2048), diskOf(4096), 0],
  ["dropped if they do so after a unit attention", diskOf(2048), diskOf(4096, (disk) => disk.reset()), 0],
  ["dropped if they differ only beyond 2 TiB", diskOf(2 ** 33), diskOf(2 ** 34), 0],
  ["kept if our size is stale", diskOf(4096), diskOf(4096), 1],
  ["kept if its size is stale", diskOf(2048), diskOf(2048), 1],
  ["kept if it does not answer", diskOf(2048), notReady, 1],
  ["kept if we do not answer", notReady, diskOf(4096), 1],
  ["kept if it cannot be asked", diskOf(2048), forbidden, 1],
])("for the guard, a path of another size is %s", async ([, own, other, kept]) => {
  expect(await checkOf(own, other).filter(await pathsOf({ size: 4096 }))).toHaveLength(kept);
});

test("the guard asks only when two known sizes differ, and then only once", async () => {
  const other = diskOf(4096);
  let asked = 0;
  const check = checkOf(diskOf(2048), (command) => (asked++, other(command)));
  for (const size of [2048, 0]) expect(await check.filter(await pathsOf({ size }))).toHaveLength(1);
  expect(asked).toBe(0);
  for (const size of [4096, 4096]) expect(await check.filter(await pathsOf({ size }))).toHaveLength(0);
  expect(asked).toBe(1);
});
