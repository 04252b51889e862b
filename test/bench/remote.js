import { randomBytes } from "node:crypto";
import { appendFileSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { alternate, CLI, medianWithSpread, seconds, tool, withDevice } from "./measure.js";

const address = process.env.BENCH_ISCSI ?? "iscsi://127.0.0.1/iqn.2026-01.test:lab/1";
const COPY_MIB = 2048;
/** Like us, qemu-img then writes every block, zeroes too, and flushes its output at the end. */
const CONVERT = ["convert", "-f", "raw", "-O", "raw", "-t", "writeback", "-S", 0];

/** Sixteen reads of 1 MiB in flight, for three seconds. */
export async function* iscsiRead() {
  const ours = () =>
    withDevice(address, {}, async (disk) => {
      let bytes = 0;
      const taken = await seconds(async () => {
        for (const end = performance.now() + 3000; performance.now() < end;)
          for await (const chunk of disk.chunks()) bytes += chunk.length;
      });
      return bytes / 2 ** 20 / taken;
    });
  const theirs = () =>
    Number(
      [...tool("iscsi-perf", "-m", 16, "-b", 2048, "-t", 3, address).matchAll(/average \d+ \((\d+) MB/g)].at(-1)[1],
    );
  const [rate, peer] = await alternate([ours, theirs]);
  yield { work: "read over iSCSI from tgt, 1 MiB", ours: rate, peer: "iscsi-perf", theirs: peer, unit: "MiB/s" };
}

/** The user and system time of the children that have ended, which /proc counts in hundredths of a second. */
function childSeconds() {
  const fields = readFileSync("/proc/self/stat", "utf8").split(") ").at(-1).split(" ");
  return (Number(fields[13]) + Number(fields[14])) / 100;
}

/** Whole commands, by the clock and by processor time. One round warms up, since each moves gigabytes. */
async function* compareCommands(work, commands, prepare = () => {}) {
  const runs = commands.map(() => []);
  for (let round = -1; round < Number(process.env.BENCH_ROUNDS ?? 5); round++) {
    for (const [index, command] of commands.entries()) {
      prepare();
      const before = childSeconds();
      const clock = await seconds(() => tool(...command));
      if (round >= 0) runs[index].push({ clock, processor: childSeconds() - before });
    }
  }
  for (const time of ["clock", "processor"]) {
    const [ours, theirs] = runs.map((each) => medianWithSpread(each.map((run) => COPY_MIB / run[time])));
    yield { work: `${work}, ${time} time`, ours, peer: "qemu-img convert", theirs, unit: "MiB/s" };
  }
}

/** Overwrites the LUN, which has to hold exactly 2 GiB. The files go to TMPDIR. */
export async function* iscsiCopy() {
  if (!process.env.BENCH_ISCSI) throw new Error("iscsiCopy overwrites a disk; name one in BENCH_ISCSI");
  const { blocks, blockSize } = await withDevice(address, {}, (disk) => disk.capacity());
  if (blocks * blockSize !== COPY_MIB * 2 ** 20) throw new Error(`${address} does not hold exactly 2 GiB`);
  const directory = mkdtempSync(join(tmpdir(), "iscsi-copy-"));
  const [input, output] = [join(directory, "input"), join(directory, "output")];
  const disk = [process.execPath, CLI, "disk", address];
  try {
    for (let mib = 0; mib < COPY_MIB; mib += 64) appendFileSync(input, randomBytes(64 * 2 ** 20));
    yield* compareCommands("disk write, 2 GiB", [
      [...disk, "write", "--input", input, "--destructive"],
      ["qemu-img", ...CONVERT, "-n", input, address],
    ]);
    rmSync(input);
    yield* compareCommands(
      "disk read, 2 GiB",
      [
        [...disk, "read", "--output", output],
        ["qemu-img", ...CONVERT, address, output],
      ],
      () => rmSync(output, { force: true }),
    );
  } finally {
    rmSync(directory, { recursive: true });
  }
}
