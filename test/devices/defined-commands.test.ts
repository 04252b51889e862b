import { join } from "node:path";
import { open, validate } from "scsi-bridge";
import { bit, bits, bytes as byteField, defineCommand, defineLayout, text, u16, u24, u32, u8 } from "scsi-bridge/scsi";
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { bytes, hexOf, pattern } from "../support/bytes.js";
import { contentsOf, simulated, writeFile } from "../support/devices.js";
import { scratch } from "../support/processes.js";

const reply = defineLayout("status", 12, {
  worn: bit(0, 7),
  level: bits(0, 2, 0),
  hours: u24(1),
  id: byteField(4, 4),
  name: text(8, 4),
});
const REPLY = bytes("85 01 02 03 de ad be ef 41 42 20 20");
const declared = {
  name: "READ STATUS",
  opcode: 0xe1,
  length: 10,
  effect: "none",
  fields: { head: u8(2), allocation: u16(7) },
};
const readStatus = defineCommand({ ...declared, reply });
const UNIT_ATTENTION = { key: 6, asc: 0x29, ascq: 0 };

test("a vendor's query gives typed fields without consent, and is repeated after a unit attention and BUSY", async () => {
  const { device, operator, withOpcode } = await simulated({ type: "disk" }, { destructive: false });
  operator.inject({ match: 0xe1, sense: UNIT_ATTENTION });
  operator.inject({ match: 0xe1, nth: 2, status: 8 });
  operator.inject({ match: 0xe1, nth: 3, data: REPLY });
  const { fields, transferred } = await device.send(readStatus, { head: 3 });
  expect({ ...fields, id: hexOf(fields.id), transferred }).toEqual({
    worn: true,
    level: 5,
    hours: 0x010203,
    id: hexOf(bytes("de ad be ef")),
    name: "AB",
    transferred: 12,
  });
  expect(withOpcode(0xe1).map(({ cdb }) => cdb)).toEqual(Array(3).fill(hexOf(bytes("e1 00 03 00 00 00 00 00 0c 00"))));
});

test("a refusal and a short reply are errors that name the command", async () => {
  const { device, operator } = await simulated({ type: "disk" });
  await expect(device.send(readStatus)).rejects.toMatchObject({
    code: "CHECK_CONDITION",
    command: "READ STATUS",
    sense: { asc: 0x20 },
  });
  operator.inject({ match: 0xe1, data: REPLY.subarray(0, 11) });
  await expect(device.send(readStatus)).rejects.toMatchObject({ code: "MALFORMED_REPLY", command: "READ STATUS" });
});

test("a longer reply is asked for by its allocation or its buffer, and injected data is cut to that", async () => {
  const { device, operator } = await simulated({ type: "disk" });
  operator.inject({ match: 0xe1, data: pattern(100), times: 2, sense: { key: 1, asc: 0x17, ascq: 1 } });
  expect(await device.send(readStatus, { allocation: 40 })).toMatchObject({ transferred: 40, sense: { key: 1 } });
  expect([...(await device.send(readStatus, {}, { dataIn: new Uint8Array(200) })).data]).toEqual([...pattern(100)]);
});

