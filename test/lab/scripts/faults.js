// Puts the addon through the named faults, by both of its routes to the kernel, and prints the names that it survived.
//   faults.js NAME[=NODE,NODE]...
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import { open } from "./library.js";

const DISK = "/run/lab/debug-disk";
/** write() and read() on the sg node, and ioctl on a thread. */
const ROUTES = [{}, { readOnly: true }];
const UNTOUCHED = 0xa5;

const sysfsOf = (node) => `/sys/class/scsi_generic/${basename(realpathSync(node))}/device`;
const commandsSent = () => Number(readFileSync(`${sysfsOf(DISK)}/iorequest_cnt`, "utf8"));
const set = (name, value) => writeFileSync(`/sys/bus/pseudo/drivers/scsi_debug/${name}`, String(value));
const slowDown = (ms) => set("delay", Math.ceil(ms / 4));
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Blocks that no test writes, so they read as zeroes. */
const read = (device, dataIn = Buffer.alloc(4096, UNTOUCHED), timeoutMs = 60_000) =>
  device.execute({ cdb: Buffer.from("28000001f00000000800", "hex"), dataIn, timeoutMs });

/** What each request came to: its status, or its error's code. */
const outcomes = (requests) =>
  Promise.all(
    requests.map((request) =>
      request.then(
        ({ status }) => status,
        ({ code }) => code,
      ),
    ),
  );

async function ready(route, node = DISK) {
  const device = await open(node, route);
  await device.waitUntilReady();
  return device;
}

async function requireWorking(device) {
  set("delay", 0);
  await device.waitUntilReady();
  const data = Buffer.alloc(4096, UNTOUCHED);
  assert.deepEqual([await read(device, data), data], [{ status: 0, transferred: 4096 }, Buffer.alloc(4096)]);
  await device.close();
}

const resources = () => ({
  descriptors: readdirSync("/proc/self/fd").length,
  threads: readdirSync("/proc/self/task").length,
});

/** A thread or a descriptor that has been let go may take a moment to end. */
async function requireReleased(before) {
  for (let round = 0; round < 200 && JSON.stringify(resources()) !== JSON.stringify(before); round++) {
    globalThis.gc();
    await delay(50);
  }
  assert.deepEqual(resources(), before);
}

/** `lose` takes a buffer away from its running command, and returns a view of where its memory went. */
async function loseBuffer(route, memory, lose) {
  const device = await ready(route);
  slowDown(200);
  const neighbours = times(2, () => Buffer.alloc(4096, UNTOUCHED));
  const requests = [
    read(device, new Uint8Array(memory, 0, 4096).fill(UNTOUCHED)),
    ...neighbours.map((data) => read(device, data)),
  ];
  await delay(20);
  const moved = lose(memory);
  assert.deepEqual(await outcomes(requests), ["BUFFER_LOST", 0, 0]);
  assert.ok(
    moved.every((byte) => byte === UNTOUCHED),
    "the kernel wrote to memory that was no longer the caller's",
  );
  assert.deepEqual(neighbours, [Buffer.alloc(4096), Buffer.alloc(4096)]);
  await requireWorking(device);
}

