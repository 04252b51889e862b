// Beside the kernel's own drivers, and whoever uses the same devices through them.
import { closeSync, existsSync, openSync, readFileSync, realpathSync, renameSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { buffer } from "node:stream/consumers";
import { listDevices, open } from "scsi-bridge";
import { describe, expect, onTestFinished, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { opened, writeFile } from "../support/devices.js";
import { cli, cliJson, output, run, scratch, start } from "../support/processes.js";
import { blockNodeOf, lab, loadTape, modprobe, mtx, stopPolling, sysfsOf, userOf } from "./support.js";

const BLOCK = Buffer.alloc(512, 0xff);
const inUse = (message) => ({ code: "DEVICE_IN_USE", message: expect.stringMatching(message) });
const write = async (name) => (await opened(lab(name), { destructive: true })).write(100_000, BLOCK);
const writeAs = (user, name) =>
  cliJson(["disk", lab(name), "write", "--lba", 100_000, "--destructive"], { ...user, input: BLOCK });

describe("a disk", () => {
  test("that is mounted through its other path is refused, and the mount is named", async () => {
    const place = scratch();
    await output("mkfs.ext4", ["-qF", blockNodeOf(lab("path-a")), "8M"]);
    await output("mount", [blockNodeOf(lab("path-a")), place]);
    await expect(write("path-b").finally(() => output("umount", [place]))).rejects.toMatchObject(
      inUse(`mounted on ${place}`),
    );
  });

  test("cannot be mounted through its other path while we write", async () => {
    await write("path-b");
    expect((await run("mount", [blockNodeOf(lab("path-a")), scratch()])).stderr).toMatch(/busy/);
  });

  test("that is mounted in another namespace is refused to a user, who can write it once it is free, with a warning", async () => {
    const [block, user] = [blockNodeOf(lab("narrow-disk")), userOf(lab("narrow-disk"))];
    await output("mkfs.ext4", ["-qF", block, "8M"]);
    const container = start(
      "unshare",
      ["--mount", "sh", "-c", `mount ${block} ${scratch()} && echo mounted && read line; umount ${block}`],
      { input: null },
    );
    await container.printed(/mounted/);
    const refused = await writeAs(user, "narrow-disk");
    container.child.stdin.end();
    await container.done;
    expect(refused.json.error).toMatchObject(inUse(/mounted on .* in the mount namespace of process/));
    expect(await writeAs(user, "narrow-disk")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`read access to ${block}`),
    });
  });

  test("that the kernel has as read-only is refused, by either path", async () => {
    await output("blockdev", ["--setro", blockNodeOf(lab("path-a"))]);
    onTestFinished(() => output("blockdev", ["--setrw", blockNodeOf(lab("path-a"))]));
    for (const path of ["path-a", "path-b"]) await expect(write(path)).rejects.toMatchObject(inUse(/read-only/));
  });

  test("behind a loop device is refused", async () => {
    await modprobe("loop");
    const loop = (await output("losetup", ["--find", "--show", blockNodeOf(lab("sata-disk"))])).trim();
    await expect(write("sata-disk").finally(() => output("losetup", ["-d", loop]))).rejects.toMatchObject(
      inUse(basename(loop)),
    );
  });
});

