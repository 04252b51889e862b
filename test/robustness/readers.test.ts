// Whatever a user hands us as a file, and whatever an initiator sends.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { open, writeTapeImage } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { decodeText as decodeSaved } from "../../src/decode/index.js";
import { PduReader } from "../../src/transport/iscsi/pdu.js";
import { parseRig } from "../../src/simulator/rig-file.js";
import { decodeText } from "../../src/files/text-file.js";
import { LineFile } from "../../src/transport/trace/line-file.js";
import { parseTrace } from "../../src/transport/trace/read.js";
import { simulated } from "../support/devices.js";
import { initiator, isReady, pdu, target } from "../support/iscsi.js";
import { scratch } from "../support/processes.js";
import { SAME_TAPE, SIMH_TAPE } from "../support/simh.js";
import { acceptsOrRefuses, damage, damaged, seeded, weigh, withOddValue } from "./damage.js";

const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url));
const asJson = (value) => Buffer.from(JSON.stringify(value));

test("the trace reader", async () => {
  const path = join(scratch(), "trace");
  const lines = fixture("trace-v1.jsonl").toString().split("\n").slice(0, 8);
  const odd = withOddValue(lines.map((line) => JSON.parse(line))).map((values) =>
    Buffer.from(values.map((value) => JSON.stringify(value)).join("\n")),
  );
  const endings = await acceptsOrRefuses(
    fc.oneof(damaged(Buffer.from(lines.join("\n"))), odd),
    600,
    ["INVALID_FILE"],
    (content) => {
      writeFileSync(path, content);
      const file = new LineFile(path, "trace", 64);
      try {
        expect(weigh(parseTrace(file))).toBeLessThan(100 + content.length);
      } finally {
        file.close();
      }
    },
  );
  expect(endings).toContain("refused");
});

test("the rig reader; and a rig that it accepts can be built and answers", async () => {
  const rig = JSON.parse(fixture("rig-v1.json"));
  const inputs = fc.oneof(
    damaged(fixture("rig-v1.json")),
    withOddValue(rig).map(asJson),
    fc.nat(200_000).map((depth) => Buffer.alloc(depth, "[")),
  );
  const endings = await acceptsOrRefuses(inputs, 900, ["INVALID_FILE"], async (content) => {
    const description = parseRig(decodeText(content), "rig");
    const built = createRig(description);
    for (const name of Object.keys(description.devices)) {
      const device = await open(built.device(name).transport());
      expect((await device.testUnitReady()).state).toMatch(/ready|noMedium/);
    }
  });
  expect(endings).toContain("refused");
});

test("the reader of tape images; and a tape that it accepts can be read to its end", async () => {
  const image = join(scratch(), "damaged.tap");
  const endings = await acceptsOrRefuses(
    damaged(SIMH_TAPE, SAME_TAPE.e11, SAME_TAPE.aws),
    600,
    ["INVALID_FILE"],
    async (content) => {
      writeFileSync(image, content);
      let rig;
      try {
        rig = createRig({ devices: { tape: { type: "tape", image } } });
      } catch (error) {
        expect(Number(/at byte (\d+)/.exec(error.message)?.[1])).toBeLessThan(content.length);
        throw error;
      }
      const transport = rig.device().transport();
      const read = { cdb: Buffer.of(8, 2, 0, 1, 0, 0), dataIn: Buffer.alloc(256), timeoutMs: 1000 };
      // Each record or tape mark takes at least a word of the file. Padding may add thousands of tape marks.
      for (let used = 0; used < 1000;) {
        const { sense, transferred } = await transport.execute(read);
        if (sense?.[2] === 8) break;
        expect((used += 4 + transferred)).toBeLessThanOrEqual(content.length);
      }
    },
  );
  expect(endings).toContain("refused");
});

