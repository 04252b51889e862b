// Bulk data, to and from nowhere.
import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { alternate, lab, reportedSeconds, seconds, tool, withDebugSetting, withDevice } from "./measure.js";

const MIB = 2 ** 20;
const DISK = lab("debug-disk");

async function discard(source, expected, onChunk = () => {}) {
  let bytes = 0;
  const write = (chunk, _, done) => {
    bytes += chunk.length;
    onChunk();
    done();
  };
  await pipeline(source, new Writable({ write }));
  if (bytes !== expected) throw new Error(`${bytes} bytes were read, not ${expected}`);
}

/** MiB a second for us, then for each peer. */
function readWholeDisk(transferBytes, peers) {
  return withDevice(DISK, {}, async (disk) => {
    const { bytes } = await disk.capacity();
    const ours = () => seconds(() => discard(disk.createReadStream({ transferBytes }), bytes));
    const theirs =
      ([name, ...more]) =>
      () =>
        reportedSeconds(name, `if=${DISK}`, "of=/dev/null", "bs=512", `bpt=${transferBytes / 512}`, "time=1", ...more);
    return (await alternate([ours, ...peers.map(theirs)])).map((taken) => bytes / MIB / taken);
  });
}

export async function* diskRead() {
  const [ours, copying, mapping] = await withDebugSetting("virtual_gb", 1, () =>
    readWholeDisk(MIB / 2, [["sg_dd"], ["sgm_dd"]]),
  );
  const common = { work: "read a 1 GiB disk in 512 KiB commands", ours, unit: "MiB/s" };
  yield { ...common, peer: "sg_dd", theirs: copying, atLeast: 0.9 };
  yield { ...common, peer: "sgm_dd", theirs: mapping };
}

export async function* slowDiskRead() {
  const peers = [["sg_dd"], ["sgp_dd"], ["sgp_dd", "thr=8"]];
  const [ours, single, four, eight] = await withDebugSetting("ndelay", 1_000_000, () =>
    readWholeDisk(64 * 1024, peers),
  );
  const common = { work: "read in 64 KiB commands of 1 ms", ours, unit: "MiB/s" };
  yield { ...common, peer: "sg_dd", theirs: single, atLeast: 4 };
  yield { ...common, peer: "sgp_dd", theirs: four, atLeast: 1 };
  yield { ...common, peer: "sgp_dd thr=8", theirs: eight };
}

export async function* tapeStream() {
  const [block, count] = [Buffer.alloc(256 * 1024), 192];
  const bytes = block.length * count;
  const ours = (work) => () =>
    withDevice(lab("tape0"), { destructive: true }, async (tape) => {
      await tape.rewind();
      return seconds(() => work(tape));
    });
  const dd =
    (...args) =>
    () => {
      tool("mt-st", "-f", "/dev/nst0", "rewind");
      return reportedSeconds("dd", ...args, `bs=${block.length}`);
    };
  tool("mtx", "-f", lab("changer"), "load", 1, 0);
  const taken = await alternate([
    ours((tape) => pipeline(Readable.from(Array(count).fill(block)), tape.createWriteStream())),
    dd("if=/dev/zero", "of=/dev/nst0", `count=${count}`),
    ours((tape) => discard(tape.createReadStream(), bytes)),
    dd("if=/dev/nst0", "of=/dev/null"),
  ]);
  tool("mtx", "-f", lab("changer"), "unload", 1, 0);
  const [write, ddWrite, read, ddRead] = taken.map((each) => bytes / MIB / each);
  const common = { peer: "dd on /dev/nst0", unit: "MiB/s", atLeast: 0.9 };
  yield { ...common, work: "write a tape in 256 KiB blocks", ours: write, theirs: ddWrite };
  yield { ...common, work: "read a tape in 256 KiB blocks", ours: read, theirs: ddRead };
}

export async function* memory() {
  const peakWhileReading = (gibibytes) => () =>
    withDebugSetting("virtual_gb", gibibytes, () =>
      withDevice(DISK, {}, async (disk) => {
        let peak = 0;
        await discard(
          disk.createReadStream(),
          gibibytes * 1024 * MIB,
          () => (peak = Math.max(peak, process.memoryUsage.rss())),
        );
        return peak / MIB;
      }),
    );
  await peakWhileReading(1)();
  const [theirs, ours] = [await peakWhileReading(1)(), await peakWhileReading(10)()];
  yield { work: "peak memory, streaming 10 GiB", peer: "streaming 1 GiB", ours, theirs, unit: "MiB", atMost: 1.2 };
}
