// What holds across all functions.
import fc from "fast-check";
import { CompletionCode } from "scsi-bridge/netware";
import { describe, expect, test } from "vitest";
import { seeded } from "../robustness/damage.js";
import { AUTOLOADER, LIBRARY, onCard } from "../support/devices.js";
import { ALLOWED, everyFunction } from "./allowed-codes.js";

const codeOf = async (result) => (await result).completionCode;
const DEVICES = [
  { type: "disk" },
  { type: "cdrom" },
  { type: "worm" },
  { type: "mo" },
  { type: "tape" },
  LIBRARY,
  AUTOLOADER,
];

describe.each(DEVICES)("every function on a $type completes with a code from its own list", (description) => {
  test("as it is", async () => {
    const codes = await everyFunction((await onCard(description)).netware);
    expect(Object.keys(codes)).toHaveLength(27);
    expect(Object.values(codes)).not.toContain(0x0003);
  });

  test.each([
    { transport: "timeout" },
    { transport: "failure" },
    { status: 0x18 },
    { status: 0 },
    ...[
      [2, 0x3a],
      [3, 0x11],
      [4, 0x44],
      [5, 0x20],
      [5, 0x24],
      [7, 0x27],
      [0xb, 0x47],
    ].map(([key, asc]) => ({ sense: { key, asc, ascq: 0 } })),
  ])("when every command meets %o", async (fault) => {
    const { netware, operator, changer } = await onCard(description);
    for (const unit of [operator, changer?.operator]) unit?.inject({ ...fault, times: Infinity });
    expect(Object.keys(await everyFunction(netware))).toHaveLength(27);
  });
});

const CAUSES = [
  [0x0000, { type: "disk" }, ({ netware }) => netware.activateDevice()],
  [0x0003, { type: "disk", unreadable: [0] }, ({ netware }) => netware.read(0, Buffer.alloc(512))],
  [0x0004, { type: "disk" }, ({ netware }) => (netware.deactivateDevice(), netware.read(0, Buffer.alloc(512)))],
  [
    0x0005,
    { type: "disk" },
    ({ netware, operator }) => (operator.inject({ transport: "failure" }), netware.activateDevice()),
  ],
  [0x0006, { type: "disk" }, ({ netware }) => netware.formatDevice(500)],
  [0x0007, { type: "disk" }, ({ netware }) => netware.ioctl(0, 6, Buffer.alloc(47))],
  [0x0008, { type: "cdrom" }, ({ netware }) => netware.formatDevice()],
  [0x0103, { type: "disk" }, ({ netware, operator }) => (operator.unplug(), netware.activateDevice())],
  [0x0703, { type: "tape", empty: true }, ({ netware }) => netware.logicalDeviceMount()],
  [0x0803, { type: "tape", writeProtected: true }, ({ netware }) => netware.write(0, Buffer.alloc(512))],
  [0x0f09, AUTOLOADER, ({ netware, changer }) => (changer.operator.removeMagazine(), netware.magazineSelect(1))],
  [0x1009, LIBRARY, ({ netware, changer }) => (changer.operator.openDoor(), netware.returnChangerMediaMapping())],
  [0x1109, LIBRARY, ({ netware }) => netware.changerCommand({ source: 0, destination: 7 })],
  [0x1209, LIBRARY, ({ netware }) => netware.changerCommand({ source: 2, destination: 3 })],
  [
    0x1303,
    LIBRARY,
    ({ netware, changer }) => (changer.operator.setJammed(true), netware.changerCommand({ source: 2, destination: 0 })),
  ],
  [0x1409, AUTOLOADER, ({ netware, changer }) => (changer.operator.openDoor(), netware.returnMagazineInfo())],
  [0x1509, AUTOLOADER, ({ netware }) => netware.magazineSelect(4)],
  [0x1609, AUTOLOADER, ({ netware }) => (netware.magazineSelect(1), netware.magazineDeselect(2))],
  [0x1703, AUTOLOADER, ({ netware, changer }) => (changer.operator.setJammed(true), netware.magazineLoad())],
  [0xfff9, { type: "disk" }, ({ netware }) => netware.ioctl(2, 1)],
];

test("all twenty named codes have a cause below", () => {
  expect(CAUSES.map(([code]) => code)).toEqual(Object.values(CompletionCode));
});

test.each(CAUSES)("code %i comes from a real cause", async (code, description, cause) => {
  expect(await codeOf(cause(await onCard(description)))).toBe(code);
});

