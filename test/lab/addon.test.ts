import {
  chmodSync,
  existsSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { listDevices, open } from "scsi-bridge";
import { bit, defineCommand, defineLayout, text, u16, u32 } from "scsi-bridge/scsi";
import { describe, expect, onTestFinished, test } from "vitest";
import { bytes, pattern, same } from "../support/bytes.js";
import { opened } from "../support/devices.js";
import { cli, cliJson, output, ROOT, run, scratch } from "../support/processes.js";
import { blockNodeOf, commandsSent, debugDisk, lab, loadTape, resultOf, seconds, startScript } from "./support.js";

const DISK = lab("debug-disk");
const READ = "28 00 00000000 00 0001 00";

function hide(node) {
  renameSync(node, `${node}.hidden`);
  onTestFinished(() => renameSync(`${node}.hidden`, node));
}

describe("commands", () => {
  test("a defined command gives sg_inq's fields, reaches the disk without consent if it is a vendor's, and cannot hide a WRITE", async () => {
    const disk = await opened(DISK);
    const reply = defineLayout("inquiry", 36, { removable: bit(1, 7), product: text(16, 16) });
    const query = { name: "ASK", length: 10, effect: "none" };
    const inquiry = defineCommand({ ...query, opcode: 0x12, length: 6, fields: { allocation: u16(3) }, reply });
    const { fields } = await disk.send(inquiry);
    expect(await output("sg_inq", [DISK])).toMatch(
      new RegExp(`RMB=${Number(fields.removable)}[^]*Product identification: ${fields.product}`),
    );
    await expect(disk.send(defineCommand({ ...query, opcode: 0xe1 }))).rejects.toMatchObject({
      sense: { key: 5, asc: 0x20 },
    });
    const write = defineCommand({ ...query, opcode: 0x2a, fields: { lba: u32(2), blocks: u16(7) } });
    const send = (device) => device.send(write, { lba: 9, blocks: 1 }, { dataOut: pattern(512, 4) });
    await expect(send(disk)).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
    await send(await opened(DISK, { destructive: true }));
    expect(same(await disk.read(9, 1), pattern(512, 4))).toBe(true);
  });

  test("a READ is sent exactly once across SIGSTOP and SIGCONT", async () => {
    debugDisk({ delay: seconds(4) });
    const before = commandsSent(DISK);
    const script = startScript("one-read.js", [DISK]);
    await script.printed(/sent/);
    for (let round = 0; round < 3; round++) {
      script.child.kill("SIGSTOP");
      await delay(200);
      script.child.kill("SIGCONT");
      await delay(200);
    }
    expect(await resultOf(script)).toEqual({ status: 0, transferred: 512 });
    expect(commandsSent(DISK) - before).toBe(1);
  });

  test("a timeout is an error, and the handle works afterwards", async () => {
    const device = await opened(DISK);
    await device.waitUntilReady();
    const stop = debugDisk({ opts: 4, every_nth: 1 });
    await expect(device.execute({ cdb: bytes(READ), dataIn: Buffer.alloc(512), timeoutMs: 300 })).rejects.toMatchObject(
      { code: "TIMEOUT", hostStatus: 3, command: "READ(10)" },
    );
    stop();
    expect((await device.testUnitReady()).ready).toBe(true);
  });

  test("a hundred slow commands queue past the kernel's sixteen, each into its own buffer", async () => {
    const device = await opened(DISK, { destructive: true });
    const data = pattern(100 * 512);
    await device.write(0, data);
    debugDisk({ delay: 5 });
    const before = commandsSent(DISK);
    const blocks = await Promise.all(Array.from({ length: 100 }, (_, lba) => device.read(lba, 1)));
    expect(same(Buffer.concat(blocks), data)).toBe(true);
    expect(commandsSent(DISK) - before).toBe(100);
  });

  test("the event loop and the file system go on while commands run", async () => {
    const devices = await Promise.all(Array.from({ length: 8 }, () => opened(DISK)));
    debugDisk({ delay: seconds(2) });
    const order = [];
    const slow = devices.map((device) =>
      device.execute({ cdb: bytes(READ), dataIn: Buffer.alloc(512) }).then(() => order.push("command")),
    );
    await delay(10);
    await (await import("node:fs/promises")).readFile("/proc/version");
    order.push("timer and file");
    await Promise.all(slow);
    expect(order[0]).toBe("timer and file");
  });

  test("the residual and the transfer limit are the kernel's", async () => {
    const device = await opened(DISK);
    expect(await device.execute({ cdb: bytes("12 00 00 00 c8 00"), dataIn: Buffer.alloc(200) })).toEqual({
      status: 0,
      transferred: 96,
    });
    const kibibytes = Number(readFileSync(`/sys/block/${blockNodeOf(DISK).slice(5)}/queue/max_sectors_kb`, "utf8"));
    expect(device.maxTransferBytes).toBe(kibibytes * 1024);
    const blocks = device.maxTransferBytes / 512;
    expect(await device.read(0, blocks, { transferBytes: device.maxTransferBytes })).toHaveLength(blocks * 512);
  });

  test("it works in worker threads", async () => {
    const code = `import(${JSON.stringify(join(ROOT, "dist/index.js"))}).then(async ({ open }) => require("node:worker_threads").parentPort.postMessage(await (await open(${JSON.stringify(DISK)})).capacity()))`;
    const results = await Promise.all(
      [0, 1].map(
        () =>
          new Promise((resolve, reject) => {
            let message;
            new Worker(code, { eval: true })
              .on("message", (value) => (message = value))
              .on("error", reject)
              .on("exit", () => resolve(message));
          }),
      ),
    );
    expect(results.map(({ blocks }) => blocks)).toEqual([131072, 131072]);
  });

  test("a unit attention is cleared for a query, and 'stopped' is reported", async () => {
    const device = await opened(DISK);
    await output("sg_reset", ["--device", "--no-esc", DISK]);
    expect((await device.capacity()).blocks).toBe(131072);
    await device.stop();
    expect(await device.testUnitReady()).toMatchObject({ state: "stopped", sense: { key: 2, asc: 4, ascq: 2 } });
    await device.start();
    expect((await device.testUnitReady()).ready).toBe(true);
  });
});

describe("opening", () => {
  test("a missing path, a regular file, /dev/null and a forbidden node each have their own error, and get no write", async () => {
    const file = join(scratch(), "precious");
    writeFileSync(file, "precious");
    const written = statSync(file).mtimeMs;
    const before = commandsSent(DISK);
    const args = (path) => ["raw", path, "2a 00 00000000 00 0000 00", "--destructive"];
    const results = [
      await cliJson(args("/dev/sg99")),
      await cliJson(args(file)),
      await cliJson(args("/dev/null")),
      await cliJson(args(DISK), { uid: 1000, gid: 1000 }),
    ];
    expect(results.map(({ code, json }) => [code, json.error.code, json.error.message])).toEqual([
      [3, "DEVICE_NOT_FOUND", expect.stringMatching(/no such device/)],
      [3, "NOT_A_SCSI_DEVICE", expect.stringMatching(/regular file/)],
      [3, "NOT_A_SCSI_DEVICE", expect.stringMatching(/does not belong to a SCSI device/)],
      [3, "PERMISSION_DENIED", expect.stringMatching(/Join the group/)],
    ]);
    expect([existsSync("/dev/sg99"), readFileSync(file, "utf8"), statSync(file).mtimeMs, commandsSent(DISK)]).toEqual([
      false,
      "precious",
      written,
      before,
    ]);
  });

  test("the fallback is for an absent device, not a forbidden one", async () => {
    expect((await cliJson("info /dev/sg99 --fallback sim:tape")).json).toMatchObject({
      backend: "simulator",
      device: "sim:tape",
    });
    expect((await cliJson(["info", DISK, "--fallback", "sim:tape"], { uid: 1000, gid: 1000 })).json.error.code).toBe(
      "PERMISSION_DENIED",
    );
  });

  test("a real changer and a drive that has fallen back are not joined, nor the reverse", async () => {
    const logger = { trace() {}, debug() {}, warn() {} };
    const [changer, drive] = [
      await opened(lab("changer")),
      await opened("/dev/nts0", { fallback: "sim:tape", logger }),
    ];
    await expect(changer.attachDrive(drive, { drive: 1 })).rejects.toThrow(
      /changer is real and the drive .* simulated/,
    );
    await expect((await opened("sim:library")).attachDrive(await opened(lab("tape0")), { drive: 0 })).rejects.toThrow(
      /changer is simulated and the drive .* real/,
    );
  });

  test("sysfs agrees with sg_inq", async () => {
    const devices = await listDevices();
    for (const name of ["debug-disk", "tape0", "changer", "dvd"]) {
      const found = devices.find(({ sg }) => sg === realpathSync(lab(name)));
      const report = await output("sg_inq", [lab(name)]);
      const field = (label) => report.match(`${label}: *(.*?) *\n`)[1];
      expect(found).toMatchObject({
        vendor: field("Vendor identification"),
        product: field("Product identification"),
        serial: field("Unit serial number"),
      });
    }
    expect(devices.find(({ sg }) => sg === realpathSync(lab("tape0"))).nodes).toEqual(["/dev/nst0", "/dev/st0"]);
    expect((await cli("list")).stdout).toMatch(/changer +IET +VIRTUAL-CHANGER .* \/dev\/sg\d+ \/dev\/sch0/);
  });

  test("every node of a device, a link and a serial number lead to its sg node, and opening sends nothing", async () => {
    await loadTape();
    const link = join(scratch(), "link");
    symlinkSync("/dev/st0", link);
    const before = commandsSent(lab("tape0"));
    for (const address of ["/dev/st0", "/dev/nst0", link, "serial:beaf12"])
      await (await open(address, { kind: "tape" })).close();
    expect(commandsSent(lab("tape0"))).toBe(before);
    expect(await (await opened("/dev/st0")).serialNumber()).toBe("beaf12");
    expect([
      (await opened("/dev/sch0")).kind,
      (await opened("/dev/sr0")).kind,
      (await opened(blockNodeOf(DISK))).kind,
    ]).toEqual(["changer", "optical", "disk"]);
    await expect(open("serial:nobody")).rejects.toMatchObject({ code: "DEVICE_NOT_FOUND" });
  });
});

describe("the ioctl on a thread", () => {
  test("carries a disk that has no sg node, and never writes its header to the medium", async () => {
    const [block, sg] = [blockNodeOf(lab("disk")), realpathSync(lab("disk"))];
    const data = pattern(64 * 512, 7);
    hide(sg);
    const device = await open(block, { destructive: true });
    await device.write(0, data, { transferBytes: 4096 });
    expect(same(await device.read(0, 64), data)).toBe(true);
    await device.close();
    expect(same((await run("dd", [`if=${block}`, "bs=32k", "count=1", "iflag=direct"])).data, data)).toBe(true);
  });

  test("opens a tape that has no sg node through the node that does not rewind", async () => {
    await loadTape();
    const tape = await open(lab("tape0"), { destructive: true });
    await tape.rewind();
    for (const seed of [1, 2]) await tape.write(pattern(512, seed));
    await tape.rewind();
    await tape.close();
    hide(realpathSync(lab("tape0")));
    for (const seed of [1, 2]) {
      const again = await open("/dev/st0");
      expect(same((await again.read({ blockSize: 512 })).data, pattern(512, seed))).toBe(true);
      await again.close();
    }
  });

  test("takes over when the process changes its credentials, and is not needed for a later open", async () => {
    chmodSync(DISK, 0o666);
    onTestFinished(() => chmodSync(DISK, 0o600));
    expect(await resultOf(startScript("drop-privileges.js", [DISK]))).toEqual({
      blocks: 131072,
      bytes: 32768,
      fellBack: [expect.stringMatching(/ioctl/)],
      warnedAgain: [],
    });
  });

  test("serves a read-only open", async () => {
    expect((await (await opened(DISK, { readOnly: true })).capacity()).blocks).toBe(131072);
  });
});

describe("the guard", () => {
  test("sends nothing without destructive", async () => {
    const device = await opened(DISK);
    const before = commandsSent(DISK);
    await expect(device.write(0, Buffer.alloc(512))).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
    await expect(device.execute({ cdb: bytes("c7 00 00 00 00 00") })).rejects.toMatchObject({
      code: "DESTRUCTIVE_REFUSED",
    });
    expect(commandsSent(DISK)).toBe(before);
  });

  test("refuses a mounted disk even with it, to root and to a user who cannot open the block node", async () => {
    const [block, place] = [blockNodeOf(DISK), scratch()];
    await output("mkfs.ext4", ["-q", "-F", block]);
    await output("mount", [block, place]);
    chmodSync(DISK, 0o666);
    try {
      for (const user of [{}, { uid: 1000, gid: 1000 }]) {
        const { code, json } = await cliJson(["disk", DISK, "write", "--destructive"], {
          ...user,
          input: Buffer.alloc(4096, 0xff),
        });
        expect([code, json.error.code]).toEqual([4, "DEVICE_IN_USE"]);
        expect(json.error.message).toContain(`is mounted on ${place}`);
      }
    } finally {
      chmodSync(DISK, 0o600);
      await output("umount", [place]);
    }
    await output("e2fsck", ["-fn", block]);
  });

  test("refuses a disk that another program holds, and itself keeps a mount out while it writes", async () => {
    const { open: openFile, constants } = await import("node:fs/promises");
    const claim = () => openFile(blockNodeOf(DISK), constants.O_RDONLY | constants.O_EXCL);
    const device = await open(DISK, { destructive: true });
    const holder = await claim();
    await expect(device.write(9000, Buffer.alloc(512))).rejects.toMatchObject({ code: "DEVICE_IN_USE" });
    await holder.close();
    await device.write(9000, Buffer.alloc(512));
    await expect(claim()).rejects.toMatchObject({ code: "EBUSY" });
    // The kernel has locked the door for our claim, and that does not count as the caller's lock.
    await device.eject();
    await device.load();
    await device.close();
    await expect(device.write(9000, Buffer.alloc(512))).rejects.toMatchObject({ code: "CLOSED" });
    await (await claim()).close();
  });
});
