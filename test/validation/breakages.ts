// For each built-in check: a simulated device, and the one thing that is wrong with it.
import { bytes, fixedSense } from "../support/bytes.js";
import { answer, LIBRARY, refusal } from "../support/devices.js";

const [DISK, MO, WORM, TAPE] = ["disk", "mo", "worm", "tape"].map((type) => ({ type }));
const GOOD = { status: 0, transferred: 0 };

/** `start` is the CDB's first bytes in hex, with dots for any digit. */
const on = (start, change) => (command, next) =>
  new RegExp(`^${start.replaceAll(" ", "")}`).test(Buffer.from(command.cdb).toString("hex"))
    ? change(command, next)
    : next();
const data = (start, edit) =>
  on(start, async (command, next) => {
    const reply = await next();
    if (reply.transferred > 0) edit(command.dataIn.subarray(0, reply.transferred));
    return reply;
  });
const sense = (start, edit) =>
  on(start, async (_, next) => {
    const reply = await next();
    if (reply.sense) edit(reply.sense);
    return reply;
  });
const refuses = (start, key = 5, asc = 0x20) => on(start, () => refusal(fixedSense(key, asc)));
const ignores = (start) => on(start, ({ dataOut }) => ({ ...GOOD, transferred: dataOut?.length ?? 0 }));
const neverObjects = (start) => on(start, async (_, next) => ({ status: 0, transferred: (await next()).transferred }));
const rewrites = (start, edit) =>
  on(start, (command, next) => {
    const cdb = Buffer.from(command.cdb);
    edit(cdb);
    return next({ ...command, cdb });
  });

/** Answers that change from one time to the next. */
function wavers(start, edit) {
  let count = 0;
  return data(start, (reply) => count++ % 2 === 1 && edit(reply));
}

function keepsOldRecords() {
  let hasRead = false;
  return on("0[8a]", async (command, next) => {
    if (command.cdb[0] === 0x0a) return next();
    const reply = await next();
    const isStale = hasRead && reply.sense?.[2] === 8;
    hasRead = true;
    return isStale ? answer(command, Buffer.alloc(2048)) : reply;
  });
}

