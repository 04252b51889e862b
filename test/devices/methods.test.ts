// Every public method, against an open stream, a job, a second handle and `close`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { backup, restore } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { connect, contentsOf, simulated, writeFile } from "../support/devices.js";
import { BLOCK, CHANGER, codeOf, DISK, OPTICAL, RESERVING, TAPE } from "../support/methods.js";
import { ROOT } from "../support/processes.js";

/** `drive` is where streams and jobs run: the device itself, or the changer's loaded drive. */
async function ready({ description }) {
  const unit = await simulated(description);
  const { rig, device } = unit;
  if (device.kind !== "changer") {
    if (device.kind === "tape") await writeFile(device, "a1");
    return { ...unit, drive: device, second: (await connect(rig, "unit")).device };
  }
  const [drive, second] = [(await connect(rig, "drive0")).device, (await connect(rig, "unit")).device];
  await device.attachDrive(drive);
  await second.attachDrive((await connect(rig, "drive0")).device);
  await device.load(2);
  await writeFile(drive, "a1");
  return { ...unit, drive, second };
}

/** Each begins work on the drive, and resolves with a function that ends it and checks its effect. */
const HOLDERS = {
  async "a write stream"(drive) {
    const isTape = drive.kind === "tape";
    const writer = drive.createWriteStream(isTape ? { blockSize: 2 } : { transferBytes: 512 });
    await new Promise((written) => writer.write(isTape ? "b1" : BLOCK, written));
    return async () => {
      await finished(writer.end(isTape ? "b2" : BLOCK));
      if (isTape) expect(await contentsOf(drive)).toBe("a1 | b1 b2 |");
      else expect(await drive.read(0, 2)).toEqual(Buffer.concat([BLOCK, BLOCK]));
    };
  },
  async "a backup that waits for its source"(drive) {
    let asked, give;
    const waiting = new Promise((resolve) => (asked = resolve));
    async function* source() {
      yield await new Promise((resolve) => ((give = resolve), asked()));
    }
    const job = backup(drive, source(), { append: true, verify: true });
    await waiting;
    return async () => {
      give("b1");
      await job;
      expect(await contentsOf(drive)).toBe("a1 | b1 |");
    };
  },
  async "a restore"(drive) {
    const { manifest } = await backup(drive, new PassThrough().end("b1b2"), { blockSize: 2 });
    const chunks = restore(drive, manifest, { bufferBytes: 0 })[Symbol.asyncIterator]();
    const first = (await chunks.next()).value;
    return async () => expect(`${first}${await buffer(chunks)}`).toBe("b1b2");
  },
};

describe.for([
  ["tape", TAPE],
  ["disk", DISK],
  ["optical drive", OPTICAL],
  ["changer", CHANGER],
])("a %s", ([name, table]) => {
  const { queries, exclusive, readers } = table;
  const all = { ...queries, ...RESERVING, ...exclusive, ...readers };
  const usesTape = name === "tape" || name === "changer";
  const holders = Object.keys(HOLDERS).slice(0, usesTape ? undefined : 1);

  test("has every public method in the table", () => {
    const api = readFileSync(join(ROOT, "api/index.txt"), "utf8");
    const methods = table.classes.flatMap((each) => {
      const body = new RegExp(`class ${each}\\b.*\\{\\n([^]*?)\\n\\}`).exec(api)[1];
      return [...body.matchAll(/^ {4}(\w+)[(<]/gm)].map(([, method]) => method);
    });
    expect(methods).toContain(name === "optical drive" ? "hasBlankBlocks" : "send");
    expect(methods.filter((method) => method !== "close" && !all[method])).toEqual([]);
  });

  describe.for(holders)("under %s", (holder) => {
    test.for(["device", "second"])(
      "answers a call of its %s handle, or refuses it at once, and the work goes on",
      async (handle) => {
        for (const [method, call] of Object.entries({ ...queries, ...exclusive, ...readers })) {
          const scene = await ready(table);
          const end = await HOLDERS[holder](scene.drive);
          const isRefused = method in exclusive || (method in readers && usesTape);
          expect([method, await codeOf(() => call(scene[handle], {}, scene.drive))]).toEqual([
            method,
            isRefused ? "DEVICE_BUSY" : "done",
          ]);
          await end();
        }
      },
    );
  });

  test.for(Object.keys(exclusive))("under a read stream, refuses %s from another handle", async (method) => {
    const { drive, second } = await ready(table);
    await drive.rewind?.();
    const records = drive.createReadStream(usesTape ? {} : { transferBytes: 512 })[Symbol.asyncIterator]();
    await records.next();
    expect(await codeOf(() => exclusive[method](second, {}))).toBe("DEVICE_BUSY");
    expect((await buffer(records)).length).toBe(usesTape ? 0 : 31 * 512);
  });

  test.for(Object.keys({ ...queries, ...RESERVING, ...exclusive }))("finishes %s before it closes", async (method) => {
    const { device, drive, sent } = await ready(table);
    if (table.fromBeginning?.includes(method)) await device.rewind();
    const outcome = codeOf(() => all[method](device, {}, drive));
    await device.close();
    const count = sent.length;
    expect([await outcome, sent.length]).toEqual(["done", count]);
  });

  test.for(Object.keys(all))("sends nothing for %s with a signal that has aborted, or is no signal", async (method) => {
    const { device, drive, sent } = await ready(table);
    sent.length = 0;
    const codes = [];
    for (const signal of [AbortSignal.abort(), new AbortController()])
      codes.push(await codeOf(() => all[method](device, { signal }, drive)));
    expect([codes, sent]).toEqual([["ABORTED", "INVALID_ARGUMENT"], []]);
    await device.changeModePage(0x0a, () => {}).catch(({ code }) => expect(code).not.toBe("DEVICE_BUSY"));
  });

  test.for(Object.keys(all))("refuses %s with an unknown option, and once it is closed", async (method) => {
    const { device, drive, sent } = await ready(table);
    sent.length = 0;
    const misspelt = await codeOf(() => all[method](device, { singal: 1 }, drive));
    await device.close();
    expect([misspelt, await codeOf(() => all[method](device, {}, drive)), sent]).toEqual([
      "INVALID_ARGUMENT",
      "CLOSED",
      [],
    ]);
  });
});
