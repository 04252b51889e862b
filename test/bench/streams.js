// Bulk data, to and from nowhere.
import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { alternate, lab, reportedSeconds, seconds, tool, withDebugSetting, withDevice } from "./measure.js";
import { profile } from "./profile.js";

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

/** MiB a second for the stream, for bare commands into one buffer, and for each peer. */
function readWholeDisk(transferBytes, peers) {
  return withDevice(DISK, {}, async (disk) => {
    const { bytes } = await disk.capacity();
    const ours = () => seconds(() => discard(disk.createReadStream({ transferBytes }), bytes));
    const [cdb, dataIn] = [Buffer.from("28000000000000000000", "hex"), Buffer.alloc(transferBytes)];
    cdb.writeUInt16BE(transferBytes / 512, 7);
    const bare = () =>
      seconds(async () => {
        for (let offset = 0; offset < bytes; offset += transferBytes) {
          cdb.writeUInt32BE(offset / 512, 2);
          if ((await disk.execute({ cdb, dataIn })).status !== 0) throw new Error("a READ failed");
        }
      });
    const theirs =
      ([name, ...more]) =>
      () =>
        reportedSeconds(name, `if=${DISK}`, "of=/dev/null", "bs=512", `bpt=${transferBytes / 512}`, "time=1", ...more);
    const taken = await alternate([ours, bare, ...peers.map(theirs)]);
    return { rates: taken.map((each) => bytes / MIB / each), shares: await profile(ours) };
  });
}

export async function* diskRead() {
  const { rates, shares } = await withDebugSetting("virtual_gb", 1, () =>
    readWholeDisk(MIB / 2, [["sg_dd"], ["sgm_dd"]]),
  );
  const [ours, bare, copying, mapping] = rates;
  const common = { work: "read a 1 GiB disk in 512 KiB commands", ours, unit: "MiB/s" };
  yield { ...common, peer: "sg_dd", theirs: copying, atLeast: 0.9, shares };
  yield { ...common, peer: "sgm_dd", theirs: mapping };
  yield { ...common, work: "the same by execute, into one buffer", ours: bare, peer: "sg_dd", theirs: copying };
}

export async function* slowDiskRead() {
  const peers = [["sg_dd"], ["sgp_dd"], ["sgp_dd", "thr=8"]];
  const { rates, shares } = await withDebugSetting("ndelay", 1_000_000, () => readWholeDisk(64 * 1024, peers));
  const [ours, , single, four, eight] = rates;
  const common = { work: "read in 64 KiB commands of 1 ms", ours, unit: "MiB/s" };
  yield { ...common, peer: "sg_dd", theirs: single, atLeast: 4, shares };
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
  const writing = ours((tape) => pipeline(Readable.from(Array(count).fill(block)), tape.createWriteStream()));
  const reading = ours((tape) => discard(tape.createReadStream(), bytes));
  const taken = await alternate([
    writing,
    dd("if=/dev/zero", "of=/dev/nst0", `count=${count}`),
    reading,
    dd("if=/dev/nst0", "of=/dev/null"),
  ]);
  const shares = [await profile(writing), await profile(reading)];
  tool("mtx", "-f", lab("changer"), "unload", 1, 0);
  const [write, ddWrite, read, ddRead] = taken.map((each) => bytes / MIB / each);
  const common = { peer: "dd on /dev/nst0", unit: "MiB/s", atLeast: 0.9 };
  yield { ...common, work: "write a tape in 256 KiB blocks", ours: write, theirs: ddWrite, shares: shares[0] };
  yield { ...common, work: "read a tape in 256 KiB blocks", ours: read, theirs: ddRead, shares: shares[1] };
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
