import fc from "fast-check";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { decodeText, formatReport, isEnclosure, qualify, validate } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { decodeEnclosure } from "scsi-bridge/scsi";
import { createRig, ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test, vi } from "vitest";
import { listSasDevices } from "../../src/transport/linux/sas.js";
import { bytes, hexOf } from "../support/bytes.js";
import { answer, connect, opened } from "../support/devices.js";
import { scratch } from "../support/processes.js";
import { shelfRig } from "../support/shelf.js";
import { addDevice } from "../support/sysfs.js";

const ARECA = process.env.SCSI_CASES && join(process.env.SCSI_CASES, "sg3_utils/ses_areca_all.hex");
const [RECEIVE, SEND] = [0x1c, 0x1d];

async function shelf(disks = [{}, null, { bus: "sata" }, {}], { enclosure, clock, alter } = {}) {
  const rig = createRig(shelfRig(disks, enclosure), { clock });
  const open = async (name, options) => (await connect(rig, name, options)).device;
  const { device, withOpcode } = await connect(rig, "shelf", { alter });
  const lit = async () => (await device.status()).bays.filter(({ locate }) => locate).map(({ number }) => number);
  return { rig, enclosure: device, withOpcode, open, lit };
}

/** For a disk's `alter`. In `qualify` no disk waits for the enclosure, so this holds a READ until the bays have been read. */
function atReads(enclosure, act) {
  const status = vi.spyOn(enclosure, "status");
  return async (command, next) => {
    if (command.cdb[0] === 0x28)
      await vi.waitUntil(() => status.mock.settledResults[0]?.type === "fulfilled", 30_000).then(act);
    return next();
  };
}

const page = (code, body, byte1 = 0) => {
  const data = bytes(body);
  return Buffer.concat([Buffer.of(code, byte1, (data.length + 4) >> 8, data.length + 4, 0, 0, 0, 7), data]);
};
const configuration = (types) =>
  page(1, `11 00 0${types.length} 24 5000000000000001 ${"20".repeat(28)} ${types.join(" ")}`);
const slot = (header, number, address) =>
  `${header} 01 00 00 ${number} 10 00 00 08 5000000000000002 500000000000${address} ${"00".repeat(8)}`;

describe("the pages", () => {
  test.skipIf(!ARECA)("of a real expander say what sg_ses says", () => {
    const { bays, fans, supplies, temperatures, id, notes } = decodeText("enclosure", readFileSync(ARECA));
    expect([id, notes, bays.length]).toEqual(["d5b401503fc0ec16", [], 24]);
    expect(bays.filter(({ status }) => status === "ok")).toMatchObject([
      { number: 18, name: "SLOT 19", attached: "sas", sasAddresses: ["5000c5003011cb29"], locate: false },
    ]);
    expect(bays.filter(({ attached }) => attached === "expander").map(({ number }) => number)).toEqual([
      12, 13, 14, 15,
    ]);
    expect(fans.map(({ rpm }) => rpm)).toEqual([0, 0, 0, 0, 7500]);
    expect(temperatures.map(({ celsius }) => celsius)).toEqual([49, 66]);
    expect(supplies.map(({ status }) => status)).toEqual(["notInstalled", "notInstalled"]);
  });

  // One fan, and then two slots, so that the slots' indexes are 1 and 2, or 3 and 4 with the overall elements.
  const FIRST = [
    configuration(["03 01 00 00", "17 02 00 00"]),
    page(2, "00000000 01000000 00000000 01000000 01000200"),
  ];

  test.for([
    ["without the overall elements", [slot("16 22 00 01", "05", "000a"), slot("16 22 00 02", "06", "000b")], [5, 6]],
    ["with them", [slot("16 22 01 03", "05", "000a"), slot("16 22 01 04", "06", "000b")], [5, 6]],
    ["with them, but not saying so", [slot("16 22 00 03", "05", "000a"), slot("16 22 00 04", "06", "000b")], [5, 6]],
    ["all as zero", [slot("16 22 00 00", "09", "000a"), slot("16 22 00 00", "02", "000b")], [9, 2]],
    [
      "rightly, with one slot number twice",
      [slot("16 22 00 01", "00", "000a"), slot("16 22 00 02", "00", "000b")],
      [0, 1],
    ],
    [
      "not at all",
      ["000a", "000b"].map((address) => slot("06 1e", "00", address).replace("01 00 00 00", "01 00")),
      [0, 1],
    ],
  ])("are joined when they count indexes %s", ([, descriptors, numbers]) => {
    expect(decodeEnclosure(Buffer.concat([...FIRST, page(0x0a, descriptors.join(" "))])).bays).toMatchObject([
      { number: numbers[0], sasAddresses: ["500000000000000a"], locate: false },
      { number: numbers[1], sasAddresses: ["500000000000000b"], locate: true },
    ]);
  });

  test("give no address from a descriptor that is invalid, or that could be either slot's", () => {
    const baysOf = (...descriptors) =>
      decodeEnclosure(Buffer.concat([...FIRST, page(0x0a, descriptors.join(" "))])).bays.map(
        ({ number, sasAddresses }) => [number, ...sasAddresses],
      );
    expect(baysOf(slot("96 22 00 01", "00", "000a"), slot("16 22 00 02", "06", "000b"))).toEqual([
      [5],
      [6, "500000000000000b"],
    ]);
    expect(baysOf(slot("16 22 00 00", "05", "000a"))).toEqual([[0], [1]]);
  });

  test("that are damaged give an error of ours, or a result", () => {
    const whole = Buffer.concat([...FIRST, page(0x0a, slot("16 22 00 01", "05", "000a"))]);
    const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 4 });
    fc.assert(
      fc.property(damage, (changes) => {
        const data = Buffer.from(whole);
        for (const [at, value] of changes) data[at] = value;
        try {
          expect(decodeEnclosure(data).bays).toBeInstanceOf(Array);
        } catch (error) {
          expect(error.code).toBe("MALFORMED_REPLY");
        }
      }),
      { seed: 32, numRuns: 2000 },
    );
  });
});

