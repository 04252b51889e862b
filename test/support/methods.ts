// A call of every public method, for the tests that each of them has to pass.
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { backup, readTapeImage, scanTape, writeTapeImage } from "scsi-bridge";
import { defineCommand, u8 } from "scsi-bridge/scsi";
import { bytes, pattern } from "./bytes.js";
import { cartridges } from "./devices.js";

export const BLOCK = pattern(512);
const KEY = "0xabc";
/** The record "i1" and a tape mark, in SIMH's format. */
const IMAGE = bytes("02 00 00 00 69 31 02 00 00 00 00 00 00 00");

const defined = (opcode) =>
  defineCommand({ name: "OWN", opcode, length: 6, effect: "destructive", fields: { byte4: u8(4) } });

// Each call takes the options as its second argument. A query runs beside anything.
const COMMON_QUERIES = {
  execute: (d, o) => d.execute({ cdb: bytes("00 00 00 00 00 00") }, o),
  send: (d, o) => d.send(defineCommand({ name: "READY", opcode: 0, length: 6, effect: "none" }), {}, o),
  inquiry: (d, o) => d.inquiry(o),
  vpd: (d, o) => d.vpd(0, o),
  serialNumber: (d, o) => d.serialNumber(o),
  testUnitReady: (d, o) => d.testUnitReady(o),
  requestSense: (d, o) => d.requestSense(o),
  modeSense: (d, o) => d.modeSense(undefined, o),
  logSense: (d, o) => d.logSense(0, o),
  health: (d, o) => d.health(o),
  lock: (d, o) => d.lock(o),
  watch: async (d, o) => {
    const events = d.watch(o);
    await (o.signal ? events.next() : events.return());
  },
  unlock: (d, o) => d.unlock(o),
  show: (d, o) => d.reservations.show(o),
};

/** These may also run beside anything, and are tried only on a device that is free, since they would end a job's reservation. */
export const RESERVING = {
  reserve: (d, o) => d.reservations.reserve(KEY, o),
  release: (d, o) => d.reservations.release(KEY, o),
  clear: (d, o) => d.reservations.clear(KEY, o),
  preempt: (d, o) => Promise.all([d.reservations.reserve(KEY, o), d.reservations.preempt(KEY, o)]),
};

export const TAPE = {
  classes: ["Device", "Tape", "Reservations"],
  description: { type: "tape" },
  queries: {
    ...COMMON_QUERIES,
    ...Object.fromEntries(
      "status position partitions blockLimits densities compression alerts capacity cartridgeMemory encryption"
        .split(" ")
        .map((name) => [name, (d, o) => d[name](o)]),
    ),
  },
  exclusive: {
    ...Object.fromEntries(
      "waitUntilReady load eject rewind spaceToEndOfData read flush erase format"
        .split(" ")
        .map((name) => [name, (d, o) => d[name](o)]),
    ),
    "execute, of a REWIND": (d, o) => d.execute({ cdb: bytes("01 00 00 00 00 00") }, o),
    "send, of a REWIND": (d, o) => d.send(defineCommand({ name: "BACK", opcode: 1, length: 6, effect: "none" }), {}, o),
    "send, of a WRITE": (d, o) => d.send(defined(0x0a), { byte4: 2 }, { ...o, dataOut: Buffer.from("s1") }),
    "send, of a WRITE FILEMARKS": (d, o) => d.send(defined(0x10), { byte4: 1 }, o),
    "send, of an ERASE": (d, o) => d.send(defined(0x19), {}, o),
    "send, of a FORMAT MEDIUM": (d, o) => Promise.all([d.rewind(o), d.send(defined(0x04), {}, o)]),
    changeModePage: (d, o) => d.changeModePage(0x0f, () => {}, o),
    space: (d, o) => d.space(-1, "filemarks", o),
    locate: (d, o) => d.locate({ block: 0 }, o),
    write: (d, o) => d.write(BLOCK, o),
    writeFilemarks: (d, o) => d.writeFilemarks(1, o),
    setCapacity: (d, o) => d.setCapacity(0x8000, o),
    setBlockSize: (d, o) => d.setBlockSize(512, o),
    setDensity: (d, o) => d.setDensity(0, o),
    setBufferedMode: (d, o) => d.setBufferedMode(1, o),
    setCompression: (d, o) => d.setCompression(false, o),
    setCartridgeMemory: (d, o) => d.setCartridgeMemory({ label: "x" }, o),
    setEncryption: (d, o) => d.setEncryption({ key: pattern(32) }, o),
    createWriteStream: (d, o) => finished(d.createWriteStream(o).end(BLOCK)),
    backup: (d, o) => backup(d, new PassThrough().end(BLOCK), { ...o, append: true }),
    scanTape: (d, o) => scanTape(d, o),
    readTapeImage: (d, o) => readTapeImage(d, new PassThrough().resume(), o),
    writeTapeImage: (d, o) => writeTapeImage(d, new PassThrough().end(IMAGE), o),
  },
  readers: { createReadStream: (d, o) => buffer(d.createReadStream(o)) },
  /** The drive takes these only at the beginning of the tape. */
  fromBeginning: ["setCapacity"],
};

