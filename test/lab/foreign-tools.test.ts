import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { opened } from "../support/devices.js";
import { cli, cliJson, output, run, scratch } from "../support/processes.js";
import { blockNodeOf, debugDisk, lab, loadTape, mtx } from "./support.js";

const mt = (...args) => output("mt-st", ["-f", "/dev/nst0", ...args]);

async function ours(args, options) {
  const result = await cli(args, options);
  expect(result, result.stderr).toMatchObject({ code: 0 });
  return result;
}

describe("tapes", () => {
  /** Three archives' worth of files. */
  function sources() {
    const root = scratch();
    return [300_000, 5, 1_000_000].map((length, index) => {
      const directory = join(root, `set${index}`);
      mkdirSync(directory);
      writeFileSync(join(directory, "data"), pattern(length, index));
      return { directory, data: pattern(length, index) };
    });
  }

  test("tar reads from /dev/nst0 the archives that `tape write` wrote", async () => {
    await loadTape();
    const sets = sources();
    for (const { directory } of sets) {
      await ours(["tape", "/dev/nst0", "write", "--destructive", "--block-size", "10240"], {
        input: (await run("tar", ["-c", "-C", directory, "data"])).data,
      });
    }
    for (const [index, { data }] of sets.entries()) {
      await mt("asf", index);
      expect(same((await run("tar", ["-xOf", "/dev/nst0", "data"])).data, data)).toBe(true);
    }
  });

  test("`tape read` returns the archives that tar wrote to /dev/nst0", async () => {
    await loadTape();
    await mt("rewind");
    const sets = sources();
    // The last blocking makes records of more than half the largest buffer, which tgt cuts short.
    for (const [index, { directory }] of sets.entries())
      await output("tar", ["-cf", "/dev/nst0", "-b", [20, 126, 1200][index], "-C", directory, "data"]);
    await ours("tape /dev/nst0 rewind");
    for (const [index, { directory }] of sets.entries()) {
      const expected = await run("tar", ["-c", "-b", [20, 126, 1200][index], "-C", directory, "data"]);
      expect(same((await ours("tape /dev/nst0 read")).data, expected.data)).toBe(true);
    }
    expect(await cli("tape /dev/nst0 read")).toMatchObject({ code: 10, stdout: "" });
  });

  test("tar goes to a tape through the changer and back, and a move under its stream is refused", async () => {
    const [changer, tape] = [await opened(lab("changer")), await opened(lab("tape0"), { destructive: true })];
    await changer.attachDrive(tape, { drive: 0 });
    const [{ directory, data }] = sources();
    const archive = (await run("tar", ["-c", "-C", directory, "data"])).data;
    await changer.load("LAB001L6");
    const writer = tape.createWriteStream({ blockSize: 10240 });
    await new Promise((resolve) => writer.write(archive.subarray(0, 20480), resolve));
    await expect(changer.next()).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    writer.end(archive.subarray(20480));
    await changer.next();
    await changer.previous();
    const back = await buffer(tape.createReadStream());
    await changer.unload();
    expect(same((await run("tar", ["-xO", "data"], { input: back })).data, data)).toBe(true);
  });

  test("each movement ends where mt's does", async () => {
    await loadTape();
    const tape = await opened(lab("tape0"), { destructive: true });
    await tape.rewind();
    for (let file = 0; file < 4; file++) {
      for (let record = 0; record < 3; record++) await tape.write(Buffer.from(`file ${file} record ${record}`));
      await tape.writeFilemarks();
    }
    const next = async () => {
      const { data, event } = await tape.read({ blockSize: 15 });
      return event ?? String(data);
    };
    for (const [verb, count] of [
      ["fsf", 1],
      ["fsfm", 1],
      ["bsf", 1],
      ["bsfm", 2],
      ["fsr", 1],
      ["bsr", 1],
      ["asf", 1],
      ["eod"],
    ]) {
      const ends = [];
      for (const move of [(...args) => mt(...args), (...args) => ours(["tape", lab("tape0"), ...args])]) {
        await mt("asf", 2);
        await mt("fsr", 1);
        await move(verb, ...(count ? [count] : []));
        ends.push(await next());
      }
      expect(ends[1], verb).toBe(ends[0]);
    }
  });

  test("fixed blocks are what dd reads, and a position that tgt does not know is not made up", async () => {
    await loadTape();
    const tape = await opened(lab("tape0"), { destructive: true });
    const data = pattern(1024 * 20);
    await tape.setBlockSize(1024);
    await tape.rewind();
    await tape.write(data);
    await tape.writeFilemarks();
    expect(await tape.position()).not.toHaveProperty("block");
    await tape.rewind();
    expect(same(await buffer(tape.createReadStream()), data)).toBe(true);
    await tape.locate({ block: 18 });
    expect(same((await tape.read()).data, data.subarray(18 * 1024, 19 * 1024))).toBe(true);
    await tape.setBlockSize(0);
    await mt("rewind");
    expect(same((await run("dd", ["if=/dev/nst0", "bs=1024"])).data, data)).toBe(true);
  });

  test("a full tape says exactly how much is on it", async () => {
    await loadTape();
    const data = pattern(70 * 2 ** 20);
    const { code, json } = await cliJson(["tape", lab("tape0"), "write", "--destructive"], { input: data });
    expect([code, json.error.code]).toEqual([10, "END_OF_MEDIUM"]);
    await mt("rewind");
    const onTape = (await run("dd", ["if=/dev/nst0", "bs=256k"])).data;
    expect(onTape.length).toBe(json.error.completed.bytes);
    expect(onTape.length).toBeGreaterThan(60 * 2 ** 20);
    expect(same(onTape, data.subarray(0, onTape.length))).toBe(true);
  });
});

