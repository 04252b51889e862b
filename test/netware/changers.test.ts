// Functions 2 and 3.
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig, ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { bytes, fixedSense, zeroes } from "../support/bytes.js";
import { AUTOLOADER, connect, LIBRARY, onCard } from "../support/devices.js";

const codeOf = async (result) => (await result).completionCode;

describe("a changer", () => {
  test.for([6, 600])("of %i slots is mapped before a move that was asked for later", async (slots) => {
    const { netware } = await onCard({ ...LIBRARY, slots });
    for (const [source, destination] of [
      [2, 5],
      [5, 2],
    ]) {
      const [{ fields }] = await Promise.all([
        netware.returnChangerMediaMapping(),
        netware.changerCommand({ source, destination }),
      ]);
      expect([fields.present[source], fields.present[destination]]).toEqual([true, false]);
    }
  });

  test("reports its size and its media by position: drives, slots, mail slots", async () => {
    const { netware, changer } = await onCard(LIBRARY);
    expect((await netware.ioctl(3, 0, Buffer.alloc(44, 0xee))).buffer).toEqual(
      bytes(`02000000 06000000 02000000 ${zeroes(32)}`),
    );
    expect(await codeOf(netware.ioctl(3, 3, bytes("00000000 03000000 01000000")))).toBe(0);
    expect(await codeOf(netware.ioctl(3, 3, bytes("00000000 04000000 09000000")))).toBe(0);
    expect(changer.withOpcode(0xa5).map(({ cdb }) => bytes(cdb))).toEqual([
      bytes("a5 00 0001 1001 0101 0000 00 00"),
      bytes("a5 00 0001 1002 0011 0000 00 00"),
    ]);
    expect((await netware.ioctl(3, 2, bytes(`0b000000 ${"ee".repeat(11)}`))).buffer).toEqual(
      bytes("0a000000 0001 010000000000 0001 ee"),
    );
  });

  test.each([
    [1, 2],
    [2, 10],
  ])("3.%i with too little room is 0007h and the count needed", async (subFunction, needed) => {
    const { netware } = await onCard(LIBRARY);
    for (const claimed of ["01000000", "ff000000"]) {
      expect(await netware.ioctl(3, subFunction, bytes(`${claimed} eeeeeeee`))).toMatchObject({
        completionCode: 0x0007,
        buffer: Buffer.of(needed, 0, 0, 0, 0xee, 0xee, 0xee, 0xee),
      });
    }
  });

  test("its drives are matched by serial number, or named, and one not attached is 0", async () => {
    const rig = createRig({
      devices: { good: { ...LIBRARY, drives: 3 }, mute: { type: "library", drives: 2, quirks: ["noIdentifiers"] } },
    });
    const open = async (name) => (await connect(rig, name)).device;
    const [driver, good, mute] = [new ScsiDriver(), await open("good"), await open("mute")];
    const third = await driver.attach(await open("good.drive2"), { changer: good });
    const first = await driver.attach(await open("good.drive0"), { changer: good });
    expect((await first.ioctl(3, 1, bytes(`03000000 ${"ee".repeat(12)}`))).buffer).toEqual(
      Buffer.of(3, 0, 0, 0, first.handle, 0, 0, 0, 0, 0, 0, 0, third.handle, 0, 0, 0),
    );
    const stranger = await open("mute.drive1");
    await expect(driver.attach(stranger, { changer: good })).rejects.toThrow(/cannot tell which drive/);
    await expect(driver.attach(stranger, { changer: mute })).rejects.toThrow(/give its drive number/);
    const named = await driver.attach(stranger, { changer: mute, drive: 1 });
    expect((await named.returnChangerDeviceMapping()).fields.deviceHandles).toEqual([0, named.handle]);
  });

  test.each([
    [["needsEject"], false, 1],
    [[], true, 1],
    [[], false, 0],
  ])("with quirks %o and lock %s, a move out unloads the drive %i times", async (quirks, locked, unloads) => {
    const { netware, withOpcode } = await onCard({ ...LIBRARY, quirks });
    await netware.changerCommand({ source: 2, destination: 0 });
    if (locked) await netware.lockDeviceMedia();
    expect(await codeOf(netware.changerCommand({ source: 0, destination: 2 }))).toBe(0);
    expect(withOpcode(0x1b)).toHaveLength(unloads);
  });

  test("its mail slot opens and closes", async () => {
    const { netware, changer } = await onCard(LIBRARY);
    expect(await codeOf(netware.changerCommand({ operation: 1, source: 9 }))).toBe(0);
    expect(await codeOf(netware.changerCommand({ source: 2, destination: 8 }))).toBe(0x1009);
    expect(await codeOf(netware.changerCommand({ operation: 2 }))).toBe(0);
    expect(await codeOf(netware.changerCommand({ source: 2, destination: 8 }))).toBe(0);
    expect(changer.withOpcode(0x1b).map(({ cdb }) => cdb)).toEqual(["1b 00 00 11 00 00", "1b 00 00 10 01 00"]);
  });

  test.each([
    { source: 10, destination: 0 },
    { source: 2, destination: 0xffffffff },
    { operation: 3 },
    { operation: 1, source: 2 },
  ])("%o is 0007h", async (command) => {
    expect(await codeOf((await onCard(LIBRARY)).netware.changerCommand(command))).toBe(0x0007);
  });

  test("a move addressed to one drive waits for the requests of the drive it empties", async () => {
    const { rig, driver, netware, changer } = await onCard(LIBRARY);
    const { device } = await connect(rig, "drive1");
    const other = await driver.attach(device, { changer: changer.device });
    await netware.changerCommand({ source: 2, destination: 1 });
    const writes = Array.from({ length: 20 }, () => other.write(0, Buffer.alloc(512)));
    const before = netware.returnChangerMediaMapping();
    const moves = [
      netware.changerCommand({ source: 1, destination: 2 }),
      netware.changerCommand({ source: 3, destination: 1 }),
    ];
    expect(await Promise.all([...writes, ...moves, other.write(0, Buffer.alloc(512))].map(codeOf))).toEqual(
      Array(23).fill(0),
    );
    expect([(await device.position()).block, (await before).fields.present[2]]).toEqual([1, false]);
  });

  test("a ten-minute move holds up its own drive's requests, and no other device's", async () => {
    const clock = new ManualClock();
    const { rig, driver, netware, changer } = await onCard({ ...LIBRARY, timing: { move: 600_000 } }, { clock });
    const other = await driver.attach((await connect(rig, "drive1")).device, { changer: changer.device });
    const order = [];
    const noted = (name, result) => result.then(() => order.push(name));
    const all = [
      noted("move", netware.changerCommand({ source: 2, destination: 7 })),
      noted("same drive", netware.returnDeviceInfo()),
      noted("other drive", other.returnDeviceInfo()),
    ];
    await clock.advance(599_000);
    expect(order).toEqual(["other drive"]);
    await clock.advance(1000);
    await Promise.all(all);
    expect(order).toEqual(["other drive", "move", "same drive"]);
  });
});