test.each([
  ["4.x", [0xfff9, 0xfff9, 0xfff9]],
  ["3.11", [0, 0, 8]],
])("in %s, 0.17 to 0.19 are %o, and unassigned functions FFF9h", async (dialect, expected) => {
  const { netware } = await onCard({ type: "disk" }, { host: { dialect } });
  const issue = (number, subFunction) => codeOf(netware.ioctl(number, subFunction, Buffer.concat([Buffer.of(8)], 104)));
  expect(await Promise.all([17, 18, 19].map((subFunction) => issue(0, subFunction)))).toEqual(expected);
  for (const [number, subFunction] of [
    [0, 12],
    [0, 16],
    [0, 20],
    [1, 4],
    [2, 1],
    [3, 4],
    [4, 0],
    [63, 0],
    [64, 0],
  ])
    expect(await issue(number, subFunction)).toBe(0xfff9);
});

test("a bad handle or a missing buffer is 0007h, or carries that as its cause", async () => {
  const { host, driver, netware } = await onCard({ type: "disk" });
  expect(await host.issueIOCTL(driver.card, { function: 0, subFunction: 0, ioctlParameter: 999 })).toMatchObject({
    completionCode: 0x0007,
  });
  expect(await netware.ioctl(0, 6)).toMatchObject({ completionCode: 0x0007 });
  expect(await netware.ioctl(1, 0)).toMatchObject({ completionCode: 0x0003, causeCode: 0x0007 });
});

test("a third-party function gets its device and may return a custom code; one that misbehaves completes all the same", async () => {
  const { driver, netware, device } = await onCard({ type: "disk" });
  const outcomes = [
    (given) => (given === device ? 0xe042 : 0),
    () => 0x1234,
    () => undefined,
    () => Promise.reject(new Error("bug")),
    () => Promise.reject(Object.create(null)),
  ];
  driver.register(200, (request, given) => outcomes[request.subFunction](given));
  const results = await Promise.all([0, 1, 2, 3, 4, 5].map((subFunction) => netware.ioctl(200, subFunction)));
  expect(results.map(({ completionCode }) => completionCode)).toEqual([0xe042, 3, 3, 3, 3, 3]);
  expect([results[0].completion, results[3].error.message]).toEqual(["Driver Custom Status", "bug"]);
  expect(() => driver.register(63, () => 0)).toThrow(/from 64 to 255/);
  expect(() => driver.register(200, () => 0)).toThrow(/already registered/);
});

test.each(DEVICES)(
  "random requests to a $type complete, with an allowed code, and write only inside their buffers",
  async (description) => {
    const long = fc.oneof(fc.nat(12), fc.constantFrom(256, 512, 4096, 0x7fffffff, 0xfffffffe, 0xffffffff));
    const request = fc.record({
      number: fc.oneof(
        { arbitrary: fc.constantFrom(...Object.keys(ALLOWED)), weight: 9 },
        { arbitrary: fc.tuple(fc.nat(255), fc.nat(255)).map((parts) => parts.join(".")), weight: 1 },
      ),
      handle: fc
        .option(fc.constantFrom(0, 1, -1, 2.5, 2 ** 32, NaN), { freq: 2, nil: undefined })
        .chain((bad) => fc.constantFrom(undefined, undefined, bad)),
      longs: fc.array(long, { maxLength: 3 }),
      length: fc.oneof(fc.nat(120), fc.constant(120)),
      asNumber: fc
        .option(fc.oneof(long, fc.double()), { nil: undefined })
        .chain((value) => fc.constantFrom(undefined, undefined, undefined, value)),
    });
    const property = fc.asyncProperty(fc.array(request, { maxLength: 20, size: "max" }), async (requests) => {
      const { host, driver, netware } = await onCard(description);
      const issue = async ({ number, handle = netware.handle, longs, length, asNumber }) => {
        const memory = Buffer.alloc(length + 32, 0xa5);
        const content = Buffer.alloc(120);
        longs.forEach((value, index) => content.writeUInt32LE(value, 4 * index));
        content.copy(memory, 16, 0, length);
        const [functionNumber, subFunction] = number.split(".").map(Number);
        const { completionCode, error } = await host.issueIOCTL(driver.card, {
          function: functionNumber,
          subFunction,
          ioctlParameter: handle,
          ioctlBuffer: asNumber ?? memory.subarray(16, 16 + length),
        });
        const formatting = requests.some((other) => other.number === "0.2") ? [0x0004] : [];
        expect([...(ALLOWED[number]?.[2] ?? [0xfff9]), ...formatting]).toContain(completionCode);
        expect(error?.name ?? "ScsiError").toBe("ScsiError");
        expect([...memory.subarray(0, 16), ...memory.subarray(16 + length)]).toEqual(Array(32).fill(0xa5));
      };
      await Promise.all(requests.map(issue));
      await netware.deactivateDevice();
    });
    await fc.assert(property, seeded(60));
  },
);
