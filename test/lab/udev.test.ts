// Beside udev, which has the kernel poll removable disks, and which probes a disk after each change.
import { readdirSync, readFileSync, realpathSync } from "node:fs";
import { open as openFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { open } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig } from "scsi-bridge/simulator";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { opened } from "../support/devices.js";
import { cli, cliJson, output, ROOT, run, scratch } from "../support/processes.js";
import { attachRig, blockNodeOf, blockSysfsOf, lab, lacking, partitioned, udevSettled } from "./support.js";

const POLL_MS = 2000;
const DISK_GROUP = { uid: 1000, gid: 6 };
const NO_MEDIA = 0x0703;
const rig = createRig({ devices: { mo: { type: "mo", serial: "polled" }, fixed: { type: "disk", serial: "fixed" } } });
const operator = rig.device("mo");
let sg, block, fixed;

const attribute = (node, name) => readFileSync(`${blockSysfsOf(node)}/${name}`, "utf8").trim();
const dd = async (...args) => (await run("dd", args)).data;
const openAndClose = () => output("sh", ["-c", `: < ${block}`]);

beforeAll(async () => {
  const { at, detach } = await attachRig(rig, "udev", ["polled", "fixed"]);
  [sg, block, fixed] = [at.polled.sg, at.polled.node, at.fixed.sg];
  return detach;
});

/** Makes a change, and waits until the kernel's poll has taken its unit attention. */
async function polled(change) {
  const before = attribute(sg, "diskseq");
  await change();
  await vi.waitUntil(() => attribute(sg, "diskseq") !== before, { timeout: 60_000, interval: 200 });
  await udevSettled();
}

/** The kernel locks the drive while we hold it for writing, so the lock is lifted first. */
async function swap() {
  await output("sg_prevent", ["--allow", sg]);
  operator.remove();
  operator.insert();
}

const isBlank = async () => (await dd(`if=${block}`, "bs=4096", "count=1", "iflag=direct")).every((byte) => byte === 0);

describe("a swap that the kernel's poll has heard", () => {
  test("refuses NetWare's write until the next Mount", async () => {
    const netware = await new ScsiDriver().attach(await opened(sg, { destructive: true }));
    expect((await netware.logicalDeviceMount()).completionCode).toBe(0);
    expect((await netware.write(64, pattern(4096))).completionCode).toBe(0);
    await polled(swap);
    expect((await netware.write(0, pattern(4096))).completionCode).toBe(NO_MEDIA);
    expect(await isBlank()).toBe(true);
    expect((await netware.logicalDeviceMount()).completionCode).toBe(0);
    expect((await netware.write(64, pattern(4096))).completionCode).toBe(0);
  });

  test("ends a stream, and is reported once to two handles", async () => {
    const [writer, other] = [await opened(sg, { destructive: true }), await opened(sg, { destructive: true })];
    const stream = writer.createWriteStream({ lba: 64, transferBytes: 4096 });
    const failure = new Promise((resolve) => stream.on("error", resolve));
    await new Promise((resolve) => stream.write(pattern(8192), resolve));
    await delay(500);
    await polled(swap);
    stream.end(pattern(8192));
    expect(await failure).toMatchObject({ sense: { key: 6, asc: 0x28 } });
    expect((await other.execute({ cdb: new Uint8Array(6) })).status).toBe(0);
  });

  test("is known to the next ioctl command", async () => {
    const state = scratch();
    const ioctl = async (name) => (await cliJson(["ioctl", sg, name, "--state", state, "--destructive"])).json;
    expect([await ioctl("mount"), await ioctl("format")]).toMatchObject([{ completionCode: 0 }, { completionCode: 0 }]);
    await polled(swap);
    await output("dd", [`of=${block}`, "conv=fsync"], { input: pattern(4096) });
    expect((await ioctl("format")).completionCode).toBe(NO_MEDIA);
    expect(await isBlank()).toBe(false);
  });

  test("cannot be seen without diskseq, and a writer is warned", async () => {
    const options = { ...(await lacking({ HIDE: "/diskseq$" })), input: pattern(4096) };
    const { code, stderr } = await cli(["disk", sg, "write", "--lba", 64, "--destructive"], options);
    expect([code, stderr]).toEqual([0, expect.stringContaining(`echo 0 > /sys/block/${basename(block)}/events_poll`)]);
  });
});

test("a medium that we have heard of before the kernel is not reported again after its poll", async () => {
  const netware = await new ScsiDriver().attach(await opened(sg, { destructive: true }));
  let medium;
  await polled(() => (medium = operator.remove()));
  expect((await netware.logicalDeviceMount()).completionCode).toBe(NO_MEDIA);
  operator.insert(medium);
  expect((await netware.logicalDeviceMount()).completionCode).toBe(0);
  await delay(2 * POLL_MS);
  expect((await netware.write(64, pattern(4096))).completionCode).toBe(0);
});

