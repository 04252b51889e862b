// Programs that poll. Each takes a bench and the pause between its polls, and gives the same result for any pause.
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { backup, restore } from "scsi-bridge";

export const DEVICES = {
  changer: {
    fallback: {
      realistic: 3,
      devices: { lib: { type: "library", drives: 1, cartridges: [{ barcode: "A" }, { barcode: "B" }] } },
    },
    kind: "changer",
  },
  get tape() {
    return { fallback: this.changer.fallback, kind: "tape" };
  },
  disk: { fallback: { type: "mo", blocks: 64 }, kind: "optical" },
};

/** Runs `work` while each of the polls is called over and over. A pause of Infinity leaves them out. */
async function whilePolling(polls, pauseMs, work) {
  let isDone = false;
  const polling = polls.map(async (poll) => {
    for (; !isDone && pauseMs < Infinity; await sleep(pauseMs)) await poll();
  });
  return work().finally(() => ((isDone = true), Promise.all(polling)));
}

async function* slowly() {
  for (let record = 0; record < 6; record++) yield await sleep(4, `r${record}`);
}

async function twoJobs({ changer, tape }) {
  const job = { changer, append: true, blockSize: 2, bufferBytes: 0 };
  const { manifest } = await backup(tape, Readable.from(slowly()), { ...job, cartridges: ["A"] });
  await backup(tape, Readable.from(slowly()), { ...job, cartridges: ["B"] });
  return text(restore(tape, manifest, { changer }));
}

export const PROGRAMS = {
  async "waits-for-a-medium"({ operator, devices: { disk } }, pauseMs) {
    await operator("disk").remove();
    const states = new Set([(await disk.testUnitReady()).state]);
    const inserting = sleep(60).then(() => operator("disk").insert());
    for (; !states.has("ready"); await sleep(Math.min(pauseMs, 100))) states.add((await disk.testUnitReady()).state);
    await inserting;
    await disk.write(0, Buffer.alloc(512, 7));
    return [[...states], (await disk.read(0, 1))[0]];
  },

  "polls-beside-jobs": ({ devices }, pauseMs) =>
    whilePolling([() => devices.tape.testUnitReady(), () => devices.changer.testUnitReady()], pauseMs, () =>
      twoJobs(devices),
    ),

  async "watches-beside-jobs"({ devices }, pauseMs) {
    const watches = [devices.changer, devices.tape].map((device) =>
      device.watch({ intervalMs: Math.min(pauseMs, 60_000) }),
    );
    const [moves] = watches.map(async (watch) => {
      const types = [];
      for await (const { type } of watch) types.push(type);
      return types;
    });
    const restored = await twoJobs(devices);
    await watches[0].return();
    return [restored, await moves];
  },

  async "writes-after-a-swap"({ operator, devices: { disk } }, pauseMs) {
    const write = () =>
      disk.write(0, Buffer.alloc(512, 7)).then(
        () => "done",
        ({ code }) => code,
      );
    void disk.watch({ intervalMs: Math.min(pauseMs, 60_000) }).next();
    const codes = [await write()];
    await operator("disk").insert(await operator("disk").remove());
    await sleep(30);
    return [...codes, await write(), await write()];
  },
};

export const RESULTS = {
  "waits-for-a-medium": [["noMedium", "ready"], 7],
  "polls-beside-jobs": "r0r1r2r3r4r5",
  "watches-beside-jobs": ["r0r1r2r3r4r5", Array(6).fill("inventoryChanged")],
  "writes-after-a-swap": ["done", "CHECK_CONDITION", "done"],
};
