// Validation meets targets that we did not write. Each failure that it reports is then provoked again with sg_raw.
import { opened } from "../support/devices.js";
import { ScsiDriver } from "scsi-bridge/netware";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { open, validate, validateDriver } from "scsi-bridge";
import { cli, run, scratch } from "../support/processes.js";
import { lab, loadTape, mtx } from "./support.js";

const DEVICES = [
  "qemu-disk",
  "qemu-cd",
  "debug-disk",
  "disk",
  "dvd",
  "changer",
  "tape0",
  "sata-disk",
  "usb-disk",
  "path-a",
  "narrow-disk",
];

/** What sg_raw printed, and the bytes that it received. */
async function sgRaw(device, cdb, { receive, send } = {}) {
  const file = join(scratch(), "data");
  writeFileSync(file, send ?? "");
  const data = receive ? ["-r", receive, "-o", file] : send ? ["-s", send.length, "-i", file] : [];
  const { stdout, stderr } = await run("sg_raw", [...data, lab(device), ...cdb.split(" ")]);
  return { text: stdout + stderr, data: readFileSync(file) };
}

const GOOD = /SCSI Status: Good/;
const block = (letter) => Buffer.alloc(512, letter);
const onTape = (cdb, data) => sgRaw("tape0", cdb, data);
const readRecord = (room = 512) => onTape(`08 00 00 ${(room >> 8).toString(16)} 00 00`, { receive: room });

/** Loads a tape and leaves it rewound, holding a record for each letter and a filemark for each bar. */
async function tapeOf(objects) {
  await loadTape();
  await run("sg_turs", [lab("tape0")]);
  await onTape("01 00 00 00 00 00");
  for (const object of objects)
    await (object === "|" ? onTape("10 00 00 00 01 00") : onTape("0a 00 00 02 00 00", { send: block(object) }));
  await onTape("01 00 00 00 00 00");
}

const hasNoDesignator = (device) => async () => {
  const { data } = await sgRaw(device, "12 01 83 00 fc 00", { receive: 252 });
  expect([data[1], data.readUInt16BE(2)]).toEqual([0x83, 0]);
};

async function discardsWrites() {
  expect((await sgRaw("qemu-disk", "2a 00 00 00 00 09 00 00 01 00", { send: block("A") })).text).toMatch(GOOD);
  expect((await sgRaw("qemu-disk", "28 00 00 00 00 09 00 00 01 00", { receive: 512 })).data).toEqual(block(0));
}

