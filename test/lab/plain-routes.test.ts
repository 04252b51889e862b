// Each feature of the kernel that sg3_utils does without is refused or hidden, by refuse.c.
import { open as openFile } from "node:fs/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { same } from "../support/bytes.js";
import { cliJson, output, run, scratch } from "../support/processes.js";
import { blockNodeOf, debugDisk, lab, lacking, loadTape, partitioned, resultOf, startScript } from "./support.js";

const EVERYTHING = ["identity", "shortReply", "disk", "tape", "changer"];
const WORKED = { identity: "VIRTUAL-DISK", shortReply: [0], disk: true, tape: true, changer: "LAB000L6" };
const BY_IOCTL = /commands go by ioctl on a thread$/;
const UNSAFE_FOR_TAPE = /commands go by ioctl .* send a command twice, which is not safe for a tape/;

let runs = 0;
const work = async (lacks, ...steps) =>
  resultOf(startScript("plain-work.js", [`run${++runs}`, ...steps], await lacking(lacks)));

/** dd and the kernel's own drivers find what the last run wrote. */
async function expectWritten() {
  const dd = async (...args) => (await run("dd", args)).data;
  const expected = (length) => Buffer.alloc(length, `run${runs} `);
  const onDisk = await dd(`if=${blockNodeOf(lab("disk"))}`, "bs=1M", "count=6", "iflag=direct");
  expect(same(onDisk, expected(6 * 2 ** 20))).toBe(true);
  await output("mt-st", ["-f", "/dev/nst0", "rewind"]);
  expect(same(await dd("if=/dev/nst0", "bs=10240", "count=4"), expected(30_720))).toBe(true);
}

let unload;
beforeAll(() => loadTape((undo) => (unload = undo)));
afterAll(() => unload());

describe("the work succeeds", () => {
  test.for([
    ["write()", BY_IOCTL, UNSAFE_FOR_TAPE],
    ["read()", BY_IOCTL, UNSAFE_FOR_TAPE],
    ["epoll", BY_IOCTL, UNSAFE_FOR_TAPE],
    ["SG_FLAG_Q_AT_TAIL", BY_IOCTL, UNSAFE_FOR_TAPE],
    ["write() SG_SET_RESERVED_SIZE", BY_IOCTL, UNSAFE_FOR_TAPE],
    ["mmap"],
    ["SG_FLAG_MMAP_IO"],
    ["SG_SET_RESERVED_SIZE"],
    ["SG_GET_RESERVED_SIZE BLKSECTGET SG_GET_SG_TABLESIZE"],
    ["residual"],
    ["MTIOCTOP", /cannot be told that the tape moves \(ENOTTY\); run "mt rewind"/],
  ])("without %s", async ([REFUSE, ...warnings]) => {
    expect(await work({ REFUSE }, ...EVERYTHING)).toEqual({
      ...WORKED,
      warnings: warnings.map((warning) => expect.stringMatching(warning)),
    });
    await expectWritten();
  });

  // Files that stand in for one another are hidden together, and so are those that have nothing to do with one another.
  test.for([
    "/(vendor|model|rev|queue_depth|state|wwid|vpd_pg8[03])$",
    "/(scatter_elem_sz|max_segment_size|max_segments|sg_tablesize)$|/stats/",
    "/(dev|removable|ro|size|holders|diskseq|events.*)$|^/sys/fs",
    "/device/(block|scsi_tape|scsi_generic|scsi_changer)$",
  ])("without %s in sysfs", async (HIDE) => {
    expect(await work({ HIDE }, ...EVERYTHING)).toEqual({ ...WORKED, warnings: [] });
    await expectWritten();
  });

  test("in shorter commands, on an adapter that carries less than it says", async () => {
    expect(await work({ MOST_BYTES: 122_880 }, ...EVERYTHING)).toEqual({ ...WORKED, warnings: [] });
    await expectWritten();
  });

  test("of qualify, on such an adapter", async () => {
    const args = ["qualify", lab("tape0"), "--overwrite", "--destructive", "--limit", "8M"];
    const { json } = await cliJson(args, await lacking({ MOST_BYTES: 524_288 }));
    expect(json.checks.find(({ id }) => id === "qualify.tape")).toMatchObject({
      outcome: "pass",
      detail: expect.stringContaining("524288-byte records"),
    });
    expect(json.checks.filter(({ outcome }) => outcome === "fail")).toEqual([]);
  });
});

