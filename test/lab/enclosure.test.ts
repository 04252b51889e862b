// The simulator's enclosure under the guest's kernel, where sg_ses and the ses driver judge it and what we send to it.
import { readdirSync, readFileSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { listDevices } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { opened } from "../support/devices.js";
import { cliJson, output, scratch } from "../support/processes.js";
import { shelfRig } from "../support/shelf.js";
import { attachRig, modprobe } from "./support.js";

/** Of the disk on the guest's SAS adapter. Like a SATA disk under libsas, it does not give this address itself. */
const ON_ADAPTER = "5000c50015ea71ce";
const disks = [
  { sasAddress: "5000c50000000001" },
  null,
  { bus: "sata", faults: { flipsBit: [9] } },
  { sasAddress: ON_ADAPTER },
];
let at;

beforeAll(async () => {
  await modprobe("ses");
  const rig = createRig(shelfRig(disks, { fans: ["ok", "failed"], health: { temperature: 41 } }));
  const attached = await attachRig(rig, "shelf", ["d0", "d2", "d3", "shelf"]);
  at = attached.at;
  return attached.detach;
});

const ses = (...args) => output("sg_ses", [...args, at.shelf.sg]);
const slotFile = (bay, name) => `/sys/class/enclosure/${at.shelf.hctl}/Slot ${bay}/${name}`;
// Not synchronously, since the kernel asks the server in this process.
const slot = async (bay, name) => (await readFile(slotFile(bay, name), "utf8")).trim();

test("sg_ses and the kernel read what the rig holds", async () => {
  const all = await ses("--join");
  for (const expected of [
    /Slot 0 \[0,0\][^]*?status: OK[^]*?target port for: SSP[^]*? {2}SAS address: 0x5000c50000000001/,
    /Slot 1 \[0,1\].*\n.*\n.*status: Not installed/,
    /device slot number: 2[^]*?target port for: SATA_device/,
    /Fan 0[^]*?6000 rpm[^]*Fan 1[^]*?status: Critical/,
    /Temperature=41 C/,
  ])
    expect(all).toMatch(expected);
  expect(await Promise.all([0, 1, 2].map(async (bay) => [await slot(bay, "slot"), await slot(bay, "status")]))).toEqual(
    [
      ["0", "OK"],
      ["1", "not installed"],
      ["2", "OK"],
    ],
  );
  expect(await output("sg_vpd", ["--page=di_port", at.d0.sg])).toMatch(/Serial Attached SCSI[^]*0x5000c50000000001/);
});

test("our locate changes one bit of one bay, and we see the LEDs that they light", async () => {
  await ses("--dev-slot-num=2", "--set=fault");
  await writeFile(slotFile(0, "locate"), "1");
  const before = (await ses("--join")).split("\n");
  const enclosure = await opened(at.shelf.sg);
  expect((await enclosure.status()).bays).toMatchObject([
    { locate: true, disk: { address: at.d0.node } },
    { locate: false },
    { locate: false, fault: true, disk: { serial: "d2" } },
    {},
  ]);
  await enclosure.locate(2);
  const changed = (await ses("--join")).split("\n").filter((line, index) => line !== before[index]);
  expect(changed).toEqual([expect.stringContaining("Ident=1")]);
  expect([await slot(2, "locate"), (await ses("--dev-slot-num=2", "--get=ident")).trim()]).toEqual(["1", "1"]);
});

test("qualify names the failed disk's bay, and goes on from its checkpoint under other nodes", async () => {
  const options = ["--overwrite", "--destructive", "--self-test", "none", "--checkpoint", `${scratch()}/c.json`];
  for (const node of ["sg", "node"]) {
    const { json } = await cliJson(["qualify", at.d0[node], at.d2[node], at.shelf.sg, ...options]);
    expect(json.devices.map(({ verdict, bay }) => [verdict, bay])).toEqual([
      ["pass", 0],
      ["fail", 2],
      ["fail", undefined],
    ]);
    expect(json.devices[0].reasons.join().includes("had already ended")).toBe(node === "node");
  }
});

test("a disk whose address only the kernel knows is found in its bay", async () => {
  await modprobe("mptsas");
  onTestFinished(() => output("modprobe", ["-d", "/run/kernel", "-r", "mptsas"]));
  const disk = await vi.waitUntil(
    async () => (await listDevices()).find(({ serial, sg }) => serial === "ONSAS" && sg),
    { timeout: 120_000, interval: 500 },
  );
  const [name] = readdirSync("/sys/class/sas_device").filter((each) => each.startsWith("end_device"));
  expect(readFileSync(`/sys/class/sas_device/${name}/sas_address`, "utf8")).toContain(ON_ADAPTER);
  expect(await output("sg_vpd", ["--page=di_port", disk.sg])).not.toContain(ON_ADAPTER);
  expect((await (await opened(at.shelf.sg)).bayOf(await opened(disk.sg))).number).toBe(3);
});