describe("a lock", () => {
  const isLocked = async () => {
    const { code } = await run("sg_start", ["--eject", sg]);
    if (code === 0) await output("sh", ["-c", `sg_start --load ${sg}; sg_turs ${sg} || sg_turs ${sg}`]);
    await delay(POLL_MS);
    await udevSettled();
    return code !== 0;
  };

  test("holds when another program opens and closes the block node, until it is lifted", async () => {
    const disk = await opened(sg);
    await disk.lock();
    await openAndClose();
    expect(await isLocked()).toBe(true);
    await disk.unlock();
    expect(await isLocked()).toBe(false);
  });

  test("is renewed after a reset that the kernel's poll has heard", async () => {
    const disk = await opened(sg);
    await disk.lock();
    await polled(() => operator.reset());
    await disk.testUnitReady();
    expect(await isLocked()).toBe(true);
    await disk.unlock();
  });

  test("outlasts its handle, and a program that ends without closing it", async () => {
    onTestFinished(() => output("sg_prevent", ["--allow", sg]).then(() => {}));
    const disk = await open(sg, { destructive: true });
    await disk.lock();
    await disk.write(4096, pattern(4096));
    await disk.close();
    expect(await isLocked()).toBe(true);
    await output("sg_prevent", ["--allow", sg]);
    const script = `import("${join(ROOT, "dist/cjs/index.cjs")}").then(async ({ open }) => (await open("${sg}")).lock())`;
    await output(process.execPath, ["-e", script]);
    expect(await isLocked()).toBe(true);
  });
});

describe("the kernel's partitions", () => {
  const startOf = (node) => attribute(node, `${basename(blockNodeOf(node))}1/start`);

  /** The first MiB of a disk on which sfdisk has made one partition. */
  async function tableWith(firstBlock) {
    const image = join(scratch(), "image");
    await output("truncate", ["-s", "64M", image]);
    await output("sfdisk", ["--quiet", image], { input: `start=${firstBlock}, size=8192` });
    return readFileSync(image).subarray(0, 2 ** 20);
  }

  test.for([
    ["root", {}],
    ["a member of the disk group", DISK_GROUP],
  ])("follow a table that %s writes", async ([, user]) => {
    await partitioned(lab("disk"), 2048);
    const input = Buffer.concat([await tableWith(4096), Buffer.alloc(2 ** 20), pattern(4096, 5)]);
    const { code, stderr } = await cli(["disk", lab("disk"), "write", "--destructive"], { ...user, input });
    expect([code, stderr]).toEqual([0, ""]);
    await udevSettled();
    expect(startOf(lab("disk"))).toBe("4096");
    expect(same(await dd(`if=${blockNodeOf(lab("disk"))}1`, "bs=4096", "count=1"), pattern(4096, 5))).toBe(true);
  });

  test("are said to be out of date when udev cannot read the table for a user", async () => {
    await partitioned(lab("disk"), 2048);
    const partition = await openFile(`${blockNodeOf(lab("disk"))}1`);
    const options = { ...DISK_GROUP, input: await tableWith(4096) };
    const result = await cli(["disk", lab("disk"), "write", "--destructive"], options).finally(() => partition.close());
    expect([startOf(lab("disk")), result.stderr]).toEqual(["2048", expect.stringContaining("blockdev --rereadpt")]);
  });

  test("follow it on every path to the disk", async () => {
    const write = (input) => cli(["disk", lab("path-a"), "write", "--destructive"], { input });
    onTestFinished(() => write(Buffer.alloc(512)).then(() => {}));
    expect((await write(await tableWith(4096))).code).toBe(0);
    expect([startOf(lab("path-a")), startOf(lab("path-b"))]).toEqual(["4096", "4096"]);
  });

  test("are gone after a format", async () => {
    await partitioned(fixed, 2048);
    expect(startOf(fixed)).toBe("2048");
    expect((await cli(["disk", fixed, "format", "--destructive"])).code).toBe(0);
    expect(readdirSync(blockSysfsOf(fixed)).filter((name) => name.startsWith("sd"))).toEqual([]);
  });
});

test.for([
  ["disk", "", 0],
  ["partition", "1", 2048],
])(
  "a page of the %s that another program has dirtied neither undoes nor hides a user's write",
  async ([, part, start]) => {
    if (part) await partitioned(lab("disk"), start);
    const other = await openFile(`${blockNodeOf(lab("disk"))}${part}`, "r+");
    onTestFinished(() => other.close());
    await other.write("theirs", 4001 * 512);
    const args = ["disk", lab("disk"), "write", "--lba", start + 4000, "--destructive"];
    expect((await cli(args, { ...DISK_GROUP, input: pattern(512, 9) })).code).toBe(0);
    const expected = Buffer.concat([pattern(512, 9), Buffer.from("theirs")]);
    expect((await other.read(Buffer.alloc(518), 0, 518, 4000 * 512)).buffer).toEqual(expected);
    await other.sync();
    const found = await dd(`if=${blockNodeOf(lab("disk"))}`, `skip=${start + 4000}`, "count=2", "iflag=direct");
    expect(found.subarray(0, 518)).toEqual(expected);
  },
);

test("the guard waits out udev's probe of a disk that dd has just closed", async () => {
  for (let round = 0; round < 5; round++) {
    await dd("if=/dev/zero", `of=${blockNodeOf(lab("disk"))}`, "count=1");
    const disk = await open(lab("disk"), { destructive: true });
    await expect(disk.write(0, Buffer.alloc(512)).finally(() => disk.close())).resolves.toBeUndefined();
  }
});

test("udev's links lead to a disk and to a tape", async () => {
  const linkTo = (directory, node) =>
    readdirSync(directory)
      .map((name) => join(directory, name))
      .find((link) => realpathSync(link) === node);
  const disk = await opened(linkTo("/dev/disk/by-id", blockNodeOf(lab("usb-disk"))));
  const tape = await opened(linkTo("/dev/tape/by-id", "/dev/nst0"));
  expect([disk.kind, await tape.serialNumber()]).toEqual(["disk", "beaf12"]);
});