describe("a tape", () => {
  const dd = async () => String((await run("dd", ["if=/dev/nst0", "bs=64k"])).data);
  async function withFiles(...files) {
    await loadTape();
    const tape = await opened(lab("tape0"), { destructive: true });
    await tape.rewind();
    for (const file of files) await writeFile(tape, file, { blockSize: 65536 });
    return tape;
  }
  const record = (letter) => letter.repeat(65536);

  test("that another program has open is not moved, written, set or taken away, but is asked, unless the caller means it", async () => {
    const tape = await withFiles(record("a"));
    const changer = await opened(lab("changer"));
    await changer.attachDrive(tape, { drive: 0 });
    const holder = start("sh", ["-c", "exec 3>/dev/nst0; echo open; exec dd bs=64k iflag=fullblock >&3"], {
      input: null,
    });
    await holder.printed(/open/);
    try {
      for (const call of [
        () => tape.write(BLOCK),
        () => tape.rewind(),
        () => tape.eject(),
        () => tape.setBlockSize(512),
        () => changer.unload(),
      ])
        await expect(call(), String(call)).rejects.toMatchObject(inUse(/process \d+\) has the tape open/));
      expect((await tape.status()).ready).toBe(true);
      expect((await cli(["tape", lab("tape0"), "eod", "--share-tape"])).code).toBe(0);
    } finally {
      holder.child.stdin.end(record("b"));
      await holder.done;
    }
    await tape.rewind();
    expect([await dd(), await dd()]).toEqual([record("a"), record("b")]);
  });

  test("is read by dd from where we put it, after dd has met the end of data", async () => {
    const tape = await withFiles(record("a"), record("b"));
    const changer = await opened(lab("changer"));
    await changer.attachDrive(tape, { drive: 0 });
    for (const [move, letter] of [
      [() => cli("tape /dev/nst0 rewind"), "a"],
      [() => tape.locate({ file: 1 }), "b"],
      [() => changer.unload().then(() => changer.load(1)), "a"],
    ]) {
      await output("mt-st", ["-f", "/dev/nst0", "eod"]);
      await move();
      expect(await dd(), String(move)).toBe(record(letter));
    }
    expect(await dd()).toBe(record("b"));
  });

  test("cannot be moved through st between two records of ours", async () => {
    const tape = await withFiles(record("a"));
    await tape.write(Buffer.from(record("b")));
    expect((await run("mt-st", ["-f", "/dev/nst0", "rewind"])).stderr).toMatch(/busy/);
    await tape.writeFilemarks(1);
    await output("mt-st", ["-f", "/dev/nst0", "rewind"]);
    expect([await dd(), await dd()]).toEqual([record("a"), record("b")]);
  });

  test("keeps the news of a reset that opening st's node would collect", async () => {
    const tape = await withFiles(record("a"));
    await output("mt-st", ["-f", "/dev/nst0", "status"]);
    await output("sg_reset", ["--device", "--no-esc", lab("tape0")]);
    // st learns of the reset at its next failed command, and in Linux 6.12 then fails even a close until it has rewound.
    onTestFinished(async () => {
      await mtx("unload", 1, 0);
      await run("mt-st", ["-f", "/dev/nst0", "status"]);
      await mtx("load", 1, 0);
      await output("mt-st", ["-f", "/dev/nst0", "rewind"]);
    });
    await expect(tape.write(BLOCK)).rejects.toMatchObject({ code: "POSITION_LOST" });
  });

  test("is moved by a user who cannot open st's node, with a warning, but not while that user's program has it", async () => {
    await loadTape();
    const user = userOf(lab("tape0"));
    expect(await cli(["tape", lab("tape0"), "rewind"], user)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("read access to /dev/nst0"),
    });
    const fd = openSync("/dev/nst0", "r");
    const refused = await cliJson(["tape", lab("tape0"), "rewind"], { ...user, stdio: ["pipe", "pipe", "pipe", fd] });
    closeSync(fd);
    expect(refused.json.error).toMatchObject(inUse(/has the tape open/));
    expect(await mtx("status")).toMatch(/Element 0:Full/);
  });
});

test("the guard's look at a removable disk does not swallow the news of a reset", async () => {
  stopPolling(lab("debug-disk"));
  const disk = await opened(lab("debug-disk"), { destructive: true });
  const before = Buffer.from(await disk.read(7, 1));
  await output("sg_reset", ["--device", "--no-esc", lab("debug-disk")]);
  await expect(disk.write(7, Buffer.alloc(512, ~before[0]))).rejects.toMatchObject({ sense: { asc: 0x29 } });
  expect(Buffer.from(await disk.read(7, 1))).toEqual(before);
});

