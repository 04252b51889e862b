// What the types rule out, a JavaScript caller can still write. None of it may reach the device.
import { Readable } from "node:stream";
import { backup, formatReport, open, rescue, scanTape, validate } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { decodeCapacity, decodeDefects, decodeModeData, decodePosition } from "scsi-bridge/scsi";
import { expect, onTestFinished, test, vi } from "vitest";
import { LIBRARY, onCard, simulated } from "../support/devices.js";

const BLOCK = Buffer.alloc(512, 1);
const QUERIES = [0x00, 0x12, 0x1a, 0x25, 0x5a, 0xa3, 0xb8];
const [DISK, TAPE] = [{ type: "disk" }, { type: "tape" }];

const refused = (work, message) =>
  expect((async () => work())()).rejects.toMatchObject({
    code: "INVALID_ARGUMENT",
    message: expect.stringMatching(message),
  });

test.for([
  [(disk) => disk.write(0, BLOCK, { verify: true }), DISK, /verify must be "device" or "compare", not true/],
  [(disk) => disk.createWriteStream({ start: 5120 }), DISK, /no option "start"; it has .*lba/],
  [(disk) => disk.createWriteStream(10), DISK, /options are given as an object, not as 10/],
  [(disk) => disk.createReadStream({ end: 5 }), DISK, /no option "end"/],
  [(disk) => disk.read(0), DISK, /blocks must be a whole number/],
  [(disk) => disk.read(0n, 1), DISK, /not 0n/],
  [(disk) => disk.verify(0, BLOCK), DISK, /blocks must be a whole number/],
  [(disk) => disk.format({ blocksize: 4096 }), DISK, /no option "blocksize"/],
  [(disk) => disk.changeModePage(8, async (bytes) => bytes), DISK, /not be async/],
  [(disk) => disk.changeModePage(8, (bytes) => bytes.with(2, 0)), DISK, /to the bytes given/],
  [(tape) => tape.setCompression("off"), TAPE, /true or false, not "off"/],
  [(tape) => tape.erase({ long: "no" }), TAPE, /long must be of type boolean/],
  [(tape) => tape.locate({ block: 0, partiton: 1 }), TAPE, /no option "partiton"/],
  [(tape) => tape.createWriteStream({ append: true }), TAPE, /no option "append"/],
  [(changer) => changer.load(1, 1), LIBRARY, /options are given as an object/],
  [(changer) => changer.next(1), LIBRARY, /options are given as an object/],
  [(changer) => changer.unload({ slot: 1 }), LIBRARY, /no option "slot"/],
  [(changer) => changer.position(), LIBRARY, /there is no slot undefined/],
  [(changer) => changer.move({ slot: 1, drive: 0 }, 5), LIBRARY, /one slot, one drive or one address/],
  [(changer) => changer.move(1, { address: 9999 }), LIBRARY, /no element at address 9999/],
  [(changer) => changer.attachDrive("/dev/nst0"), LIBRARY, /takes an open tape/],
  [(disk) => backup(disk, Readable.from([])), DISK, /backup takes an open tape/],
  [(tape) => backup(tape, Readable.from([]), Promise.resolve({ append: true })), TAPE, /not as a promise/],
  [(disk) => scanTape(disk), DISK, /takes an open tape/],
  [(tape) => rescue(tape, { output: "unused" }), TAPE, /rescue takes an open disk/],
  [(tape) => tape.rewind({ signal: new AbortController() }), TAPE, /signal/],
  [(disk) => validate(disk), DISK, /as an array/],
  [(disk) => validate([disk], { destructive: true }), DISK, /no option "destructive"/],
])("%s", async ([work, description, message]) => {
  const { device, sent } = await simulated(description);
  await refused(() => work(device), message);
  expect(sent.filter(({ opcode }) => !QUERIES.includes(opcode))).toEqual([]);
});

test.for([
  [() => open("sim:disk", { readonly: true }), /no option "readonly"/],
  [() => open("sim:disk", { destructive: "false" }), /must be of type boolean/],
  [() => open("sim:disk", { kind: "cdrom" }), /kind must be "disk" or/],
  [() => open("sim:disk", { readOnly: true, destructive: true }), /not both/],
  [() => new ScsiDriver({ dialect: "novell" }), /NetWareHost/],
  [() => new ScsiDriver().attach("sim:disk"), /attach takes an open/],
  [() => validate(["sim:disk"]), /what `open` returned/],
  [() => formatReport({}, "json"), /format must be "text" or "junit" or "html"/],
  [() => decodeModeData(BLOCK), /size must be 6 or 10/],
  [() => decodeCapacity(BLOCK), /size must be 10 or 16/],
  [() => decodeDefects(BLOCK), /size must be 10 or 12/],
  [() => decodePosition(BLOCK), /form must be "short" or "long"/],
  [async () => (await onCard(LIBRARY)).netware.changerCommand({ source: 2 }), /a source and a destination/],
])("%s", ([work, message]) => refused(work, message));

test.for([{ destructive: false }, { readOnly: true }])(
  "with %o even a simulated disk is not written",
  async (options) => {
    const { device } = await simulated(DISK, options);
    await expect(device.write(0, BLOCK)).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
  },
);

test("a program may replace the global Promise", async () => {
  const { device } = await simulated(DISK);
  vi.stubGlobal("Promise", class extends Promise {});
  onTestFinished(vi.unstubAllGlobals);
  await device.write(1, BLOCK);
  expect(await device.read(1, 1)).toEqual(BLOCK);
});

test("a signal that has aborted stops `open`, and a `locate` that has it beside its place", async () => {
  const signal = AbortSignal.abort();
  await expect(open("sim:disk", { signal })).rejects.toMatchObject({ code: "ABORTED" });
  await expect((await simulated(TAPE)).device.locate({ block: 0, signal })).rejects.toMatchObject({ code: "ABORTED" });
});
