import { validateDriver } from "scsi-bridge";
import { Buffers, NetWareDevice, NetWareHost } from "scsi-bridge/netware";
import { describe, expect, test } from "vitest";
import { addRamdisk } from "../../examples/ramdisk-driver.js";
import { DRIVER_CHECKS } from "../../src/validation/driver/checks.js";
import { AUTOLOADER, LIBRARY, onCard } from "../support/devices.js";

const failuresOf = ({ checks }) =>
  checks.filter(({ outcome }) => outcome === "fail").map(({ id, detail }) => `${id}: ${detail}`);
const [DISK, MO, TAPE] = [{ type: "disk" }, { type: "mo" }, { type: "tape" }];

describe.concurrent.each(["4.x", "3.11"])("under %s", (dialect) => {
  const kinds = [DISK, MO, TAPE, { type: "cdrom" }, { type: "worm" }, { type: "mo", empty: true }, LIBRARY, AUTOLOADER];
  test.for(kinds)("our driver passes on a $type", async (description) => {
    const { netware } = await onCard(description, { host: { dialect } });
    const report = await validateDriver([netware], { level: "destructive" });
    expect([failuresOf(report), report.summary.pass > 3]).toEqual([[], true]);
  });

  test("the ramdisk example passes", async () => {
    const report = await validateDriver([addRamdisk(new NetWareHost({ dialect }))], { level: "destructive" });
    expect(failuresOf(report)).toEqual([]);
    expect(report.checks.find(({ id }) => id === "netware.requests").outcome).toBe("pass");
  });
});

/** A driver that passes everything on to ours. `spoil` has each request before it goes back, and may say how it does. */
async function spoiled(description, spoil) {
  const { netware: inner } = await onCard(description);
  const host = new NetWareHost();
  async function finish(request, done, put) {
    const { completionCode, transferred } = await done;
    await (spoil(Object.assign(request, { completionCode, transferred })) ?? ((back) => back()))(put);
  }
  const card = host.addDiskSystem({
    ioctlPoll(_, request) {
      host.getIOCTL(card, request);
      const done = inner.host.issueIOCTL(inner.card, { ...request, ioctlParameter: inner.handle });
      void finish(request, done, () => host.putIOCTL(card, request));
    },
  });
  const handle = host.addDiskDevice(card, {
    ioPoll(_, request) {
      host.getRequest(handle, request);
      void finish(request, inner.host.issueRequest(inner.handle, request), () => host.putRequest(handle, request));
    },
  });
  return new NetWareDevice(host, card, handle);
}

const on = (name, spoil) => (request) =>
  (request.operation ?? `${request.function}.${request.subFunction}`) === name ? spoil(request) : undefined;
const gives = (name, code) => on(name, (request) => void (request.completionCode = code));
const says = (name, layout, fields) =>
  on(name, ({ ioctlBuffer }) =>
    ioctlBuffer.set(Buffers[layout].encode({ ...Buffers[layout].decode(ioctlBuffer), ...fields })),
  );