test("the readers of gzip and of streams agree with the reader of files", async () => {
  const image = join(scratch(), "damaged.tap");
  const samples = Object.values(SAME_TAPE);
  const inputs = fc.oneof(damaged(...samples), damaged(...samples.map((sample) => gzipSync(sample))));
  const endings = await acceptsOrRefuses(inputs, 200, ["INVALID_FILE"], async (content) => {
    writeFileSync(image, content);
    const write = async (input) => {
      const { records, filemarks, bytes } = await writeTapeImage((await simulated({ type: "tape" })).device, input, {
        skipBad: true,
      });
      return { records, filemarks, bytes };
    };
    const fromFile = await write(image);
    expect(await write(Readable.from([content.subarray(0, 7), content.subarray(7)]))).toEqual(fromFile);
    createRig({ devices: { tape: { type: "tape", image } } }).close();
  });
  expect(endings).toContain("refused");
});

test("the reader of hex", async () => {
  const texts = [
    "70 00 05 00 00 00 00 0a\n",
    "0x70, 0x00, // key\n0x05",
    "00000000  70 00 41 42  |p.AB|\n*\n00000020  01 02\n",
  ];
  const endings = await acceptsOrRefuses(
    damaged(...texts.map((text) => Buffer.from(text))),
    600,
    ["INVALID_FILE"],
    (content) => {
      // Only a dump's "*" may stand for more than it takes to write.
      expect(decodeSaved("cdb", decodeText(content)).bytes.length).toBeLessThanOrEqual(
        content.includes(0x2a) ? 17 * 2 ** 20 : content.length,
      );
    },
  );
  expect(endings).toContain("refused");
});

describe("iSCSI", () => {
  const SOUND = [
    pdu("01 c0", { 16: 1, 20: 512, 32: "28 00 00000000 00 0001 00" }),
    pdu("01 a0", { 16: 2, 20: 1024, 32: "2a 00 00000000 00 0002 00" }, Buffer.alloc(512, 1)),
    pdu("05 80", { 16: 2, 20: 1, 40: 512 }, Buffer.alloc(512, 2)),
    pdu("40 80", { 16: 3, 20: 0xffffffff }, Buffer.from("ping")),
    pdu("44 80", { 16: 4, 20: 0xffffffff }, Buffer.from("SendTargets=All\0")),
    pdu("42 85", { 16: 5, 20: 2 }),
    pdu("43 87", { 8: "800000000001" }, Buffer.from("InitiatorName=iqn.2026-12.invalid:test\0SessionType=Discovery\0")),
  ];

  test("the parser finds the same PDUs however the bytes are cut up", async () => {
    const inputs = fc.tuple(damaged(Buffer.concat(SOUND)), fc.integer({ min: 1, max: 700 }));
    const endings = await acceptsOrRefuses(inputs, 300, ["TRANSPORT_FAILED"], ([stream, step]) => {
      const whole = [...new PduReader().add(stream)];
      const reader = new PduReader();
      const inPieces = [];
      for (let at = 0; at < stream.length; at += step) inPieces.push(...reader.add(stream.subarray(at, at + step)));
      const joined = (pdus) => Buffer.concat(pdus.flatMap(({ header, parts }) => [header, ...parts]));
      expect(joined(inPieces).equals(joined(whole))).toBe(true);
      expect(joined(whole).length).toBeLessThanOrEqual(stream.length);
    });
    expect(endings).toContain("refused");
  });

  test("the server outlives damaged PDUs, before and after a login", async () => {
    const { server } = await target({ disk: { type: "disk" } });
    const pdus = fc.array(fc.tuple(fc.constantFrom(...SOUND), fc.option(damage)), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(pdus, fc.boolean(), async (sequence, loggedIn) => {
      const { socket, closed } = await initiator(server, loggedIn ? {} : null);
      socket.end(Buffer.concat(sequence.map(([sound, harm]) => harm?.(sound) ?? sound)));
      await closed;
    });
    await fc.assert(property, seeded(300));
    const session = await initiator(server);
    expect((await isReady(session)) || (await isReady(session))).toBe(true);
  });
});