describe("the adapter's limit", () => {
  async function expectWhole(disk) {
    await disk.write(0, pattern(4 * 2 ** 20));
    expect(same(await buffer(disk.createReadStream({ blocks: 8192 })), pattern(4 * 2 ** 20))).toBe(true);
    const cdb = Buffer.from("28000000000000000000", "hex");
    cdb.writeUInt16BE(disk.maxTransferBytes / 512, 7);
    expect((await disk.execute({ cdb, dataIn: Buffer.alloc(disk.maxTransferBytes) })).status).toBe(0);
  }

  test.for(["narrow-disk", "usb-disk", "sata-disk"])("of %s holds, through sg and without it", async (name) => {
    const [sg, block] = [realpathSync(lab(name)), blockNodeOf(lab(name))];
    const viaSg = await open(block, { destructive: true });
    await expectWhole(viaSg).finally(() => viaSg.close());
    renameSync(sg, `${sg}.hidden`);
    const direct = await opened(block, { destructive: true }).finally(() => renameSync(`${sg}.hidden`, sg));
    await expectWhole(direct);
    if (name === "narrow-disk")
      expect([viaSg.maxTransferBytes, direct.maxTransferBytes]).toEqual([30 * 32768, 29 * 4096]);
  });

  test("is named, with its remedy, for a tape record that cannot fit", async () => {
    await loadTape();
    const parameter = "/sys/module/sg/parameters/scatter_elem_sz";
    const before = readFileSync(parameter);
    writeFileSync(parameter, "4096");
    const tape = await opened(lab("tape0"), { destructive: true }).finally(() => writeFileSync(parameter, before));

    await expect(tape.write(Buffer.alloc(9 * 2 ** 20))).rejects.toThrow(
      /is more than the \d+ .* never split; .*scatter_elem_sz/,
    );
  });
});

describe("an address", () => {
  const reason = (address) =>
    open(address).then(
      () => "it opened",
      ({ code, message }) => `${code} ${message}`,
    );

  test("under /dev/bsg works, and so does the serial number of a disk on two paths", async () => {
    const hctl = basename(realpathSync(sysfsOf(lab("sata-disk"))));
    expect((await (await opened(`/dev/bsg/${hctl}`)).inquiry()).vendor).toBe("ATA");
    expect(await (await opened("serial:TWOPATHS")).serialNumber()).toBe("TWOPATHS");
  });

  test("of a multipath disk names its paths, which are then in use", async () => {
    await modprobe("dm_multipath", "dm_round_robin");
    const paths = ["path-a", "path-b"].map((name) => blockNodeOf(lab(name)));
    const table = `0 131072 multipath 0 0 1 1 round-robin 0 2 1 ${paths.join(" 1 ")} 1`;
    await output("dmsetup", ["create", "twin", "--noudevsync", "--table", table]);
    try {
      await output("dmsetup", ["mknodes"]);
      for (const address of ["/dev/mapper/twin", "/dev/dm-0"])
        for (const path of paths)
          expect(await reason(address)).toMatch(new RegExp(`NOT_A_SCSI_DEVICE .*multipath.*${path} \\(/dev/sg`));
      await expect(write("path-a")).rejects.toMatchObject(inUse("/dev/mapper/twin"));
    } finally {
      await output("dmsetup", ["remove", "twin", "--noudevsync", "--retry"]);
    }
  });

  test("by serial number is refused for two disks with one WWN, and one is written while the other is mounted", async () => {
    await modprobe("vmw_pvscsi");
    onTestFinished(() => output("rmmod", ["vmw_pvscsi"]));
    const clones = async () =>
      (await listDevices()).filter(({ serial, sg, nodes }) => serial === "CLONE" && sg && existsSync(nodes[0] ?? ""));
    await expect.poll(clones, { timeout: 60_000 }).toHaveLength(2);
    const [large, small] = await clones();
    expect(await reason("serial:CLONE")).toMatch(`${large.sg}, ${small.sg} all have this serial number`);

    const place = scratch();
    await output("mkfs.ext4", ["-qF", large.nodes[0], "8M"]);
    await output("mount", [large.nodes[0], place]);
    onTestFinished(() => output("umount", [place]));
    const writeTo = ({ sg }, user) =>
      cliJson(["disk", sg, "write", "--lba", 50_000, "--destructive"], { ...user, input: BLOCK });
    expect(await writeTo(small)).toMatchObject({ code: 0 });
    expect(await writeTo(large)).toMatchObject({ code: 4 });
    // This user cannot ask the mounted disk for its capacity, so its size in sysfs might be stale.
    const refused = await writeTo(small, userOf(small.sg));
    expect([refused.code, JSON.stringify(refused)]).toEqual([4, expect.stringContaining("may be the same disk")]);
  });

  test("of an NVMe disk says so", async () => {
    await modprobe("nvme");
    await expect.poll(() => reason("/dev/nvme0n1"), { timeout: 60_000 }).toMatch(/NOT_A_SCSI_DEVICE .*NVMe/);
    expect(await reason("/dev/nvme0")).toMatch(/NVMe/);
  });
});