const SPOILS = [
  ["completion", DISK, on("0.6", () => () => undefined), /not completed within/],
  ["completion", DISK, on("0.6", () => (put) => (put(), put())), /putIOCTL/],
  ["completion", DISK, on("0.6", () => (put) => (put(), setTimeout(() => JSON.parse("{")))), /the driver threw/],
  ["codes", DISK, gives("0.5", 0x1109), /not on its list/],
  ["mandatory", MO, gives("0.7", 0xfff9), /LogicalDeviceMount/],
  ["reserved", DISK, gives("4.0", 0), /no such function/],
  ["reserved", DISK, gives("5.0", 0), /5\.0 .* no such function/],
  ["reserved", DISK, gives("0.14", 0), /0\.14 .* no such function/],
  ["presence", MO, gives("0.7", 0x0703), /finds a medium/],
  ["control-mask", MO, says("1.0", "deviceInfo", { controlMask: 0x81 }), /promises it/],
  ["deactivation", DISK, gives("read", 0), /after Deactivate/],
  ["requests", DISK, on("read", ({ buffer }) => void buffer.fill(0)), /reads wrongly/],
  ["requests", DISK, gives("write", 0), /a write after Deactivate/],
  ["range", DISK, gives("read", 0), /past the end/],
  ["addresses", DISK, gives("write", 0), /a write of sector \d+, past the end/],
  ["status", DISK, says("0.6", "deviceStatus", { headCount: 3 }), /geometry/],
  ["status", DISK, says("0.6", "deviceStatus", { driveType: 9 }), /DriveType is 9/],
  ["info", DISK, says("1.0", "deviceInfo", { deviceType: 5, deviceTypeMask: 0x20 }), /drive type 0/],
  ["sizes", DISK, says("1.1", "mediaInfo", { capacityInUnitSize: 7 }), /Media Info 7/],
  ["bad-blocks", DISK, says("0.5", "badBlockInfo", { endingSequenceNumber: 99 }), /99/],
  ["tape-info", TAPE, says("1.3", "tapeDeviceInfo", { minimumBlockSize: 9, maximumBlockSize: 8 }), /9 to 8/],
  ["media-mapping", LIBRARY, says("3.0", "changerInfo", { slots: 1 }), /10 entries/],
  ["verify-mode", DISK, says("0.3", "mode", { mode: 3 }), /mode 3/],
  ["verify-mode-set", DISK, says("0.3", "mode", { mode: 0 }), /setting mode 1/],
  ["identify", DISK, says("0.4", "mode", { mode: 1 }), /after mode 0/],
  ["lock", MO, gives("0.10", 0xfff9), /UnlockDeviceMedia/],
  ["eject-in-changer", { type: "library" }, gives("0.11", 0), /carried out/],
  ["set-parameters", TAPE, says("1.1", "mediaInfo", { dataTransferUnitSize: 512 }), /1024 was set/],
];

test("every check has a driver spoiled for it", () => {
  expect(new Set(SPOILS.map(([id]) => `netware.${id}`))).toEqual(new Set(DRIVER_CHECKS.map(({ id }) => id)));
});

test.concurrent.for(SPOILS)(
  "%s fails on a spoiled driver, and the run goes on",
  async ([id, description, spoil, detail]) => {
    const timeoutMs = String(detail).includes("within") ? 100 : undefined;
    const { checks, ok } = await validateDriver([await spoiled(description, spoil)], {
      level: "destructive",
      timeoutMs,
    });
    expect([ok, checks.length]).toEqual([false, DRIVER_CHECKS.length]);
    expect(checks.find((check) => check.id === `netware.${id}`)).toMatchObject({
      outcome: "fail",
      detail: expect.stringMatching(detail),
    });
  },
);

test("the default level neither writes, deactivates nor locks", async () => {
  const { netware, withOpcode, driver } = await onCard(MO);
  await validateDriver([netware]);
  expect([withOpcode(0x2a, 0x2e, 0x1e, 0x1b), driver.memoryOf(netware).active]).toEqual([[], true]);
});

/** A driver with no device behind it. `answer` gives each request's code, and `seen` lists what it was asked. */
function standalone(answer) {
  const [host, seen] = [new NetWareHost(), []];
  function serve(request, name) {
    seen.push(name);
    return Object.assign(request, { completionCode: answer(name, request) ?? 0xfff9 });
  }
  const card = host.addDiskSystem({
    ioctlPoll: (_, request) =>
      host.putIOCTL(card, serve(host.getIOCTL(card, request), `${request.function}.${request.subFunction}`)),
  });
  const handle = host.addDiskDevice(card, {
    ioPoll: (_, request) => host.putRequest(handle, serve(host.getRequest(handle, request), request.operation)),
  });
  return { netware: new NetWareDevice(host, card, handle), seen };
}

const withStatus =
  (fields) =>
  (name, { ioctlBuffer }) => {
    if (name === "0.6") ioctlBuffer.set(Buffers.deviceStatus.encode({ driveTotalSize: 64, ...fields }));
    return ["0.0", "0.1", "0.6", "1.0", "read", "write"].includes(name) ? 0 : undefined;
  };

