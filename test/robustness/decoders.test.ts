import * as scsi from "scsi-bridge/scsi";
import { expect, test } from "vitest";
import { decodeTimeouts } from "../../src/scsi/spc/opcodes.js";
import { bytes } from "../support/bytes.js";
import { LIBRARY, simulated } from "../support/devices.js";
import { acceptsOrRefuses, damaged, weigh } from "./damage.js";

const DISK = { type: "disk", defects: { primary: [5, 900], grown: [7, 8, 4000] } };
const TAPE = { type: "tape" };

async function replies(description, ...cdbs) {
  const { device } = await simulated(description);
  await device.waitUntilReady();
  const found = [];
  for (const cdb of cdbs) {
    const dataIn = Buffer.alloc(4096);
    const { status, transferred } = await device.execute({ cdb: bytes(cdb), dataIn });
    expect(status, cdb).toBe(0);
    found.push(dataIn.subarray(0, transferred));
  }
  return found;
}

const vpd = (page) => `12 01 ${page} 1000 00`;
const log = (page) => `4d 00 ${page} 00 000000 1000 00`;
const SENSE = [
  "f0 00 a5 00000200 0a 00000000 2400 00 c80002",
  "72 02 0404 000000 18 000a8000 0000000000001234 02060000 808000 00 04020080",
];

/** Each decoder, the sound replies to start from, and its further arguments. */
const DECODERS = [
  ["decodeAttributes", () => replies(TAPE, "8c 00 0000 00 00 00 00 0000 00001000 00 00")],
  ["decodeCapacity", () => replies(DISK, "25 00 00000000 0000 00 00"), 10],
  ["decodeCapacity", () => replies(DISK, "9e 10 0000000000000000 00000020 00 00"), 16],
  ["decodeDefects", () => replies(DISK, "37 00 18 00000000 1000 00", "37 00 1d 00000000 1000 00"), 10],
  ["decodeDefects", () => replies(DISK, "b7 18 00000000 00001000 00 00", "b7 1c 00000000 00001000 00 00"), 12],
  ["decodeDensities", () => replies(TAPE, "44 00 0000000000 1000 00")],
  ["decodeElements", () => replies(LIBRARY, "b8 10 0000 ffff 00 001000 00 00", "b8 04 0000 ffff 01 001000 00 00")],
  [
    "decodeEnclosure",
    async () => [
      Buffer.concat(
        await replies(
          { type: "enclosure", bays: [null, null] },
          ...["01", "02", "07", "0a"].map((page) => `1c 01 ${page} 1000 00`),
        ),
      ),
    ],
  ],
  ["decodeInquiry", () => replies(DISK, "12 00 00 00ff 00")],
  ["decodeLogPage", () => replies(DISK, log("40"), log("43"), log("4d"), log("50"), log("6f"))],
  ["decodeLuns", () => replies(DISK, "a0 00 00 000000 00001000 00 00")],
  ["decodeMediumTypes", () => replies(TAPE, "44 00 0000000000 1000 00")],
  ["decodeOpcodes", () => replies(TAPE, "a3 0c 80 00 0000 00001000 00 00")],
  ["decodeModeData", () => replies(DISK, "1a 00 3f 00 ff 00"), 6],
  ["decodeModeData", () => replies(TAPE, "5a 00 3f 00 000000 1000 00"), 10],
  ["decodePosition", () => replies(TAPE, "34 00 0000000000 0000 00"), "short"],
  ["decodePosition", () => replies(TAPE, "34 06 0000000000 0000 00"), "long"],
  ["decodeSense", () => SENSE.map(bytes)],
  ["decodeTapeAlerts", () => replies(TAPE, log("6e"))],
  ["decodeTimeouts", () => [bytes("00000014 08000000 0002 0006 000a0000 00000001 00000600")]],
  ["decodeVpd", () => replies(DISK, vpd("00"), vpd("80"), vpd("83"), vpd("b0"))],
];

const decoders = {
  ...scsi,
  decodeTimeouts,
  decodeTapeAlerts: (reply) => scsi.decodeTapeAlerts(scsi.decodeLogPage(reply)),
};

test("every public decoder is listed here", () => {
  const listed = DECODERS.map(([name]) => name);
  expect(Object.keys(scsi).filter((name) => name.startsWith("decode") && !listed.includes(name))).toEqual([]);
});

test.for(DECODERS)("%s gives a typed error, or a value in proportion to its input", async ([name, sound, ...args]) => {
  const endings = await acceptsOrRefuses(damaged(...(await sound())), 500, ["MALFORMED_REPLY"], (reply) => {
    expect(weigh(decoders[name](reply, ...args))).toBeLessThan(300 + 40 * reply.length);
  });
  expect(endings).toContain("refused");
});
