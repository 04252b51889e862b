// A little of each kind of work, on a host that lacks something: plain-work.js SEED STEP...
// It prints each step's result or error, and the warnings.
import { openSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { open } from "./library.js";

const [seed, ...wanted] = process.argv.slice(2);
const warnings = [];
const logger = { trace() {}, debug() {}, warn: (_, message) => warnings.push(message) };
const dataOf = (length) => Buffer.alloc(length, `${seed} `);

async function using(address, work, options) {
  const device = await open(address, { logger, destructive: true, ...options });
  return work(device).finally(() => device.close());
}

const steps = {
  identity: (address = "/run/lab/disk") => using(address, async ({ identity }) => identity.product),

  /** The bytes that follow a short reply, when the command before it has filled the kernel's buffer. */
  shortReply: () =>
    using("/run/lab/disk", async (disk) => {
      await disk.write(4096, dataOf(8192));
      const dataIn = Buffer.alloc(4096);
      await disk.execute({ cdb: Uint8Array.of(0x12, 0, 0, 0, 36, 0), dataIn });
      return [...new Set(dataIn.subarray(36))];
    }),

  disk: (address = "/run/lab/disk") =>
    using(address, async (disk) => {
      const data = dataOf(6 * 2 ** 20);
      await pipeline([data], disk.createWriteStream({ transferBytes: 2 ** 20, inFlight: 2 }));
      const chunks = [];
      for await (const chunk of disk.chunks({ blocks: data.length / 512, inFlight: 2 }))
        chunks.push(Buffer.from(chunk));
      return Buffer.concat(chunks).equals(data);
    }),

  tape: (size = 10_240) =>
    using("/run/lab/tape0", async (tape) => {
      const [blockSize, data] = [Number(size), dataOf(3 * size)];
      await tape.rewind();
      await pipeline([data], tape.createWriteStream({ blockSize }));
      await tape.rewind();
      return Buffer.concat(await tape.createReadStream().toArray()).equals(data);
    }),

  openedMeanwhile: () =>
    using("/run/lab/tape0", async (tape) => {
      await tape.rewind();
      openSync("/dev/nst0");
      await tape.rewind();
    }),

  changer: () => using("/run/lab/changer", async (changer) => (await changer.inventory()).drives[0].barcode),

  /** The buffer is transferred to nowhere while its command runs. */
  lostBuffer: () =>
    using("/run/lab/debug-disk", async (disk) => {
      const buffers = [0, 1].map(() => new Uint8Array(65_536));
      const cdb = Uint8Array.of(0x28, 0, 0, 0, 0, 0, 0, 0, 128, 0);
      const reads = buffers.map((dataIn) => disk.unit.transport.execute({ cdb, dataIn, timeoutMs: 60_000 }));
      structuredClone(buffers[0].buffer, { transfer: [buffers[0].buffer] });
      const [lost] = await Promise.allSettled(reads);
      return [lost.reason.message, (await disk.capacity()).blocks];
    }),
};

const results = {};
for (const step of wanted) {
  const [name, argument] = step.split("=");
  results[name] = await steps[name](argument).catch(({ code, message }) => ({ code, message }));
}
console.log(JSON.stringify({ ...results, warnings: [...new Set(warnings)] }));