const BLOCK_CALLS = {
  ...COMMON_QUERIES,
  ...Object.fromEntries(
    "waitUntilReady capacity characteristics geometry isWriteProtected defects badBlocks flush scan start"
      .split(" ")
      .map((name) => [name, (d, o) => d[name](o)]),
  ),
  changeModePage: (d, o) => d.changeModePage(8, () => {}, o),
  read: (d, o) => d.read(20, 1, o),
  write: (d, o) => d.write(20, BLOCK, o),
  verify: (d, o) => d.verify(20, 1, o),
  compare: (d, o) => d.compare(21, Buffer.alloc(512), o),
  createWriteStream: (d, o) => finished(d.createWriteStream({ ...o, lba: 22 }).end(BLOCK)),
};
const BLOCK_READERS = {
  chunks: (d, o) => buffer(d.chunks(o)),
  createReadStream: (d, o) => buffer(d.createReadStream(o)),
};

export const DISK = {
  classes: ["Device", "BlockDevice", "Disk", "Reservations"],
  description: { type: "disk", blocks: 32, removable: true },
  queries: {
    ...BLOCK_CALLS,
    load: (d, o) => d.load(o),
    stop: (d, o) => Promise.all([d.stop(o), d.start(o)]),
    selfTest: (d, o) => d.selfTest("short", o),
    abortSelfTest: (d, o) => d.abortSelfTest(o),
  },
  exclusive: {
    format: (d, o) => d.format(o),
    "send, of a WRITE": (d, o) => d.send(defined(0x0a), { byte4: 1 }, { ...o, dataOut: BLOCK }),
    reassign: (d, o) => d.reassign([20], o),
    eject: (d, o) => d.eject(o),
    sanitize: (d, o) => d.sanitize("overwrite", o),
  },
  readers: BLOCK_READERS,
};

export const OPTICAL = {
  classes: ["Optical"],
  description: { type: "mo", blocks: 32 },
  queries: {
    hasBlankBlocks: (d, o) => d.hasBlankBlocks(o),
    // An MO drive refuses the call, but only once its turn has come.
    tracks: (d, o) => d.tracks(o).catch((error) => (error.code === "UNSUPPORTED" ? undefined : Promise.reject(error))),
    read: BLOCK_CALLS.read,
    write: BLOCK_CALLS.write,
  },
  exclusive: { eject: DISK.exclusive.eject, format: DISK.exclusive.format },
  readers: BLOCK_READERS,
};

/** The drive holds the second of three cartridges. The exclusive calls are those that would take it away. */
export const CHANGER = {
  classes: ["Device", "Changer", "Reservations"],
  description: {
    type: "library",
    drives: 2,
    slots: 5,
    mailSlots: 1,
    cartridges: [...cartridges(3), { barcode: "CLN001", cleaning: true }],
  },
  queries: {
    ...COMMON_QUERIES,
    ...Object.fromEntries(
      "waitUntilReady layout capabilities inventory initialize".split(" ").map((name) => [name, (d, o) => d[name](o)]),
    ),
    changeModePage: (d, o) => d.changeModePage(0x1d, () => {}, o),
    attachDrive: (d, o, tape) => d.attachDrive(tape, o),
    detachDrive: (d, o, tape) => d.detachDrive(tape, o),
    transfer: (d, o) => d.transfer(1, 5, o),
    position: (d, o) => d.position(1, o),
    load: (d, o) => d.load(1, { ...o, drive: 1 }),
    clean: (d, o) => d.clean(undefined, { ...o, drive: 1 }),
    openMailSlot: (d, o) => d.openMailSlot(undefined, o),
    closeMailSlot: (d, o) => d.closeMailSlot(undefined, o),
  },
  exclusive: {
    ...Object.fromEntries("unload first last next previous".split(" ").map((name) => [name, (d, o) => d[name](o)])),
    move: (d, o) => d.move({ drive: 0 }, 5, o),
    exchange: (d, o) => d.exchange({ drive: 0 }, 1, o),
  },
  readers: {},
};

export async function codeOf(work) {
  try {
    await work();
    return "done";
  } catch (error) {
    return error.code;
  }
}