describe("the LED", () => {
  test("is switched by a page that selects one bay, and repeats its other requests", async () => {
    const { enclosure, withOpcode } = await shelf([{}, {}], { enclosure: { fans: ["failed"], supplies: [] } });
    expect([isEnclosure(enclosure), enclosure.kind]).toEqual([true, "other"]);
    const marks = bytes(`02 00 00 24 00000000 00000000 80000200 c0204020 ${"00000000".repeat(5)}`);
    const other = await opened(
      createRig(shelfRig([{}]))
        .device("d0")
        .transport(),
    );
    expect(isEnclosure(other)).toBe(false);
    await enclosure.unit.transport.execute({ cdb: bytes("1d 10 00 00 28 00"), dataOut: marks, timeoutMs: 1000 });
    expect(await enclosure.locate(1)).toMatchObject({ number: 1, locate: true, fault: true, predictedFailure: true });
    expect(hexOf(withOpcode(SEND).at(-1).dataOut)).toBe(
      hexOf(bytes(`02 02 00 24 00000000 00000000 00000000 c0204220 ${"00000000".repeat(5)}`)),
    );
    await enclosure.locate(1, { on: false });
    expect((await enclosure.status()).bays).toMatchObject([{ locate: true }, { locate: false, fault: true }]);
  });

  test.for([0, 1, 2, 3, 4, 5, 6, 7, 8])("is lit although the generation changes before command %i", async (at) => {
    let left = Infinity;
    const { rig, enclosure, lit } = await shelf(undefined, {
      alter: (_, next) => (left-- === 0 && rig.device("shelf").reset(), next()),
    });
    left = at;
    await enclosure.locate(2);
    expect(await lit()).toEqual([2]);
  });

  test("is not called lit by an enclosure that ignores the request, and a bay that is not there is named", async () => {
    const ignore = (command, next) =>
      command.cdb[0] === SEND ? { status: 0, transferred: command.dataOut.length } : next();
    const clock = { time: 0, now: () => clock.time, sleep: async (ms) => void (clock.time += ms) };
    const { enclosure } = await shelf(undefined, { alter: ignore, clock });
    await expect(enclosure.locate(0)).rejects.toThrow(/still reports the LED of bay 0 .* as off/);
    await expect(enclosure.locate(4)).rejects.toThrow("no bay 4; its bays are 0 to 3");
  });

  test("waits for an enclosure that says it is busy", async () => {
    let busy = 2;
    const alter = (command, next) =>
      command.cdb[0] === RECEIVE && busy-- > 0 ? answer(command, bytes("09 01 00 00")) : next();
    expect((await (await shelf(undefined, { alter })).enclosure.status()).bays).toHaveLength(4);
  });
});