/** The device, and a function that makes its fault. */
export const BREAKAGES = {
  "spc.inquiry.format": [DISK, () => data("12 00", (reply) => (reply[3] = 1))],
  "spc.inquiry.text": [DISK, () => data("12 00", (reply) => (reply[35] = 0))],
  "spc.inquiry.allocation": [DISK, () => data("12 00 00 0008", (reply) => (reply[4] = 3))],
  "spc.inquiry.page-without-evpd": [DISK, () => neverObjects("12 00 80")],
  "spc.vpd.list": [DISK, () => refuses("12 01 b0", 5, 0x24)],
  "spc.vpd.identification": [DISK, () => data("12 01 83", (reply) => reply[7]++)],
  "spc.vpd.unlisted": [DISK, () => neverObjects("12 01 9e")],
  "spc.test-unit-ready": [DISK, () => refuses("00")],
  "spc.request-sense": [DISK, () => data("03", (reply) => (reply[7] = 0))],
  "spc.report-luns": [DISK, () => refuses("a0")],
  "spc.invalid-opcode": [DISK, () => refuses("05", 5, 0x24)],
  "spc.mode.lengths": [DISK, () => data("5a", (reply) => (reply[1] -= 2))],
  "spc.mode.forms": [DISK, () => data("1a", (reply) => (reply[15] ^= 1))],
  "spc.mode.single-pages": [DISK, () => data("5a 00 08", (reply) => (reply[18] ^= 4))],
  "spc.mode.allocation": [DISK, () => data("5a .{12} 0008", (reply) => (reply[1] = 6))],
  "spc.mode.unsupported-page": [DISK, () => neverObjects("5a 00 17")],
  "spc.log.pages": [DISK, () => data("4d 00 4d", (reply) => (reply[13] = 9))],

  "sbc.capacity": [{ ...MO, empty: true }, () => on("25", (command) => answer(command, bytes("00000000 00000200")))],
  "sbc.capacity.forms": [DISK, () => data("25", (reply) => (reply[3] -= 1))],
  "sbc.block-descriptor": [DISK, () => data("5a", (reply) => (reply[14] = 0x10))],
  "sbc.read": [DISK, () => refuses("28 00 001fffff", 5, 0x21)],
  "sbc.read.forms": [DISK, () => data("88", (reply) => (reply[9] ^= 1))],
  "sbc.read.zero-length": [DISK, () => refuses("28 .{12} 0000", 5, 0x24)],
  "sbc.read.out-of-range": [DISK, () => neverObjects("28 00 001fffff")],
  "sbc.defects": [DISK, () => data("37", (reply) => (reply[3] += 8))],
  "sbc.write": [DISK, () => ignores("2a .{12} 0004")],
  "sbc.write.out-of-range": [DISK, () => ignores("2a 00 00200000")],
  "sbc.verify": [DISK, () => ignores("2f")],
  "sbc.write-once": [WORM, () => neverObjects("2a")],

  "ssc.block-limits": [TAPE, () => data("05", (reply) => reply.set([0, 0, 0, 1, 0, 2]))],
  "ssc.densities": [TAPE, () => data("44", (reply) => reply.fill(0x42, 108, 110))],
  "ssc.position": [TAPE, () => data("34 06", (reply) => (reply[0] = 0))],
  "ssc.rewind": [TAPE, () => sense("11", (reply) => (reply[2] &= ~0x40))],
  "ssc.records": [TAPE, () => data("08 00 008000", (reply) => (reply[30_000] ^= 1))],
  "ssc.filemark": [TAPE, () => sense("08", (reply) => (reply[2] &= ~0x80))],
  "ssc.short-record": [TAPE, () => sense("08", (reply) => reply.set([0, 0, 8, 0], 3))],
  "ssc.short-record.residual": [
    TAPE,
    () => on("08", async (command, next) => ({ ...(await next()), transferred: command.dataIn.length })),
  ],
  "ssc.long-record": [TAPE, () => neverObjects("08")],
  "ssc.end-of-data": [TAPE, () => sense("08", (reply) => (reply[13] = 0))],
  "ssc.overwrite": [TAPE, keepsOldRecords],
  "ssc.space.blocks": [TAPE, () => rewrites("11 00 ff", (cdb) => (cdb[4] = 0xff))],
  "ssc.space.filemarks": [TAPE, () => rewrites("11 01 ff", (cdb) => (cdb[4] = 0xff))],
  "ssc.locate": [TAPE, () => rewrites("2b", (cdb) => (cdb[6] = 2))],
  "ssc.fixed-blocks": [TAPE, () => sense("08 01", (reply) => (reply[6] = 4))],

  "smc.address-page": [LIBRARY, () => data("5a 00 1d", (reply) => reply.set([0x10, 0x02], 18))],
  "smc.element-counts": [LIBRARY, () => data("5a 00 1d", (reply) => reply.set([0, 2], 12))],
  "smc.report.descriptors": [
    LIBRARY,
    () => on("b8", async (_, next) => next().then((reply) => ({ ...reply, transferred: reply.transferred - 4 }))),
  ],
  "smc.report.byte-count": [LIBRARY, () => data("b8", (reply) => (reply[7] += 8))],
  "smc.report.element-limit": [LIBRARY, () => rewrites("b8", (cdb) => (cdb[5] = 0xff))],
  "smc.report.allocation": [LIBRARY, () => data("b8 .{12} 000008", (reply) => reply.fill(0, 5))],
  "smc.report.invalid-type": [LIBRARY, () => neverObjects("b8 09")],
  "smc.barcodes": [LIBRARY, () => data("b8 12", (reply) => (reply[16 + 12 + 5] = 0x32))],
  "smc.move": [LIBRARY, () => ignores("a5")],
  "smc.move.drive": [LIBRARY, () => data("b8 14", (reply) => reply[16 + 11]++)],
  "smc.move.source-empty": [LIBRARY, () => sense("a5", (reply) => reply.set([0x3a, 0], 12))],
  "smc.move.destination-full": [LIBRARY, () => neverObjects("a5")],
  "smc.move.invalid-address": [LIBRARY, () => sense("a5", (reply) => reply.set([0x24, 0], 12))],
  "smc.exchange": [LIBRARY, () => ignores("a6")],

  "media.eject": [MO, () => ignores("1b")],
  "media.lock": [TAPE, () => ignores("1e")],

  "netware.mandatory": [TAPE, () => refuses("05")],
  "netware.codes": [DISK, () => refuses("b7", 4, 0x44)],
  "netware.sizes": [DISK, () => wavers("25", (reply) => (reply[1] = 0x0f))],
  "netware.tape-info": [TAPE, () => wavers("05", (reply) => (reply[5] = 4))],
  "netware.media-mapping": [LIBRARY, () => wavers("b8 12", (reply) => (reply[18] ^= 1))],
  "netware.lock": [MO, () => ignores("1e 000000 00")],
  "netware.set-parameters": [TAPE, () => ignores("55")],
};