describe("a magazine", () => {
  test("is loaded, counted, selected from, unloaded and ejected", async () => {
    const { netware, changer } = await onCard(AUTOLOADER);
    const map = async () => (await netware.ioctl(2, 2, bytes("05000000 eeeeeeeeee"))).buffer.toString("hex", 4);
    expect(await codeOf(netware.magazineLoad())).toBe(0);
    expect(changer.withOpcode(0x07)).toHaveLength(1);
    expect((await netware.ioctl(2, 0, Buffer.alloc(36, 0xee))).buffer).toEqual(bytes(`04000000 ${zeroes(32)}`));
    expect(await codeOf(netware.ioctl(2, 3, bytes("02000000")))).toBe(0);
    expect(await map()).toBe("0101000000");
    expect(await codeOf(netware.ioctl(2, 4, bytes("04000000")))).toBe(0);
    expect(await map()).toBe("0001000001");
    await netware.magazineSelect(4);
    expect(await codeOf(netware.magazineUnload())).toBe(0);
    expect(await map()).toBe("0001000001");
    expect(() => changer.operator.removeMagazine()).toThrow(/locked/);
    await netware.magazineSelect(1);
    expect(await codeOf(netware.magazineEject())).toBe(0);
    expect(await map()).toBe("0001000001");
    changer.operator.removeMagazine();
    for (const call of ["returnMagazineInfo", "returnMagazineMediaMapping", "magazineLoad", "magazineUnload"])
      expect(await codeOf(netware[call]()), call).toBe(0x0f09);
    changer.operator.insertMagazine();
    expect(await codeOf(netware.magazineLoad())).toBe(0);
  });

  test("is absent when a loader stays ready and only disables its slots", async () => {
    const alter = (command, next) => (command.cdb[0] === 0 ? { status: 0, transferred: 0 } : next());
    const { netware, changer } = await onCard(AUTOLOADER, { alter });
    changer.operator.removeMagazine();
    expect(await codeOf(netware.returnMagazineInfo())).toBe(0x0f09);
  });

  test("slots count from 1, and neither function serves the other's device", async () => {
    const [{ netware }, library] = [await onCard(AUTOLOADER), await onCard(LIBRARY)];
    expect(
      await Promise.all(
        [
          netware.magazineSelect(0),
          netware.magazineSelect(5),
          netware.returnChangerInfo(),
          library.netware.returnMagazineInfo(),
        ].map(codeOf),
      ),
    ).toEqual([7, 7, 8, 8]);
  });
});

// The sense that libraries are known to send, as key/ASC/ASCQ.
describe.each([
  ["source empty", "5/3b/0e 4/3b/0e 5/3a/00 4/80/83", 0x1509, 0x1109],
  ["destination full", "5/3b/0d 4/3b/0d 4/80/82 5/3b/a0", 0x1609, 0x1209],
  ["magazine missing", "2/3b/12 5/3b/12 6/3b/12 5/3b/11 2/3b/15", 0x0f09, 0x1009],
  ["door or mail slot open", "2/04/18 2/04/83 2/04/03 4/80/80 2/3a/02", 0x1409, 0x1009],
  ["jam", "4/15/01 4/3b/16 4/15/81 4/15/83 5/3b/87 2/53/00 3/53/00 4/53/00 5/53/00 4/80/71 4/04/03", 0x1703, 0x1303],
  ["invalid element", "5/21/01 5/3b/1a 5/80/05 5/80/06", 0x0006, 0x0006],
  ["removal prevented or still loaded", "5/53/02 6/53/02 5/53/03 5/3b/90 5/53/01 4/53/01", 0x1409, 0x1009],
  ["not ready", "2/04/12 2/04/19 2/04/8e 2/04/8d 2/04/89", 0x1409, 0x1009],
])("%s", (_, senses, magazineCode, changerCode) => {
  test.each(senses.split(" "))("%s", async (text) => {
    const [key, asc, ascq] = text.split("/").map((part) => parseInt(part, 16));
    for (const [description, move, completionCode] of [
      [AUTOLOADER, (netware) => netware.magazineSelect(1), magazineCode],
      [LIBRARY, (netware) => netware.changerCommand({ source: 2, destination: 0 }), changerCode],
    ]) {
      const { netware, changer } = await onCard(description);
      changer.operator.inject({ match: 0xa5, sense: fixedSense(key, asc, ascq) });
      expect(await move(netware)).toMatchObject({ completionCode, error: { sense: { key, asc, ascq } } });
    }
  });
});
