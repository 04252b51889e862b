import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createRig, ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test, vi } from "vitest";
import { mtxStatus } from "../../src/cli/commands/changer-status.js";
import { bytes, fixedSense } from "../support/bytes.js";
import { answer, cartridges, connect, LIBRARY, refusal, simulated } from "../support/devices.js";

const library = (description, options) => simulated({ ...LIBRARY, ...description }, options);

/** Drives, slots and mail slots, each as its cartridge's number or a dot. */
async function picture(device) {
  const { drives, slots, mailSlots } = await device.inventory();
  return [drives, slots, mailSlots]
    .map((elements) => elements.map(({ full, barcode }) => (full ? (barcode?.[5] ?? "?") : ".")).join(""))
    .join(" ");
}

describe("the inventory", () => {
  test("has bar codes, sources, serial numbers and who filled a mail slot", async () => {
    const { device, operator } = await library({
      drives: [
        { type: "tape", serial: "A1" },
        { type: "tape", serial: "B2" },
      ],
    });
    await device.load(2, { drive: 1 });
    operator.insert(8, { barcode: "NEW001L8" });
    const { drives, mailSlots } = await device.inventory();
    expect(drives).toMatchObject([
      { number: 0, full: false, serial: "A1" },
      { number: 1, address: 257, full: true, barcode: "T00002L8", source: 4097, sourceSlot: 2, serial: "B2" },
    ]);
    expect(mailSlots[1]).toMatchObject({ number: 8, barcode: "NEW001L8", imported: true });
  });

  test.each([
    [[]],
    [["allocation16Bits", "limitsElementCount"]],
    [["exactAllocation"]],
    [["allTypesOnly"]],
    [["cutsLastDescriptor"]],
  ])("of 10,000 slots is paged, with quirks %o", async (quirks) => {
    const { device, withOpcode } = await library({ slots: 10_000, cartridges: cartridges(9999), quirks });
    let progress;
    const { slots } = await device.inventory({ onProgress: (latest) => (progress = latest) });
    expect(slots.map(({ barcode }) => barcode)).toEqual([...cartridges(9999).map(({ barcode }) => barcode), undefined]);
    expect(progress).toEqual({ done: 10_005, total: 10_005, unit: "elements" });
    expect(Math.max(...withOpcode(0xb8).map(({ length }) => length))).toBeLessThanOrEqual(0xffff);
  });

  test("of a small changer is asked for with a small length", async () => {
    const { device, withOpcode } = await library();
    await device.inventory();
    expect(Math.max(...withOpcode(0xb8).map(({ length }) => length))).toBeLessThan(1024);
  });

  test.each([
    [["onePagePerReport", "allTypesOnly"], 38],
    [["exactAllocation", "allTypesOnly"], 38],
    [["trailingBytes"], 42],
    [["cutsLastDescriptor"], 42],
    [["dirtyBarcodes"], 46],
    [["attentionsAtStart"], 16],
    [["wrongResidual"], 10],
    [["modeSense6Only"], 20],
  ])("is whole with quirks %o (note %i)", async (quirks) => {
    const { device } = await library({ quirks });
    await device.transfer(3, 6);
    expect(await picture(device)).toBe(".. 12...3 ..");
    expect((await device.inventory()).slots[0].barcode).toBe("T00001L8");
  });

  test.each([
    [["noBarcodeReader"], undefined],
    [["shortDescriptors"], undefined],
    [
      [],
      (command, next) =>
        command.cdb[0] === 0xb8 && command.cdb[1] & 0x10 ? refusal(fixedSense(4, 0x83, 0x01)) : next(),
    ],
  ])("does without bar codes (%#)", async (quirks, alter) => {
    expect(await picture((await library({ quirks }, { alter })).device)).toBe(".. ???... ..");
  });

  test.each([
    ["noIdentifiers", undefined],
    ["identifiersWithoutTags", "A1"],
    ["serialOnlyIdentifiers", "A1"],
  ])("with %s has the serial number %s", async (quirk, serial) => {
    const { drives, slots } = await (
      await library({ quirks: [quirk], drives: [{ type: "tape", serial: "A1" }] })
    ).device.inventory();
    expect([drives[0].serial, slots[0].barcode]).toEqual([serial, "T00001L8"]);
  });

  test("flags a cut descriptor, and hides no element that is absent", async () => {
    const { slots } = await (await library({ quirks: ["absentElements", "cutsLastDescriptor"] })).device.inventory();
    expect(slots.at(-1)).toMatchObject({
      number: 6,
      truncated: true,
      accessible: false,
      exception: { asc: 0x83, ascq: 2 },
    });
  });

  test("ends when the address does not advance", async () => {
    const report = bytes("1000 0001 00 000014 02 00 000c 00 00000c 1000 09 00 0000000000000000");
    const { device } = await library(
      {},
      { alter: (command, next) => (command.cdb[0] === 0xb8 ? answer(command, report) : next()) },
    );
    expect((await device.inventory()).slots).toHaveLength(1);
  });

  test("is marked questionable until the robot has looked, and waits while it does", async () => {
    const clock = new ManualClock();
    const { device, operator, withOpcode } = await library(
      { quirks: ["needsInventory"], timing: { inventory: 1000 } },
      { clock },
    );
    operator.openDoor();
    operator.closeDoor();
    const waiting = device.inventory();
    await vi.waitUntil(() => withOpcode(0x00).length > 1, 60_000);
    await clock.advance(1000);
    expect((await waiting).slots[0].exception).toEqual({ asc: 0x83, ascq: 3 });
    await Promise.all([device.initialize(), clock.advance(1000)]);
    expect(await picture(device)).toBe(".. 123... ..");
  });

  test("is read again if the changer reports a change half way", async () => {
    let interfere;
    const alter = async (command, next) => {
      const reply = await next();
      if (command.cdb[0] === 0xb8 && command.cdb[1] === 0x12) interfere?.();
      return reply;
    };
    const { device, operator } = await library({}, { alter });
    interfere = () => (operator.openDoor(), operator.remove(1), operator.closeDoor(), (interfere = undefined));
    expect(await picture(device)).toBe(".. .23... ..");
  });

  test.runIf(process.env.SCSI_CAPTURES)("of a real MSL3040 has mtx's numbers", async () => {
    const capture = (name) =>
      bytes(readFileSync(join(process.env.SCSI_CAPTURES, `${name}.hex`), "utf8").replace(/#.*/g, ""));
    const replies = { 0x5a: capture("mode10_msl3040_1d"), 0xb8: capture("res_msl3040_partition2") };
    // The capture answers "all types", so it is sent whole or not at all.
    const alter = (command, next) =>
      replies[command.cdb[0]]
        ? command.dataIn.length < replies[command.cdb[0]].length
          ? refusal(fixedSense(5, 0x24))
          : answer(command, replies[command.cdb[0]])
        : next();
    const exactly = (command, next) =>
      command.cdb[0] === 0xb8 && command.dataIn.length === 8 ? answer(command, replies[0xb8]) : alter(command, next);
    const inventory = await (await library({}, { alter: exactly })).device.inventory();
    expect([
      inventory.transports[0].address,
      inventory.slots.length,
      inventory.mailSlots,
      inventory.drives[0].sourceSlot,
      inventory.slots[0].sourceSlot,
    ]).toEqual([0, 40, [], 33, 4]);
    expect(mtxStatus("/dev/sg7", inventory)).toMatch(
      /^ {2}Storage Changer \/dev\/sg7:2 Drives, 40 Slots \( 0 Import\/Export \)\nData Transfer Element 0:Full \(Storage Element 33 Loaded\):VolumeTag = T00026L7 {28}\n/,
    );
  });
});

describe("moves", () => {
  test.each([
    [(changer) => changer.load("T00003L8", { drive: 1 }), ".3 12.... .."],
    [(changer) => changer.load(2).then(() => changer.unload()), ".. 123... .."],
    [(changer) => changer.load(2).then(() => changer.load("T00002L8")), "2. 1.3... .."],
    [(changer) => changer.transfer(1, 8).then(() => changer.load("T00001L8")), "1. .23... .."],
    [(changer) => changer.exchange({ slot: 1 }, { slot: 3 }), ".. 321... .."],
    [(changer) => changer.first(), "1. .23... .."],
    [(changer) => changer.first().then(() => changer.next()), "2. 1.3... .."],
    [(changer) => changer.first().then(() => changer.last()), "3. 12.... .."],
    [(changer) => changer.last().then(() => changer.previous()), "2. 1.3... .."],
    [(changer) => changer.position({ slot: 5 }), ".. 123... .."],
  ])("%s", async (work, expected) => {
    const { device } = await library();
    await work(device);
    expect(await picture(device)).toBe(expected);
  });

  test.each([
    [(changer) => changer.load(5), "CHECK_CONDITION", /slot 5 is empty/],
    [(changer) => changer.transfer(1, 2), "CHECK_CONDITION", /slot 2 is full/],
    [(changer) => changer.load(9), "INVALID_ARGUMENT", /there is no slot 9; the changer has slots 1 to 8/],
    [(changer) => changer.load(1, { drive: 2 }), "INVALID_ARGUMENT", /drives 0 to 1/],
    [(changer) => changer.load("NOPE"), "MOVE_IMPOSSIBLE", /no cartridge has the bar code "NOPE"/],
    [(changer) => changer.unload(), "MOVE_IMPOSSIBLE", /drive 0 is empty/],
    [(changer) => changer.exchange({ slot: 1 }, { slot: 5 }), "MOVE_IMPOSSIBLE", /slot 5 is empty/],
  ])("%s is refused clearly", async (work, code, message) => {
    const { device } = await library();
    await expect(work(device)).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
    expect(await picture(device)).toBe(".. 123... ..");
  });

  test("two cartridges with one bar code are not chosen between", async () => {
    const { device } = await library({
      cartridges: [
        { barcode: "TWIN", id: "a" },
        { barcode: "TWIN", id: "b" },
      ],
    });
    await expect(device.load("TWIN")).rejects.toThrow(/slot 1 and slot 2 have the same bar code/);
  });

  test("next passes over a cleaning cartridge, and past the last one puts it back", async () => {
    const { device } = await library({
      cartridges: [{ barcode: "CLN001L1" }, { barcode: "T00002L8" }, { barcode: "T00003L8", cleaning: true }],
    });
    await device.next();
    expect(await picture(device)).toBe("2. 1.3... ..");
    await expect(device.next()).rejects.toThrow(/there is no next cartridge; already moved: drive 0 to slot 2/);
  });

  test.each([
    [{}, "00 01"],
    [{ quirks: ["noTransport"] }, "00 00"],
    [{ addresses: { transport: 700, drive: 0 } }, "02 bc"],
  ])("use the reported transport, or 0 (%o)", async (description, transport) => {
    const { device, withOpcode } = await library(description);
    await device.load(1);
    expect([withOpcode(0xa5)[0].cdb.slice(6, 11), await picture(device)]).toEqual([transport, "1. .23... .."]);
  });

  test("a source slot that is full again, or unknown, is not guessed at", async () => {
    const { rig, device } = await library();
    await device.load(1);
    await device.transfer(2, 1);
    await expect(device.unload()).rejects.toThrow(/came from slot 1, which is full again/);
    rig.drive("drive1").insert({ barcode: "HAND01L8" });
    await expect(device.unload({ drive: 1 })).rejects.toThrow(/does not know which slot/);
    expect(mtxStatus("x", await device.inventory())).toMatch(
      /Element 0:Full \(Storage Element 2 Loaded\)[^]*Element 1:Full \(Storage Element 4 Loaded\)/,
    );
  });

  test.each([
    [5, 0x3a, 0],
    [5, 0x3b, 0x90],
    [5, 0x53, 1],
    [4, 0x53, 1],
    [5, 0x53, 3],
  ])("after %i/%i/%i, an attached drive is unlocked and unloaded, and the move made", async (key, asc, ascq) => {
    const { rig, device, operator } = await library();
    const drive = await connect(rig, "drive0");
    await device.load(1);
    operator.inject({ match: "MOVE MEDIUM", sense: { key, asc, ascq }, times: 2 });
    await expect(device.unload()).rejects.toMatchObject({ sense: { asc } });
    await device.attachDrive(drive.device);
    await device.unload();
    expect([drive.withOpcode(0x1e, 0x1b).map(({ cdb }) => cdb), await picture(device)]).toEqual([
      ["1e 00 00 00 00 00", "1b 00 00 00 00 00"],
      ".. 123... ..",
    ]);
  });

  test("a drive whose serial number is another drive's is not attached", async () => {
    const { rig, device } = await library();
    const other = await connect(rig, "drive1");
    await expect(device.attachDrive(other.device, { drive: 0 })).rejects.toThrow(/is drive 1, not drive 0/);
    expect(await device.attachDrive(other.device, { drive: 1 })).toBe(1);
  });

  test("when the drive fails to become ready, the error says that the cartridge has moved", async () => {
    const { rig, device } = await library();
    const drive = await connect(rig, "drive0");
    await device.attachDrive(drive.device);
    drive.operator.inject({ match: "TEST UNIT READY", nth: 2, transport: "failure" });
    await expect(device.load(1)).rejects.toMatchObject({
      completed: { moves: 1 },
      message: expect.stringContaining("already moved: slot 1 to drive 0"),
    });
  });

  test("3A/00 means 'not ejected' only from a full drive", async () => {
    const { device, operator } = await library({ quirks: ["needsEject"] });
    await device.load(1);
    await expect(device.unload()).rejects.toThrow(/drive 0 has to eject its medium first/);
    operator.inject({ match: "MOVE MEDIUM", sense: { key: 5, asc: 0x3a, ascq: 0 } });
    await expect(device.unload(5, { drive: 1 })).rejects.toThrow(/drive 1 is empty/);
  });

  test("a load waits for an attached drive, and sends it no LOAD", async () => {
    const clock = new ManualClock();
    const { rig, device } = await library({ timing: { move: 0 } }, { clock });
    const drive = await connect(rig, "drive0");
    await device.attachDrive(drive.device);
    const load = device.load(1);
    await vi.waitUntil(() => drive.withOpcode(0).length > 2, 60_000);
    await clock.advance(15_000);
    await load;
    expect([drive.withOpcode(0x1b), (await drive.device.testUnitReady()).ready]).toEqual([[], true]);
  });

  test("without EXCHANGE MEDIUM an exchange is three moves, planned against page 1Fh", async () => {
    const { device } = await library({ quirks: ["noExchange"] });
    const slot = (number) => ({ type: "slot", number, address: 0xfff + number });
    expect(await device.exchange(1, 3)).toEqual([
      { from: slot(1), to: slot(4) },
      { from: slot(3), to: slot(1) },
      { from: slot(4), to: slot(3) },
    ]);
    const limited = await library({ quirks: ["noExchange", "noSlotToSlot"] });
    expect((await limited.device.capabilities()).moves.slot).toEqual(["mailSlot", "drive"]);
    await expect(limited.device.exchange({ slot: 1 }, { slot: 3 })).rejects.toThrow(
      /cannot move from slot 1 to slot 4/,
    );
    expect(limited.withOpcode(0xa5)).toEqual([]);
  });

  test("a changer inside a drive takes the attached commands, and the bit on a changer itself is ignored", async () => {
    const rig = createRig({
      devices: { loader: { type: "autoloader", slots: 3, cartridges: cartridges(2), quirks: ["attachedChanger"] } },
    });
    const { device, sent } = await connect(rig, "drive0", { kind: "changer" });
    await device.load(2);
    expect(await picture(device)).toBe("2 1.. ");
    expect(sent.filter(({ opcode }) => [0xa5, 0xb8, 0x5a].includes(opcode))).toEqual([]);
    const alter = async (command, next) =>
      next().finally(() => command.cdb[0] === 0x12 && !command.cdb[1] && (command.dataIn[6] |= 0x08));
    expect(await picture((await connect(rig, "loader", { alter })).device)).toBe("2 1.. ");
  });
});