const CONFIRMATIONS = {
  "qemu-disk spc.vpd.identification": hasNoDesignator("qemu-disk"),
  "qemu-cd spc.vpd.identification": hasNoDesignator("qemu-cd"),
  "qemu-disk sbc.write": discardsWrites,
  "qemu-disk netware.requests": discardsWrites,
  "qemu-disk netware.addresses": discardsWrites,
  async "debug-disk spc.inquiry.page-without-evpd"() {
    expect((await sgRaw("debug-disk", "12 00 80 00 24 00", { receive: 36 })).text).toMatch(GOOD);
  },
  async "debug-disk media.lock"() {
    expect((await sgRaw("debug-disk", "1e 00 00 00 01 00")).text).toMatch(GOOD);
    const eject = await sgRaw("debug-disk", "1b 00 00 00 02 00");
    await sgRaw("debug-disk", "1e 00 00 00 00 00");
    await sgRaw("debug-disk", "1b 00 00 00 03 00");
    expect(eject.text).toMatch(GOOD);
  },
  async "changer smc.report.descriptors"() {
    const { data } = await sgRaw("changer", "b8 01 00 01 00 01 00 00 20 00 00 00", { receive: 8192 });
    expect(16 + data.readUIntBE(13, 3) - data.length).toBe(8);
  },
  async "changer smc.report.element-limit"() {
    const { data } = await sgRaw("changer", "b8 02 10 00 00 01 00 00 20 00 00 00", { receive: 8192 });
    expect(data.readUInt16BE(2)).toBe(8);
  },
  async "changer smc.report.allocation"() {
    const { text, data } = await sgRaw("changer", "b8 02 10 00 00 08 00 00 00 08 00 00", { receive: 8 });
    expect([text, data.length]).toEqual([expect.stringMatching(GOOD), 0]);
  },
  async "changer smc.move.invalid-address"() {
    expect((await sgRaw("changer", "a5 00 00 01 ff fe 10 04 00 00 00 00")).text).toMatch(/Invalid field in cdb/);
  },
  async "tape0 media.eject"() {
    await tapeOf("A|");
    expect((await onTape("1b 00 00 00 00 00")).text).toMatch(GOOD);
    expect((await onTape("00 00 00 00 00 00")).text).toMatch(GOOD);
  },
  async "tape0 media.lock"() {
    await tapeOf("A|");
    expect((await onTape("1e 00 00 00 01 00")).text).toMatch(GOOD);
    const eject = await onTape("1b 00 00 00 00 00");
    await onTape("1e 00 00 00 00 00");
    expect(eject.text).toMatch(GOOD);
  },
  async "tape0 ssc.position"() {
    await tapeOf("A|");
    const { data } = await onTape("34 06 00 00 00 00 00 00 00 00", { receive: 32 });
    // Neither BOP nor "position unknown", and block 0.
    expect([data[0] & 0x84, data.readBigUInt64BE(8)]).toEqual([0, 0n]);
  },
  async "tape0 ssc.rewind"() {
    await tapeOf("A|");
    expect((await onTape("11 00 ff ff ff 00")).text).toMatch(GOOD);
  },
  async "tape0 ssc.short-record.residual"() {
    await tapeOf("A|");
    expect((await readRecord(2048)).data.length).toBe(2048 - 512);
  },
  async "tape0 ssc.end-of-data"() {
    await tapeOf("A|");
    await onTape("11 03 00 00 00 00");
    expect((await readRecord()).text).toMatch(/Blank Check\s+Additional sense: No additional sense/);
  },
  async "tape0 ssc.space.blocks"() {
    await tapeOf("A|BC|");
    expect((await onTape("11 00 00 00 03 00")).text).toMatch(GOOD);
  },
  async "tape0 ssc.space.filemarks"() {
    await tapeOf("A|");
    await onTape("11 03 00 00 00 00");
    await onTape("11 01 ff ff ff 00");
    // The filemark should come next, not the record before it.
    expect((await readRecord()).data).toEqual(block("A"));
  },
};

const answers = (device, cdb, pattern, data) => async () => pattern.test((await sgRaw(device, cdb, data)).text);
const pastTheEnd = (opcode, data) => async () => {
  const { data: capacity } = await sgRaw("sata-disk", "25 00 00 00 00 00 00 00 00 00", { receive: 8 });
  const address = (capacity.readUInt32BE() + 1).toString(16).padStart(8, "0").match(/../g).join(" ");
  return !/out of range/.test((await sgRaw("sata-disk", `${opcode} 00 ${address} 00 00 01 00`, data)).text);
};

/** Faults of the kernel's own emulation, which differs by release. Each says whether sg_raw finds it. */
const BY_KERNEL = {
  "debug-disk spc.invalid-opcode": answers("debug-disk", "05 00 00 00 00 00", GOOD, { receive: 6 }),
  "sata-disk spc.inquiry.page-without-evpd": answers("sata-disk", "12 00 80 00 24 00", GOOD, { receive: 36 }),
  "sata-disk sbc.verify": answers("sata-disk", "2f 02 00 00 00 09 00 00 01 00", GOOD, { send: block("?") }),
  "sata-disk sbc.read.out-of-range": pastTheEnd("28", { receive: 512 }),
  "sata-disk sbc.write.out-of-range": pastTheEnd("2a", { send: block(0) }),
  "sata-disk spc.request-sense": async () =>
    ((await sgRaw("sata-disk", "03 00 00 00 fc 00", { receive: 252 })).data[0] & 0x7c) !== 0x70,
  async "sata-disk spc.vpd.list"() {
    const page = (code) => sgRaw("sata-disk", `12 01 ${code.toString(16)} 00 fc 00`, { receive: 252 });
    const { data } = await page(0);
    for (const code of data.subarray(4, 4 + data[3])) if (!GOOD.test((await page(code)).text)) return true;
    return false;
  },
};

