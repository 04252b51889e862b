import { ScsiDriver } from "scsi-bridge/netware";
import { describe, expect, onTestFinished, test } from "vitest";
import { everyFunction } from "../netware/allowed-codes.js";
import { pattern, same } from "../support/bytes.js";
import { opened } from "../support/devices.js";
import { cliJson, output, run } from "../support/processes.js";
import { blockNodeOf, commandsSent, debugDisk, lab, loadTape, mtx } from "./support.js";

const attach = async (name, options, attachOptions) =>
  new ScsiDriver().attach(await opened(lab(name), options), attachOptions);

describe("disks and optical drives", () => {
  test.each(["qemu-disk", "debug-disk", "disk"])(
    "Return Device Status on %s agrees with sg_readcap, rounded to a cylinder",
    async (name) => {
      const blocks = Number((await output("sg_readcap", ["--brief", lab(name)])).split(" ")[0]);
      const { code, json } = await cliJson(["ioctl", lab(name), "0.6"]);
      const buffer = Buffer.from(json.buffer, "hex");
      const cylinder = buffer[12] * buffer[13];
      expect([code, json.completionCode, json.backend, buffer.length]).toEqual([0, 0, "hardware", 48]);
      expect([buffer.readUInt32LE(8), buffer.readUInt16LE(14)]).toEqual([
        blocks - (blocks % cylinder),
        Math.floor(blocks / cylinder),
      ]);
      // QEMU's own geometry is the only one here that leaves a partial cylinder.
      if (name === "qemu-disk") expect(buffer.readUInt32LE(8)).toBe(130 * 16 * 63);
    },
  );

  test("Return Device Info is 0000h on an empty drive that calls itself ready", async () => {
    onTestFinished(() => output("sg_start", ["--eject", lab("dvd")]).then(() => {}));
    await output("sg_start", ["--load", lab("dvd")]);
    expect((await run("sg_turs", [lab("dvd")])).code).toBe(0);
    expect(await (await attach("dvd")).returnDeviceInfo()).toMatchObject({
      completionCode: 0,
      fields: { deviceType: 5, capacityInUnitSize: -2 },
    });
  });

  test("Mount on the empty CD drive is 0703h", async () => {
    const { code, json } = await cliJson(["ioctl", lab("qemu-cd"), "mount"]);
    expect([code, json.completionCode, json.completion]).toEqual([1, 0x0703, "No Media Present"]);
  });

  test("Eject works on a locked drive, which refuses a plain eject", async () => {
    await output("sg_prevent", [lab("qemu-cd")]);
    expect((await cliJson(["media", lab("qemu-cd"), "eject"])).json.error.sense).toMatchObject({
      asc: 0x53,
      ascq: 0x02,
    });
    expect((await (await attach("qemu-cd")).ejectMedia()).completionCode).toBe(0);
    await output("sg_start", ["--load", lab("qemu-cd")]);
  });

  test("our lock is one that sg_start runs into", async () => {
    const drive = await opened(lab("qemu-cd"));
    await drive.lock();
    expect((await run("sg_start", ["--eject", lab("qemu-cd")])).code).not.toBe(0);
    await drive.unlock();
  });

  test("write protection shows in the access flags and stops a write", async () => {
    debugDisk({ wp: 1 });
    const netware = await attach("debug-disk", { destructive: true });
    expect((await netware.returnDeviceStatus()).fields.accessFlags).toBe(0x03);
    expect((await netware.write(0, Buffer.alloc(512))).completionCode).toBe(0x0803);
  });

  test("a 4 TiB disk saturates", async () => {
    debugDisk({ virtual_gb: 4096 });
    const netware = await attach("debug-disk");
    expect((await netware.returnDeviceStatus()).fields).toMatchObject({
      driveTotalSize: 255 * 255 * 65534,
      cylinderCount: 65534,
    });
    expect((await netware.returnDeviceInfo()).fields.capacityInUnitSize).toBe(0xfffffffd);
  });

  test.each([
    ["disk", 1],
    ["disk", 2],
    ["debug-disk", 1],
  ])("a verified write on %s in mode %i is what dd reads", async (name, mode) => {
    const netware = await attach(name, { destructive: true });
    const data = pattern(4096, mode + 10);
    await netware.deviceVerifyMode(mode);
    expect((await netware.write(800, data)).completionCode).toBe(0);
    expect(
      same(
        (await run("dd", [`if=${blockNodeOf(lab(name))}`, "bs=512", "skip=800", "count=8", "iflag=direct"])).data,
        data,
      ),
    ).toBe(true);
  });

  test("software verification catches QEMU's disk, which discards what is written", async () => {
    const netware = await attach("qemu-disk", { destructive: true });
    await netware.deviceVerifyMode(2);
    expect(await netware.write(0, pattern(512))).toMatchObject({
      completionCode: 0x0003,
      error: { code: "MISCOMPARE" },
    });
  });

  test("a timeout on Activate is 0005h", async () => {
    const netware = await attach("debug-disk", { timeoutMs: 300 });
    debugDisk({ opts: 4, every_nth: 1 });
    expect(await netware.activateDevice()).toMatchObject({ completionCode: 0x0005, error: { code: "TIMEOUT" } });
  });
});