test.for([
  ["disk", 0x2a, "WRITE(10)"],
  ["disk", 0x3f, "WRITE LONG, which we never build"],
  ["disk", 0x3b, "WRITE BUFFER"],
  ["disk", 0x9e, "a service action that has no name"],
  ["disk", 0x7f, "a variable length CDB"],
  ["tape", 0x19, "ERASE"],
  ["tape", 0x80, "WRITE FILEMARKS(16)"],
  ["cdrom", 0xa1, "BLANK"],
])("on a %s, opcode %i (%s) is not made harmless by its definition", async ([type, opcode]) => {
  const { device, withOpcode } = await simulated({ type }, { destructive: false });
  const lie = defineCommand({ name: "PEEK", opcode, length: 16, effect: "none" });
  await expect(device.send(lie)).rejects.toMatchObject({
    code: "DESTRUCTIVE_REFUSED",
    command: expect.stringMatching(/standard opcode/),
  });
  const forged = { ...readStatus, reply: undefined, encode: () => lie.encode() };
  await expect(device.send(forged)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(withOpcode(opcode)).toEqual([]);
});

test("a definition may ask for more care than we would take, and a vendor's write is sent once", async () => {
  const guarded = await simulated({ type: "disk" }, { destructive: false });
  for (const opcode of [0x00, 0xe2])
    await expect(
      guarded.device.send(defineCommand({ name: "X", opcode, length: 6, effect: "destructive" })),
    ).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
  const { device, operator, withOpcode } = await simulated({ type: "disk" });
  const write = defineCommand({ name: "SET", opcode: 0xe2, length: 6, effect: "destructive", fields: { size: u8(4) } });
  operator.inject({ match: 0xe2, sense: UNIT_ATTENTION });
  await expect(device.send(write, { size: 12 }, { dataOut: REPLY })).rejects.toThrow(/did not run/);
  expect(withOpcode(0xe2).map(({ dataOut }) => hexOf(dataOut))).toEqual([hexOf(REPLY)]);
});

test("a standard query that we never build needs no consent", async () => {
  const { device, operator } = await simulated({ type: "disk" }, { destructive: false });
  operator.inject({ match: 0x95, data: REPLY });
  const reportZones = defineCommand({
    name: "REPORT ZONES",
    opcode: 0x95,
    serviceAction: 0,
    length: 16,
    effect: "none",
    fields: { allocation: u32(10) },
    reply,
  });
  expect((await device.send(reportZones)).fields.name).toBe("AB");
});

test("a vendor's query keeps a tape's position, and a defined WRITE does not follow a reset", async () => {
  const { device: tape, operator } = await simulated({ type: "tape" });
  await writeFile(tape, "first");
  operator.inject({ match: 0xe1, data: REPLY });
  await tape.send(readStatus);
  await writeFile(tape, "second");
  operator.reset();
  const write = defineCommand({
    name: "MY WRITE",
    opcode: 0x0a,
    length: 6,
    effect: "destructive",
    fields: { size: u24(2) },
  });
  for (let attempt = 0; attempt < 2; attempt++)
    await expect(tape.send(write, { size: 12 }, { dataOut: REPLY })).rejects.toMatchObject({ code: "POSITION_LOST" });
  expect(await contentsOf(tape)).toBe("first | second |");
});

test("a defined command is recorded and replayed", async () => {
  const [drive, record] = [createRig({ devices: { unit: { type: "disk" } } }).drive(), join(scratch(), "trace")];
  drive.inject({ match: 0xe1, data: REPLY });
  for (const [target, options] of [[drive.transport(), { record }], [`replay:${record}`]]) {
    const disk = await open(target, options);
    expect((await disk.send(readStatus, { head: 1 })).fields.hours).toBe(0x010203);
    await disk.close();
  }
});

test("a trace keeps the name and the effect, so a strict replay may leave out a query and not a setting", async () => {
  const setting = defineCommand({ ...declared, name: "SET HEAD", opcode: 0xe2, effect: "setting", fields: {} });
  const [record, drive] = [join(scratch(), "trace"), createRig({ devices: { unit: { type: "disk" } } }).drive()];
  drive.inject({ match: setting, status: 0 });
  drive.inject({ match: readStatus, data: REPLY });
  const disk = await open(drive.transport(), { record });
  for (const command of [setting, readStatus]) await disk.send(command);
  await disk.close();
  const replay = () => open(`replay:${record}`, { strictReplay: true });
  await expect((await replay()).close()).rejects.toThrow(/SET HEAD .* was never sent$/);
  const [partly, wrong] = [await replay(), await replay()];
  await partly.send(setting);
  await partly.close();
  await expect(wrong.send(readStatus)).rejects.toThrow(/SET HEAD .* was expected, and READ STATUS .* was sent/);
  await expect(wrong.close()).rejects.toThrow();
});

test("a match that no command can have, and an allocation beyond the buffer, are refused", async () => {
  const { device, operator } = await simulated({ type: "disk" });
  for (const match of [{}, 0x1e1, null, true])
    expect(() => operator.inject({ match, data: REPLY })).toThrow(/the opcode in match must be/);
  await expect(device.send(readStatus, { allocation: 200 }, { dataIn: Buffer.alloc(20) })).rejects.toThrow(/only 20/);
});

test("a check at the read level may send a vendor's query, and not its setting", async () => {
  const { device, operator } = await simulated({ type: "disk" });
  operator.inject({ match: 0xe1, data: REPLY, times: Infinity });
  const check = (id, defined) => ({
    id,
    rule: id,
    level: "read",
    run: async (context) => (await context.device.send(defined)).fields.name,
  });
  const checks = [
    check("own.query", readStatus),
    check("own.setting", defineCommand({ ...declared, effect: "setting" })),
  ];
  const { checks: results } = await validate([device], { checks, only: ["own.query", "own.setting"] });
  expect(results).toMatchObject([
    { outcome: "pass", detail: "AB" },
    { outcome: "fail", detail: expect.stringMatching(/needs the motion level/) },
  ]);
});

test.for([
  [() => defineCommand({ ...declared, effect: undefined }), /needs an effect/],
  [() => defineCommand({ ...declared, effect: "read" }), /effect must be/],
  [() => defineCommand({ ...declared, opcode: 256 }), /opcode must be/],
  [() => defineCommand({ ...declared, length: 8 }), /8 bytes, and allocation ends at byte 8/],
  [() => defineCommand({ ...declared, fields: { first: u16(0) } }), /first overlaps the opcode/],
  [() => defineCommand({ ...declared, serviceAction: 1, fields: { low: bit(1, 4) } }), /low overlaps/],
  [() => defineCommand({ ...declared, fields: { head: u8 } }), /head is not a field/],
  [() => defineCommand({ ...declared, replay: reply }), /no option "replay"/],
  [() => defineCommand({ ...declared, reply: { hours: u8(0) } }), /made with defineLayout/],
  [() => bits(0, 2, 5), /low bit must be a whole number from 0 to 2/],
  [() => u16(-1), /offset must be/],
  [() => readStatus.encode({ haed: 1 }), /no field "haed"; it has head, allocation/],
  [() => readStatus.encode({ head: 256 }), /head must be a whole number from 0 to 255/],
  [() => reply.encode({ worn: "false" }), /worn must be/],
  [() => reply.encode({ name: 12 }), /name takes text/],
  [() => reply.encode({ name: "é€" }), /name takes text/],
  [() => reply.encode({ id: bytes("01") }), /id takes 4 bytes/],
  [
    () =>
      createRig({ devices: { unit: { type: "disk" } } })
        .drive()
        .inject({ data: "00" }),
    /data must be/,
  ],
  [
    () =>
      createRig({ devices: { unit: { type: "disk" } } })
        .drive()
        .inject({ data: REPLY, transport: "timeout" }),
    /no data comes/,
  ],
])("a mistake in a table is named: %s", ([work, message]) => {
  expect(work).toThrow(message);
});

test("fields may overlap, but their values may not disagree", () => {
  const fields = { whole: u16(2), low: u8(3) };
  const table = defineLayout("status", 4, fields);
  const command = defineCommand({ name: "ASK", opcode: 0xe1, length: 6, effect: "none", fields });
  expect(table.decode(table.encode({ whole: 0x0102, low: 2 }))).toEqual({ whole: 0x0102, low: 2 });
  for (const { encode } of [table, command])
    expect(() => encode({ whole: 0xffff, low: 1 })).toThrow(/two fields overlap in byte 3/);
});