describe("at the destructive level", () => {
  let report, before;
  const named = (outcome) =>
    report.checks
      .filter((check) => check.outcome === outcome)
      .map(({ device, id }) => `${device.split("/").at(-1)} ${id}`);

  beforeAll(async () => {
    before = await mtx("status");
    const devices = [];
    try {
      for (const name of DEVICES) devices.push(await open(lab(name), { destructive: true }));
      report = await validate(devices, { level: "destructive", cartridge: "LAB001L6" });
    } finally {
      await Promise.all(devices.map((device) => device.close()));
    }
  });

  test("every cartridge is back, as mtx sees it", async () => {
    expect(await mtx("status")).toBe(before);
    expect(named("pass")).toEqual(
      expect.arrayContaining([
        "changer smc.move",
        "changer smc.move.drive",
        "tape0 ssc.records",
        "tape0 library.cartridge-returned",
      ]),
    );
  });

  test("the failures are just those that sg_raw confirms", async () => {
    const confirmed = Object.keys(CONFIRMATIONS);
    for (const [name, isFound] of Object.entries(BY_KERNEL)) if (await isFound()) confirmed.push(name);
    expect(named("fail").sort()).toEqual(confirmed.sort());
  });

  test.for(Object.entries(CONFIRMATIONS))("sg_raw confirms %s", ([, confirm]) => confirm());

  test("the cut descriptor and the wrong residual are told in plain words", () => {
    const detail = (id) => report.checks.find((check) => check.id === id).detail;
    expect(detail("smc.report.descriptors")).toMatch(/cut short by 8 bytes/);
    expect(detail("ssc.short-record.residual")).toMatch(/2048 bytes.*counted as 6144/);
  });
});

test("a tape whose drive cannot say where it is stays where it was at the motion level", async () => {
  await tapeOf("AB|");
  await cli(["validate", "--motion", lab("tape0")]);
  expect((await readRecord()).data).toEqual(block("A"));
});

test("a trace of the default level holds only queries", async () => {
  await loadTape();
  const trace = join(scratch(), "trace.jsonl");
  await cli(["validate", "--record", trace, ...DEVICES.map(lab)]);
  const opcodes = readFileSync(trace, "utf8")
    .trim()
    .split("\n")
    .flatMap((line) => JSON.parse(line).cdb?.slice(0, 2) ?? []);
  const QUERIES = "00 03 05 12 1a 25 28 34 37 43 44 46 4d 5a 88 8c 9e a0 a3 b7 b8 2f".split(" ");
  expect(opcodes.length).toBeGreaterThan(200);
  expect([...new Set(opcodes)].filter((opcode) => !QUERIES.includes(opcode))).toEqual([]);
});

test("our driver passes validateDriver on the lab's devices", async () => {
  await loadTape();
  const driver = new ScsiDriver();
  const attached = [
    await driver.attach(await opened(lab("tape0")), { changer: await opened(lab("changer")), drive: 0 }),
  ];
  for (const name of ["disk", "debug-disk", "sata-disk", "usb-disk", "qemu-cd"])
    attached.push(await driver.attach(await opened(lab(name), { destructive: true })));
  const { checks, summary } = await validateDriver(attached, { level: "destructive" });
  expect([checks.filter(({ outcome }) => outcome === "fail"), summary.pass > 60]).toEqual([[], true]);
});