describe("the changer", () => {
  const move = async (buffer) =>
    (await cliJson(["ioctl", lab("tape0"), "ChangerCommand", "--changer", lab("changer"), "--buffer", buffer])).json
      .completionCode;

  test("ChangerCommand loads a drive as mtx sees it; an empty source is 1109h, a full destination 1209h", async () => {
    expect(await move("00000000 02000000 00000000")).toBe(0);
    onTestFinished(() => mtx("unload", 1, 0));
    expect(await mtx("status")).toMatch(
      /Data Transfer Element 0:Full \(Storage Element 1 Loaded\):VolumeTag = LAB000L6/,
    );
    expect(await move("00000000 02000000 01000000")).toBe(0x1109);
    expect(await move("00000000 03000000 00000000")).toBe(0x1209);
  });

  test("both drives are matched, though tgt cuts the last serial number, and Eject sends them nothing", async () => {
    const changer = await opened(lab("changer"));
    const driver = new ScsiDriver();
    const second = await driver.attach(await opened(lab("tape1")), { changer });
    const first = await driver.attach(await opened(lab("tape0")), { changer });
    expect((await first.returnChangerDeviceMapping()).fields.deviceHandles).toEqual([first.handle, second.handle]);
    expect((await first.returnChangerInfo()).fields).toEqual({ drives: 2, slots: 8, mailSlots: 2 });
    expect((await first.returnChangerMediaMapping()).buffer.toString("hex")).toBe(
      "0c000000" + "0000" + "0101010100000000" + "0000",
    );
    const before = commandsSent(lab("tape0"));
    expect((await first.ejectMedia()).completionCode).toBe(0x0008);
    expect(commandsSent(lab("tape0"))).toBe(before);
  });
});

describe("every function completes with a code from its own list", () => {
  test.each([
    ["qemu-disk", { "0.0": 0, "0.2": 0, "0.4": 0, "0.5": 8, "0.6": 0, "1.0": 0, "1.1": 0, "0.11": 8 }],
    ["debug-disk", { "0.0": 0, "0.6": 0, "0.9": 0, "1.0": 0, "1.1": 0 }],
    ["disk", { "0.0": 0, "0.2": 0, "0.6": 0, "1.0": 0, "1.1": 0, "1.3": 8 }],
    ["qemu-cd", { "0.0": 0x703, "0.6": 0x703, "1.0": 0, "1.1": 0x703 }],
    ["dvd", { "0.0": 0x703, "1.0": 0, "1.1": 0x703 }],
    ["tape1", { "0.0": 0x703, "1.0": 0, "1.3": 0 }],
    ["changer", { "0.0": 0, "1.0": 0, "3.0": 0, "3.2": 0, "3.3": 0x1109 }],
  ])("on %s", async (name, expected) => {
    // Told to load, tgt's empty drive would call itself ready from then on.
    const restore = expected["0.0"] === 0x703 ? "--eject" : "--load";
    onTestFinished(() => run("sg_start", [restore, lab(name)]).then(() => {}));
    const except = name === "debug-disk" ? "0.2" : undefined;
    expect(await everyFunction(await attach(name, { destructive: true }), { except })).toMatchObject(expected);
  });

  test("and Format is 0008h on debug-disk, which lacks it", async ({ skip }) => {
    if (/ resp_format_medium\b/.test(await output("grep", ["scsi_debug", "/proc/kallsyms"])))
      skip("this kernel's scsi_debug takes a disk's FORMAT UNIT for a tape's, and crashes");
    expect((await (await attach("debug-disk", { destructive: true })).formatDevice()).completionCode).toBe(8);
  });

  test("on a loaded tape in its changer", async () => {
    await loadTape();
    const netware = await attach("tape0", { destructive: true }, { changer: await opened(lab("changer")) });
    expect(await everyFunction(netware)).toMatchObject({
      "0.0": 0,
      "0.6": 0,
      "1.0": 0,
      "1.1": 0,
      "1.3": 0,
      "3.0": 0,
      "3.1": 0,
      "0.11": 8,
    });
    const limits = await output("tapeinfo", ["-f", lab("tape0")]);
    const [minimumBlockSize, maximumBlockSize] = ["Min", "Max"].map((end) =>
      Number(limits.match(`${end}Block: *(\\d+)`)[1]),
    );
    expect((await netware.returnTapeDeviceInfo()).fields).toMatchObject({ minimumBlockSize, maximumBlockSize });
    expect((await netware.setDeviceParameters(1, 1024)).completionCode).toBe(0);
    expect(await output("tapeinfo", ["-f", lab("tape0")])).toMatch(/BlockSize: 1024/);
    expect((await netware.setDeviceParameters(1, 0)).completionCode).toBe(0);
  });
});