const FAULTS = {
  async timeout(route) {
    const device = await ready(route);
    set("opts", 4);
    set("every_nth", 1);
    const results = await outcomes(times(3, () => read(device, undefined, 300)));
    set("every_nth", 0);
    set("opts", 0);
    assert.deepEqual(results, ["TIMEOUT", "TIMEOUT", "TIMEOUT"]);
    await requireWorking(device);
  },

  async reset(route) {
    const device = await ready(route);
    slowDown(1500);
    const requests = outcomes(times(3, () => read(device, undefined, 3000)));
    await promisify(execFile)("sg_reset", ["--host", DISK]);
    const results = await requests;
    // The reset drops what the adapter held, and whatever comes next hears of it.
    assert.notEqual(results[0], 0);
    for (const result of results) assert.ok([0, 2, "TIMEOUT", "TRANSPORT_FAILED"].includes(result), result);
    await requireWorking(device);
  },

  async unplug(route, node) {
    const device = await ready(route, node);
    slowDown(300);
    const requests = outcomes(times(100, () => read(device)));
    await writeFile(`${sysfsOf(node)}/delete`, "1");
    const results = await requests;
    assert.equal(results.at(-1), "DEVICE_GONE");
    for (const result of results) assert.ok([0, "DEVICE_GONE"].includes(result), result);
    await assert.rejects(read(device), { code: "DEVICE_GONE" });
    await device.close();
  },

  async signals(route) {
    const device = await ready(route);
    let heard = 0;
    process.on("SIGUSR2", () => heard++);
    const storm = spawn("bash", ["-c", `for ((;;)); do kill -USR2 ${process.pid} || exit; read -rt 0.002; done`], {
      stdio: ["pipe", "ignore", "ignore"],
    });
    while (heard === 0) await delay(10);
    slowDown(8);
    const before = commandsSent();
    let sent = 0;
    for (; heard < 300 || sent < 100; sent += 4)
      assert.deepEqual(await outcomes(times(4, () => read(device))), [0, 0, 0, 0]);
    storm.kill();
    await once(storm, "close");
    assert.equal(commandsSent() - before, sent);
    await requireWorking(device);
  },

  async close(route) {
    const device = await ready(route);
    slowDown(40);
    const requests = outcomes(times(20, () => read(device)));
    const closings = [device.close(), device.close()];
    await assert.rejects(read(device), { code: "CLOSED" });
    await Promise.all(closings);
    assert.deepEqual(await requests, Array(20).fill(0));
  },

  // The caller keeps neither the device nor the buffers, and never closes.
  async collection(route) {
    const requests = await ready(route).then((device) => {
      slowDown(100);
      return [outcomes(times(20, () => read(device)))];
    });
    const collecting = setInterval(globalThis.gc, 50);
    assert.deepEqual(await requests[0], Array(20).fill(0));
    clearInterval(collecting);
  },

  transfer: (route) =>
    loseBuffer(
      route,
      new ArrayBuffer(4096),
      (memory) => new Uint8Array(structuredClone(memory, { transfer: [memory] })),
    ),

  resize: (route) =>
    loseBuffer(route, new ArrayBuffer(4096, { maxByteLength: 8192 }), (memory) => {
      memory.resize(100);
      return new Uint8Array(memory);
    }),

  async worker(route) {
    slowDown(500);
    const worker = new Worker(new URL("busy.js", import.meta.url), { argv: [DISK, JSON.stringify(route)] });
    await once(worker, "message");
    await worker.terminate();
    await requireWorking(await ready(route));
  },

  async exit(route) {
    slowDown(4000);
    const child = spawn(process.execPath, [new URL("busy.js", import.meta.url).pathname, DISK, JSON.stringify(route)], {
      stdio: "inherit",
    });
    const before = commandsSent();
    while (commandsSent() === before) await delay(20);
    assert.deepEqual(await once(child, "exit"), [7, null]);
    // scsi_debug takes a new delay only when nothing is running.
    for (;;) {
      try {
        return set("delay", 0);
      } catch {
        await delay(200);
      }
    }
  },

  /** Borrowed chunks, kept past the loop, past close(), past a collection and past their worker. */
  async views(route) {
    const RANGE = { lba: 126_976, blocks: 2048, transferBytes: 32768, inFlight: 4 };
    const kept = [];
    const device = await ready(route);
    for await (const chunk of device.chunks(RANGE)) kept.push(chunk);
    slowDown(20);
    kept.push((await device.chunks(RANGE).next()).value);
    await device.close();
    const worker = new Worker(
      `import("${new URL("library.js", import.meta.url)}").then(async ({ open }) => {
        const { parentPort, workerData: [node, route, range] } = require("node:worker_threads");
        for await (const chunk of (await open(node, route)).chunks(range)) {
          const moved = new Uint8Array(chunk.buffer.transfer?.() ?? chunk.buffer.slice());
          parentPort.postMessage(moved, [moved.buffer]);
        }
      })`,
      { eval: true, workerData: [DISK, route, RANGE] },
    );
    kept.push(...(await once(worker, "message")));
    await worker.terminate();
    for (let round = 0; round < 3; round++) {
      globalThis.gc();
      await delay(20);
      for (const view of kept) assert.equal(view.fill(round).at(-1), round);
      kept.splice(0, 12);
    }
  },

  async leaks(route) {
    const device = await ready(route);
    const [before, command] = [resources(), { cdb: new Uint8Array(6) }];
    for (let count = 0; count < 100_000; count++) await device.execute(command);
    assert.deepEqual(resources(), before);
    await device.close();
    for (let count = 0; count < 1000; count++) await (await ready(route)).close();
  },
};

// Node starts its own threads and descriptors on first use.
await promisify(execFile)("true");
await (await ready({})).close();
process.on("SIGUSR2", () => {});
await delay(100);

const survived = [];
for (const argument of process.argv.slice(2)) {
  const [name, nodes = ""] = argument.split("=");
  for (const [index, route] of ROUTES.entries()) {
    const before = resources();
    await FAULTS[name](route, nodes.split(",")[index]);
    set("delay", 0);
    await requireReleased(before);
  }
  survived.push(name);
}
console.log(JSON.stringify(survived));