describe("the guard holds", () => {
  const IN_USE = { code: "DEVICE_IN_USE" };

  test.for(["/device/block$", "/(dev|holders|removable)$|^/sys/fs", "/wwid$"])(
    "for a disk that is mounted by another path, without %s",
    async (HIDE) => {
      const [block, place] = [blockNodeOf(lab("path-b")), scratch()];
      await output("mkfs.ext4", ["-q", "-F", block]);
      await output("mount", [block, place]);
      const result = await work({ HIDE }, `disk=${lab("path-a")}`).finally(() => output("umount", [place]));
      expect(result).toMatchObject({ disk: IN_USE });
    },
  );

  test.for(["/stats/", "/device/scsi_tape$", "/dev$"])("for a tape that st has open, without %s", async (HIDE) => {
    const file = await openFile("/dev/nst0");
    onTestFinished(() => file.close());
    expect(await work({ HIDE }, "tape")).toMatchObject({ tape: IN_USE });
  });

  test("for a tape that st opens between two of our calls, without st's counters", async () => {
    expect(await work({ HIDE: "/stats/" }, "openedMeanwhile")).toMatchObject({ openedMeanwhile: IN_USE });
  });
});

describe("the error gives the true cause", () => {
  const failure = (code, message) => ({ code, message: expect.stringMatching(message) });

  test("when no route is left", async () => {
    expect(await work({ REFUSE: "write() SG_IO" }, "changer")).toEqual({
      changer: failure("OS_ERROR", /does not take SG_IO on this node \(ENOTTY\)$/),
      warnings: [],
    });
  });

  test("of a record that is longer than the adapter carries, and write() stays in use", async () => {
    expect(await work({ MOST_BYTES: 524_288 }, "tape=1048576")).toEqual({
      tape: failure("OS_ERROR", /\(EINVAL\); the adapter carries at most 524288 bytes in one command, not 1048576/),
      warnings: [],
    });
  });

  test.for(["^/sys", "/type$"])("without %s, where queries still work", async (HIDE) => {
    expect(await work({ HIDE }, "identity", "changer", "disk")).toEqual({
      identity: WORKED.identity,
      changer: WORKED.changer,
      disk: failure("DEVICE_IN_USE", /sysfs does not show the device.*mount \/sys/),
      warnings: [expect.stringMatching(/sysfs does not show the device/)],
    });
    expect(await work({ HIDE }, "identity=/dev/nst0")).toMatchObject({
      identity: failure("OS_ERROR", /sysfs .*; mount \/sys, or name the device's sg node/),
    });
  });

  test.for([
    ["SG_GET_NUM_WAITING", /could not be collected \(ENOTTY\)/],
    ["SG_SET_FORCE_PACK_ID", /could not be collected \(ENOTTY\)/],
  ])("of a lost buffer without %s, and the handle works afterwards", async ([REFUSE, message]) => {
    debugDisk({ delay: 25 });
    expect(await work({ REFUSE }, "lostBuffer")).toEqual({
      lostBuffer: [expect.stringMatching(message), 131_072],
      warnings: [],
    });
  });

  test("of partitions that are left out of date", async () => {
    await partitioned(lab("disk"), 2048);
    expect(await work({ REFUSE: "BLKRRPART" }, "disk")).toEqual({
      disk: true,
      warnings: [expect.stringMatching(/not read the partition table again: .*ENOTTY.*blockdev --rereadpt/)],
    });
  });
});
