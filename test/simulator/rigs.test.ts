import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "scsi-bridge";
import { createRig, ManualClock, rigAt } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { QUIRKS } from "../../src/simulator/quirk-names.js";
import { bytes, pattern } from "../support/bytes.js";
import { AUTOLOADER, connect, LIBRARY, opened, simulated } from "../support/devices.js";
import { output, ROOT, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

function saved(content) {
  const file = join(scratch(), "rig.json");
  writeFileSync(file, content);
  return file;
}

describe("rig files", () => {
  const RIG =
    '{\n  "version": 1, // a comment\n  "devices": { "d": { "type": "disk", "vendor": "ACME", "blocks": 64, }, "lib": { "type": "library" } }\n}\n';

  test.each([
    ["plain", RIG],
    ["a BOM and CRLF", `\ufeff${RIG.replace(/\n/g, "\r\n")}`],
    ["UTF-16", Buffer.from(`\ufeff${RIG}`, "utf16le")],
  ])("open by name, saved as %s", async (_, content) => {
    const file = saved(content);
    const disk = await opened(`sim:${file}#d`);
    expect([
      disk.identity.vendor,
      (await disk.capacity()).blocks,
      (await opened(`sim:${file}#lib.drive0`)).kind,
    ]).toEqual(["ACME", 64, "tape"]);
    await expect(open(`sim:${file}`)).rejects.toThrow(
      /name one of the rig's devices after a #; it has d, lib, lib.drive0/,
    );
  });

  const device = (text) => `{ "version": 1, "devices": {\n  "d": ${text}\n} }`;
  test.each([
    ["", /:1:1: not JSON/],
    ['{ "version": 1 "devices": {} }', /:1:16: not JSON: comma expected/],
    ['{ "devices": {} }', /:1:1: a rig file needs "version": 1/],
    ['{ "version": 2 }', /:1:14: this rig has version 2; upgrade/],
    ['{ "version": 1, "devices": {} }', /needs at least one device/],
    ["[".repeat(100_000), /nested deeper/],
    [device('{ "type": "floppy" }'), /:2:18: devices.d.type: /],
    [device('{ "type": "disk", "block": 5 }'), /:2:35: devices.d.block: no such setting/],
    [device('{ "type": "disk", "blocks": "5" }'), /:2:36: devices.d.blocks: .*expected number/],
    [device('{ "type": "disk", "vendor": "MUCH TOO LONG" }'), /devices.d.vendor: .*8/],
    [device('{ "type": "disk", "quirks": ["grumpy"] }'), /quirks\[0\]: "grumpy" is not a quirk/],
    [
      device('{ "type": "disk", "blocks": 9, "defects": { "grown": [1, 9] } }'),
      /:2:65: devices.d.defects.grown\[1\]: the medium's last block is 8/,
    ],
    [device('{ "type": "disk" }, "d": { "type": "tape" }'), /:2:28: "d" is given twice/],
    [
      device('{ "type": "library", "drives": [{ "type": "tape", "densities": [] }] }'),
      /devices.d.drives\[0\].densities/,
    ],
    [
      device('{ "type": "library", "slots": 2, "cartridges": [{ "slot": 3 }] }'),
      /cartridges\[0\].slot: the last slot is 2/,
    ],
    [
      device('{ "type": "library", "cartridges": [{ "barcode": "A" }, { "barcode": "A" }] }'),
      /cartridges\[1\]: "A" is used twice/,
    ],
    [device('{ "type": "library", "addresses": { "slot": 250 } }'), /slot addresses 250 to 257 run into drive/],
  ])("a mistake is reported with its place (%#)", async (content, message) => {
    await expect(open(`sim:${saved(content)}`)).rejects.toMatchObject({
      code: "INVALID_FILE",
      message: expect.stringMatching(message),
    });
  });

  test("a description in code is checked too", () => {
    expect(() => createRig({ devices: { d: { type: "tape", blocks: 5 } } })).toThrow(
      "devices.d.blocks: no such setting here",
    );
  });
});

test("a 20 TB disk and 10,000 full slots cost memory only for what is written", async () => {
  const script = `
    import { open } from "scsi-bridge";
    import { createRig } from "scsi-bridge/simulator";
    const used = () => (gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    createRig({ devices: { warm: { type: "disk" } } });
    const before = used();
    const rig = createRig({ devices: { disk: { type: "disk", blocks: 20e12 / 512 }, lib: { type: "library", slots: 10000, cartridges: Array.from({ length: 10000 }, (_, n) => ({ barcode: "B" + n })) } } });
    const [disk, lib] = await Promise.all(["disk", "lib"].map((name) => open(rig.device(name).transport())));
    await disk.write(20e12 / 512 - 1, Buffer.alloc(512, 7));
    await lib.load("B9999");
    console.log((await disk.read(20e12 / 512 - 1, 1))[0], Math.ceil((used() - before) / 2 ** 20), rig.names.length);`;
  const [byte, mebibytes] = (
    await output(process.execPath, ["--expose-gc", "--input-type=module", "-e", script], { cwd: ROOT })
  )
    .split(" ")
    .map(Number);
  expect([byte, mebibytes < 16]).toEqual([7, true]);
});

test("an unmapped range reads as zeroes, and its neighbours stay", async () => {
  const { device } = await simulated({ type: "disk" });
  await device.write(0, Buffer.alloc(64 * 512, 1));
  await device.execute({
    cdb: bytes("42 00 00000000 00 0018 00"),
    dataOut: bytes("0016 0010 00000000 0000000000000003 00000028 00000000"),
  });
  expect((await device.read(0, 64)).filter((_, index) => index % 512 === 0).join("")).toBe(
    "1".repeat(3) + "0".repeat(40) + "1".repeat(21),
  );
});

describe("the operator", () => {
  test("carries a cartridge, with its data and its tab, from a drive through the mail slot to another", async () => {
    const rig = createRig({ devices: { lone: { type: "tape", barcode: "KEEP01L8" }, lib: LIBRARY } });
    const [lone, library, drive] = await Promise.all(
      ["lone", "lib", "drive0"].map(async (name) => (await connect(rig, name)).device),
    );
    await lone.write(pattern(99));
    rig.drive("lone").setWriteProtected(true);
    rig.changer("lib").insert(7, rig.drive("lone").remove());
    await library.load("KEEP01L8");
    expect([(await drive.read()).data, (await drive.status()).writeProtected]).toEqual([pattern(99), true]);
  });

  test.each([
    [{ type: "disk" }, (operator) => operator.remove(), /not removable/],
    [{ type: "tape" }, (operator) => operator.insert(), /already holds a medium/],
    [{ type: "tape", empty: true }, (operator) => operator.insert({ capacityBytes: -1 }), /capacityBytes/],
    [{ type: "tape" }, (operator) => operator.growDefect(1), /only a disk/],
    [LIBRARY, (operator) => operator.remove(1), /open the door first/],
    [LIBRARY, (operator) => operator.removeMagazine(), /only an autoloader/],
    [AUTOLOADER, (operator) => operator.insertMagazine(), /no magazine is out/],
  ])("is told what cannot be done (%#)", async (description, act, message) => {
    const { operator } = await simulated(description);
    expect(() => act(operator)).toThrow(message);
  });

  test("a reset drops the lock and unsaved settings", async () => {
    const { device, operator } = await simulated({ type: "mo" });
    await device.lock();
    await device.changeModePage(0x08, (page) => (page[2] = 0), { save: true });
    await device.changeModePage(0x01, (page) => (page[3] = 1));
    operator.reset();
    operator.insert(operator.remove());
    expect([
      (await device.modeSense(0x08)).pages[0].bytes[2],
      (await device.modeSense(0x01)).pages[0].bytes[3],
    ]).toEqual([0, 8]);
  });

  test("after unplugging, the old handle stays dead and a new one works", async () => {
    const { rig, device, operator } = await simulated({ type: "disk" });
    operator.unplug();
    await expect(connect(rig, "unit")).rejects.toMatchObject({ code: "DEVICE_NOT_FOUND" });
    operator.plugIn();
    await expect(device.capacity()).rejects.toMatchObject({ code: "DEVICE_GONE" });
    expect((await (await connect(rig, "unit")).device.capacity()).blockSize).toBe(512);
  });

  test("reaches a built-in device by its address", async () => {
    const cdrom = await opened("sim:cdrom");
    rigAt("sim:cdrom").drive().remove();
    expect((await cdrom.testUnitReady()).state).toBe("noMedium");
  });
});

describe("faults", () => {
  const statuses = async (device, ...cdbs) =>
    Promise.all(cdbs.map(async (cdb) => (await device.execute({ cdb: bytes(cdb) })).status));
  const [TUR, SYNC] = ["000000000000", "35000000000000000000"];

  test.each([[0x35], ["synchronize cache"], [(cdb) => cdb.length === 10]])(
    "hit the nth command that matches %s, so many times",
    async (match) => {
      const { device, operator } = await simulated({ type: "disk" });
      operator.inject({ match, nth: 2, times: 2, status: 8 });
      expect(await statuses(device, SYNC, TUR, SYNC, TUR, SYNC, SYNC)).toEqual([0, 0, 8, 0, 8, 0]);
    },
  );

  test("can be withdrawn, and can give any bytes as sense", async () => {
    const { device, operator } = await simulated({ type: "disk" });
    const withdraw = operator.inject({ sense: bytes("72 09 80 01"), times: Infinity });
    expect([...(await device.execute({ cdb: bytes(TUR) })).sense]).toEqual([0x72, 9, 0x80, 1]);
    withdraw();
    expect(await statuses(device, TUR)).toEqual([0]);
  });

  test.each([
    [{}, /exactly one of/],
    [{ status: 8, match: "MOVE MEDIUM" }, /no command named "MOVE MEDIUM"/],
    [{ status: 8, nth: 0 }, /nth/],
    [{ sense: { key: 16, asc: 0, ascq: 0 } }, /key/],
  ])("%o, which could never strike, is refused", async (fault, message) => {
    const { operator } = await simulated({ type: "disk" });
    expect(() => operator.inject(fault)).toThrow(message);
  });
});

test("on a clock, a move takes its time, a refusal takes none, and too short a timeout runs out", async () => {
  const clock = new ManualClock();
  const { device } = await simulated(LIBRARY, { clock });
  await expect(device.load(6)).rejects.toThrow(/empty/);
  const ended = [];
  for (const [slot, timeoutMs] of [
    [1, 5000],
    [2, undefined],
  ])
    device.transfer(slot, 6, { timeoutMs }).then(
      () => ended.push(clock.now()),
      ({ code }) => ended.push(code, clock.now()),
    );
  await clock.advance(60_000);
  expect(ended).toEqual(["TIMEOUT", 5000, 25_000]);
});

test("every quirk is described in the manual", () => {
  const described = readFileSync(join(ROOT, "docs/quirks.md"), "utf8").match(/(?<=^\| `)\w+/gm);
  expect(described.sort()).toEqual([...QUIRKS].sort());
});

test.each(QUIRKS)("the quirk %s changes what some device answers", async (quirk) => {
  const PROBES = {
    disk: [
      "000000000000",
      "120000006000",
      "120180004000",
      "1a003f00c000",
      "5a003f0000000000c000",
      "55100000000000000800",
      "15100000 0400",
      "4d000d00000000004000",
      "a30c00000000000010000000",
      "37001800000000010000",
      "b71800000000000001000000",
      "1d0000000000",
      "25000000000000000000",
      "9e100000000000000000000000200000",
      "2f000000000000000100",
      "2800ffffffff00000100",
      "1b0000000000",
      "000000000000",
      "041000000000",
      "000000000000",
    ],
    sata: [
      "85 07 20 0000 0000 000000000000 00 b4 00",
      "85 06 20 00d4 0000 0001004f00c2 00 b0 00",
      "85 08 0e 00d0 0001 0000004f00c2 00 b0 00",
      "85 06 20 0000 0000 000000000000 00 01 00",
    ],
    sanitized: ["85 07 20 0012 0000 42720045006b 00 b4 00", "85 07 20 0000 0000 000000000000 00 b4 00"],
    damaged: ["28000000000000000100"],
    worn: [
      "0a0000000800",
      "100200000100",
      "010000000000",
      "080000000a00",
      "010000000000",
      "190000000000",
      "080000000a00",
      "1a0011002000",
      "4d005100000000004000",
      "8c000000000000000000000001000000",
    ],
    huge: ["25000000000000000000", "041000000000", "000000000000"],
    tape: [
      "1a0000000c00",
      "0a0000000800",
      "100000000200",
      "92080000000000000000000200000000",
      "34060000000000000000",
      "2b000000000000000000",
      "080000000a00",
    ],
    lib: [
      "5a001d0000000000c000",
      "5a001f0000000000c000",
      "b8100000ffff000100000000",
      "b81000000010000010000000",
      "b81401000001010010000000",
      "a50000001000010000000000",
      "a50000000100100000000000",
    ],
    "lib.drive0": ["120000002400"],
  };
  async function answers(quirks) {
    const devices = {
      disk: { type: "disk" },
      sata: { type: "disk", bus: "sata" },
      sanitized: { type: "disk", bus: "sata" },
      damaged: { type: "disk", unreadable: [0] },
      worn: { type: "tape", unreadableRecords: [0] },
      huge: { type: "disk", blocks: 2 ** 33 + 5 },
      tape: { type: "tape" },
      lib: LIBRARY,
    };
    const rig = createRig(
      {
        devices: Object.fromEntries(
          Object.entries(devices).map(([name, device]) => [
            name,
            {
              ...device,
              quirks,
              timing: { move: 0, position: 0, load: 0, selfTest: 0, ...(name === "sanitized" && { format: 0 }) },
            },
          ]),
        ),
      },
      { clock: { now: () => 0, sleep: async () => {} } },
    );
    const seen = [];
    for (const [name, cdbs] of Object.entries(PROBES)) {
      const transport = rig.device(name).transport();
      for (const cdb of cdbs.map(bytes)) {
        const data = {
          0x55: { dataOut: bytes("0006 00 90 0000 0000") },
          0x15: { dataOut: Buffer.alloc(4) },
          0x04: { dataOut: bytes("00020000") },
          0x0a: { dataOut: pattern(8) },
        }[cdb[0]] ?? { dataIn: Buffer.alloc(4096) };
        seen.push([
          await transport.execute({ cdb, ...data, timeoutMs: 1 }).catch(({ code }) => code),
          data.dataIn?.toString("base64"),
        ]);
      }
    }
    return JSON.stringify(seen);
  }
  expect((await answers([quirk])) === (await answers([]))).toBe(false);
});

test("a drive's own cleaning cartridge is used up after its cleanings", async () => {
  const rig = createRig({ devices: { tape: { type: "tape", cleaning: true, cleanings: 0 } } });
  const tape = await opened(rig.drive().transport());
  await tape.execute({ cdb: bytes("1b 00 00 00 00 00") });
  await tape.execute({ cdb: bytes("1b 00 00 00 01 00") });
  expect(await tape.alerts()).toMatchObject([{ flag: 0x16 }]);
});

test("an address whose rig has been closed opens a fresh rig", async () => {
  const address = rigFile({ unit: { type: "tape" } });
  const before = await open(address);
  await before.write(Buffer.from("a1"));
  await before.close();
  rigAt(address).close();
  const after = await open(address);
  expect(await after.position()).toMatchObject({ block: 0 });
  expect(await after.read()).toMatchObject({ event: "endOfData" });
  await after.close();
});