describe("a disk's bay", () => {
  test("is found for SAS and SATA, and by the host's address if the disk gives none", async () => {
    const { enclosure, open } = await shelf([{}, null, { bus: "sata" }, { bus: "sata", vpd: { 80: "6433" } }]);
    for (const bay of [0, 2, 3]) expect((await enclosure.bayOf(await open(`d${bay}`))).number).toBe(bay);
    expect((await enclosure.status()).bays.map(({ disk }) => disk?.serial)).toEqual(["d0", undefined, "d2", "d3"]);
  });

  test.for([
    [[{ sasAddress: "5000000000000001" }, { sasAddress: "5000000000000001" }], /bay 0 .* and bay 1 .* each list/],
    [[{ sasAddress: "4433221100000000" }], /no SAS address of its own/],
  ])("is not guessed among %j", async ([disks, why]) => {
    const { enclosure, open } = await shelf(disks);
    await expect(enclosure.bayOf(await open("d0"))).rejects.toThrow(why);
    const [found] = (await qualify([await open("d0"), enclosure], { selfTest: "none" })).devices;
    expect([found.bay, found.reasons.join()]).toEqual([undefined, expect.stringMatching(why)]);
  });

  test("is not that of a neighbouring address, or of a simulated enclosure for a real disk", async () => {
    const { enclosure, rig } = await shelf([{ sasAddress: "5000000000000001" }]);
    const near = createRig({ devices: { disk: { type: "disk", sasAddress: "5000000000000002" } } });
    await expect(enclosure.bayOf(await opened(near.device().transport()))).rejects.toThrow("no bay lists");
    const real = await opened({ ...rig.device("d0").transport(), backend: "hardware", address: "real" });
    await expect(enclosure.bayOf(real)).rejects.toThrow("only one of the two is real");
    expect((await validate([real, enclosure], { only: ["spc.inquiry"] })).devices[0].bay).toBeUndefined();
  });

  test("is in the reports of validate and qualify, also once the disk has died", async () => {
    const { enclosure, open, rig } = await shelf([{}, null, { bus: "sata" }, {}], {
      enclosure: { fans: ["ok", "failed"] },
    });
    const devices = [await open("d3"), enclosure, await open("d2")];
    expect((await validate(devices)).devices.map(({ bay, verdict }) => [bay, verdict])).toEqual([
      [3, "pass"],
      [undefined, "pass"],
      [2, "pass"],
    ]);
    const dying = await open("d3", { alter: atReads(enclosure, () => rig.device("d3").unplug()) });
    const report = await qualify(devices.with(0, dying));
    expect(report.devices).toMatchObject([
      { verdict: "fail", bay: 3, bayName: "Slot 3", enclosure: enclosure.address },
      { verdict: "fail", reasons: [expect.stringContaining('fan 1 ("Fan 1") is critical')] },
      { verdict: "pass", bay: 2 },
    ]);
    for (const format of ["text", "html"])
      expect(await formatReport(report, format)).toMatch(/disk sim:rig#d3 is in bay 3/);
  });

  test("is not given once another disk has taken it", async () => {
    let isSwapped = false;
    const alter = async (command, next) => {
      const reply = await next();
      if (isSwapped && command.cdb[2] === 0x0a) command.dataIn[35] ^= 0x10;
      return reply;
    };
    const { enclosure, open } = await shelf([{}], { alter });
    const disk = await open("d0", { alter: atReads(enclosure, () => (isSwapped = true)) });
    const [found] = (await qualify([disk, enclosure])).devices;
    expect([found.bay, found.reasons.join()]).toEqual([
      undefined,
      expect.stringContaining("may now hold another disk"),
    ]);
  });

  test("comes from sysfs for a SATA disk, whichever way the driver shows it", async () => {
    const sysfs = scratch();
    addDevice(
      sysfs,
      "0:0:1:0",
      {
        type: "0",
        "block/sda/dev": "",
        "../../../../../class/sas_device/end_device-0:0:1/sas_address": "0x500605B000000001\n",
      },
      "host0/end_device-0:0:1/target0:0:1",
    );
    addDevice(sysfs, "1:0:0:0", { type: "0", "block/sdb/dev": "", sas_address: "0x500605b000000002\n" });
    expect(await listSasDevices(sysfs)).toMatchObject([
      { address: "/dev/sda", sasAddresses: ["500605b000000001"] },
      { address: "/dev/sdb", sasAddresses: ["500605b000000002"] },
    ]);
  });
});

describe("Identify Device", () => {
  test("lights the bay from start to stop, and once for a while", async () => {
    const clock = new ManualClock();
    const { enclosure, open, lit, rig } = await shelf(undefined, { clock });
    const driver = new ScsiDriver();
    const netware = await driver.attach(await open("d2"), { enclosure });
    const identify = async (mode) => [
      (await netware.identifyDevice(mode)).completionCode,
      await lit(),
      (await netware.identifyDevice(3)).fields.mode,
    ];
    expect([await identify(0), await identify(1)]).toEqual([
      [0, [2], 0],
      [0, [], 1],
    ]);
    const once = identify(2);
    await expect.poll(lit).toEqual([2]);
    await clock.advance(3000);
    expect(await once).toEqual([0, [], 2]);
    await identify(0);
    rig.device("d2").unplug();
    await driver.detach(netware);
    expect(await lit()).toEqual([]);
  });

  test("lights nothing for a disk whose bay is not certain", async () => {
    const { enclosure, lit } = await shelf();
    const stranger = await opened(
      createRig({ devices: { disk: { type: "disk" } } })
        .device()
        .transport(),
    );
    const { completionCode, error } = await (await new ScsiDriver().attach(stranger, { enclosure })).identifyDevice(0);
    expect([completionCode, error.message, await lit()]).toEqual([8, expect.stringContaining("is not known"), []]);
    await expect(new ScsiDriver().attach(stranger, { enclosure: stranger })).rejects.toMatchObject({
      code: "WRONG_DEVICE_TYPE",
    });
  });
});

test.for([
  [["d0", "d0"], /bays\[1\]: "d0" is in another bay/],
  [["d9"], /no disk named "d9"/],
  [["shelf"], /no disk named "shelf"/],
])("a rig with the bays %j is refused", ([bays, message]) => {
  expect(() => createRig(shelfRig([{}], { bays }))).toThrow(message);
});
