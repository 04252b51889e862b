// Mixed and aborted transfers on a disk, checked against a copy in memory.
//   soak.js SECONDS [SEED]
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { open } from "./library.js";
import { withDebugSetting } from "../../bench/measure.js";

const BLOCKS = 16384;
let seed = Number(process.argv[3] ?? 1);
const below = (limit) => (seed = (seed * 48271) % 0x7fffffff) % limit;
const disk = await open("/run/lab/debug-disk", { destructive: true });
await disk.waitUntilReady();
const model = await disk.read(0, BLOCKS);
// The first write takes hold of the disk.
await disk.write(0, model.subarray(0, 512));
const descriptors = readdirSync("/proc/self/fd").length;
const part = (lba, blocks) => model.subarray(lba * 512, (lba + blocks) * 512);

const READS = [
  async function chunks(range) {
    let [at, left] = [range.lba, below(60)];
    for await (const chunk of disk.chunks(range)) {
      assert(part(at, chunk.length / 512).equals(chunk));
      at += chunk.length / 512;
      if (left-- === 0) break;
    }
  },
  async (range) => assert(part(range.lba, range.blocks).equals(await buffer(disk.createReadStream(range)))),
  async (range) => assert.deepEqual((await disk.scan(range)).unreadable, []),
  ({ lba, blocks, ...pace }) => disk.compare(lba, part(lba, blocks), pace),
];

async function write({ blocks, ...options }) {
  const data = Buffer.alloc(blocks * 512, `${seed}.`);
  const writer = disk.createWriteStream(options);
  await pipeline(Readable.from([data]), writer).catch(unlessAborted);
  if (!writer.closed) await new Promise((closed) => writer.once("close", closed));
  const found = await disk.read(options.lba, blocks);
  assert(found.subarray(0, writer.bytesWritten).equals(data.subarray(0, writer.bytesWritten)));
  found.copy(part(options.lba, blocks));
}

function unlessAborted(error) {
  if (error.code !== "ABORTED") throw error;
}

const anyRange = () => ({
  lba: below(BLOCKS / 2),
  blocks: 1 + below(BLOCKS / 4),
  transferBytes: 4096 << below(7),
  inFlight: 1 + below(20),
  signal: below(3) === 0 ? AbortSignal.timeout(below(20)) : undefined,
});

let transfers = 0;
for (const end = Date.now() + 1000 * process.argv[2]; Date.now() < end; transfers += 4)
  await withDebugSetting("ndelay", below(2) * 300_000, async () => {
    await write(anyRange());
    await Promise.all([0, 1, 2].map(() => READS[below(READS.length)](anyRange()).catch(unlessAborted)));
  });
await new Promise((later) => setTimeout(later, 500));
const leaked = readdirSync("/proc/self/fd").length - descriptors;
await disk.close();
console.log(JSON.stringify({ transfers, leaked }));