test("after each changer verb, status --mtx is what mtx status prints", async () => {
  const start = await mtx("status");
  const steps = [
    ["load 2 1", /Element 1:Full \(Storage Element 2 Loaded\):VolumeTag = LAB001L6/],
    ["transfer 3 2", /Storage Element 2:Full :VolumeTag=LAB002L6/],
    ["unload 3 1", /Storage Element 3:Full :VolumeTag=LAB001L6/],
    ["exchange 2 3", /Storage Element 2:Full :VolumeTag=LAB001L6/],
    ["transfer 4 10", /Element 10 IMPORT\/EXPORT:Full :VolumeTag=LAB003L6/],
    ["load LAB003L6", /Element 0:Full \(Storage Element 10 Loaded\)/],
    ["unload 4", /Storage Element 4:Full :VolumeTag=LAB003L6/],
    ["first", /Element 0:Full .*LAB000L6/],
    ["next", /Element 0:Full .*LAB001L6/],
    ["last", /Element 0:Full .*LAB003L6/],
    ["previous", /Element 0:Full .*LAB002L6/],
    ["unload", /Element 0:Empty/],
    ["inventory", /Element 0:Empty/],
  ];
  for (const [verb, expected] of steps) {
    await ours(`changer ${lab("changer")} ${verb}`);
    const status = await mtx("status");
    expect(status, verb).toMatch(expected);
    expect((await ours(`changer ${lab("changer")} status --mtx`)).stdout, verb).toBe(status);
  }
  expect(await mtx("status")).toBe(start);
});

describe("disks", () => {
  test("the scan finds scsi_debug's medium error and nothing else", async () => {
    debugDisk({ opts: 2 });
    const parameter = (name) => Number(readFileSync(`/sys/module/scsi_debug/parameters/medium_error_${name}`, "utf8"));
    const { code, json } = await cliJson(["disk", lab("debug-disk"), "verify"]);
    expect([code, json.blocks, json.unreadable]).toEqual([1, 131072, [{ lba: 0x1234, blocks: parameter("count") }]]);
  });

  test("`disk write` and `disk read` agree with dd, and a partial last block keeps its tail", async () => {
    const block = blockNodeOf(lab("disk"));
    const [old, data] = [pattern(3 * 2 ** 20, 3), pattern(2_500_001, 4)];
    await output("dd", [`of=${block}`, "bs=1M", "iflag=fullblock", "oflag=direct"], { input: old });
    await ours(["disk", block, "write", "--lba", 8, "--destructive"], { input: data });
    const expected = Buffer.concat([old.subarray(0, 4096), data, old.subarray(4096 + data.length)]);
    expect(same((await run("dd", [`if=${block}`, "bs=1M", "count=3", "iflag=direct"])).data, expected)).toBe(true);
    expect(same((await ours(["disk", block, "read", "--blocks", 6144])).data, expected)).toBe(true);
  });

  test("blocks past 2 TiB are addressed exactly", async () => {
    debugDisk({ virtual_gb: 4096 });
    const disk = await opened(lab("debug-disk"), { destructive: true });
    const lba = 2 ** 33 - 3;
    expect((await disk.capacity()).blocks).toBe(2 ** 33);
    await disk.write(lba, pattern(1024, 9));
    expect(
      same(
        (await run("sg_dd", [`if=${lab("debug-disk")}`, "of=-", "bs=512", "cdbsz=16", `skip=${lba}`, "count=2"])).data,
        pattern(1024, 9),
      ),
    ).toBe(true);
  });

  test("health agrees with sg_logs, and a changed mode page with sg_modes", async () => {
    const disk = await opened(lab("debug-disk"), { destructive: true });
    await disk.waitUntilReady();
    const celsius = Number(
      (await output("sg_logs", ["--page=0xd", lab("debug-disk")])).match(/Current temperature = (\d+)/)[1],
    );
    expect(await disk.health()).toMatchObject({ temperature: celsius, failurePredicted: false });
    for (const [value, byte] of [
      [0, 0x10],
      [1, 0x14],
    ]) {
      await ours(["disk", lab("debug-disk"), "mode", 8, "--set", `writeCache=${value}`, "--destructive"]);
      expect((await run("sg_modes", ["--page=8", "--dbd", "--raw", lab("debug-disk")])).data[10]).toBe(byte);
    }
  });
});