describe.concurrent("a wrong driver is not led into harm", () => {
  test("one that looks only at the sub-function is sent nothing that it would take for Format", async () => {
    const { netware, seen } = standalone((_, { subFunction }) => (subFunction <= 2 ? 0 : undefined));
    const { ok } = await validateDriver([netware]);
    expect([ok, seen.filter((name) => name.endsWith(".2"))]).toEqual([false, []]);
  });

  test("a tape that Device Info calls a disk is not written", async () => {
    const answer = withStatus({ driveType: 3, accessFlags: 5 });
    const { netware, seen } = standalone((name, request) => (request.buffer?.fill(7), answer(name, request)));
    await validateDriver([netware], { level: "destructive" });
    expect(seen).not.toContain("write");
  });

  test("a disk whose reads fill in nothing is not written, since it could not be restored", async () => {
    const { netware, seen } = standalone(withStatus({}));
    const report = await validateDriver([netware], { level: "destructive" });
    expect(failuresOf(report).join()).toMatch(/netware.requests: two reads/);
    expect(seen).not.toContain("write");
  });

  test("a medium is unlocked again when Dismount fails", async () => {
    const answer = withStatus({ accessFlags: 1 });
    const { netware, seen } = standalone((name, request) => (/^0\.(9|10)$/.test(name) ? 0 : answer(name, request)));
    await validateDriver([netware], { level: "motion" });
    expect(seen.findLast((name) => /^0\.(9|10)$/.test(name))).toBe("0.10");
  });
});

describe.concurrent("a driver's data", () => {
  const SECTORS = 16384;
  const GEOMETRY = { driveTotalSize: SECTORS, sectorCount: 32, headCount: 64, cylinderCount: 8, blockSize: 4 };

  /** `place` gives the sector that is really used for the nth of a request, or nothing to leave it out. */
  async function judged(place, pastTheEnd = 7) {
    const memory = Buffer.alloc(SECTORS * 512, "the user's data");
    const before = Buffer.from(memory);
    const { netware } = standalone((name, request) => {
      const { sector, buffer } = request;
      if (!buffer) return withStatus(GEOMETRY)(name, request);
      if (sector + buffer.length / 512 > SECTORS) return pastTheEnd;
      for (let nth = 0; nth < buffer.length / 512; nth++) {
        const at = place(sector + nth, nth, name);
        if (at === undefined) continue;
        const [stored, given] = [
          memory.subarray(at * 512, at * 512 + 512),
          buffer.subarray(nth * 512, nth * 512 + 512),
        ];
        if (name === "read") given.set(stored);
        else stored.set(given);
      }
      return 0;
    });
    const { checks } = await validateDriver([netware], { level: "destructive" });
    const outcome = (id) => checks.find((check) => check.id === id).outcome;
    return [outcome("netware.range"), outcome("netware.addresses"), memory.equals(before)];
  }

  test.for([
    ["is sound", (at) => at, 7, "pass", "pass"],
    ["wraps at 256 sectors", (at) => at % 256, 7, "pass", "fail"],
    ["loses its highest address bit", (at) => at % 8192, 7, "pass", "fail"],
    [
      "drops the end of its largest write",
      (at, nth, name) => (name === "write" && nth === 15 ? undefined : at),
      7,
      "pass",
      "fail",
    ],
    ["gives 0000h past the end", (at) => at, 0, "fail", "fail"],
  ])("is judged and restored when it %s", async ([, place, pastTheEnd, range, addresses]) => {
    expect(await judged(place, pastTheEnd)).toEqual([range, addresses, true]);
  });
});

test.concurrent.for([
  [{ type: "disk", formatted: false }, "4.x", "incomplete", /not formatted/],
  [{ type: "disk", formatted: false }, "3.11", "incomplete", /not formatted/],
  [{ type: "mo", formatted: false }, "4.x", "incomplete", /not formatted/],
  [{ type: "worm", blockSize: 256 }, "4.x", "pass", /^$/],
  [{ type: "worm", blockSize: 256 }, "3.11", "pass", /^$/],
  [{ type: "mo", empty: true }, "4.x", "pass", /^no medium was tested$/],
])("our driver on %o under %s is %s", async ([description, dialect, verdict, reasons]) => {
  const { netware } = await onCard(description, { host: { dialect } });
  const [device] = (await validateDriver([netware], { level: "destructive" })).devices;
  expect([device.verdict, device.reasons.join()]).toEqual([verdict, expect.stringMatching(reasons)]);
});

test("a Device Status that fills in nothing fails", async () => {
  const { netware } = standalone((name) => (["0.0", "0.6"].includes(name) ? 0 : undefined));
  expect(failuresOf(await validateDriver([netware]))).toEqual([expect.stringMatching(/netware.status: .* fill in/)]);
});
