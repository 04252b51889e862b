// The target at the level of PDUs. Real initiators judge it in test/judges and test/lab.
import { expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { initiator, isReady, pdu, target } from "../support/iscsi.js";
import { cliJson } from "../support/processes.js";

test("login settles on the least of the protocol", async () => {
  const { server } = await target();
  const { login } = await initiator(server, {
    HeaderDigest: "CRC32C,None",
    InitialR2T: "No",
    MaxBurstLength: 16776192,
    ErrorRecoveryLevel: 2,
    "X-vendor": 1,
  });
  expect([
    login.header.toString("hex", 0, 2),
    login.header.readUInt16BE(36),
    login.header.toString("hex", 8, 14),
    login.header.readUInt16BE(14) > 0,
  ]).toEqual(["2387", 0, "800000000001", true]);
  expect(String(login.data).split("\0")).toEqual([
    "HeaderDigest=None",
    "InitialR2T=Yes",
    "MaxBurstLength=1048576",
    "ErrorRecoveryLevel=0",
    "X-vendor=NotUnderstood",
    "TargetPortalGroupTag=1",
    "MaxRecvDataSegmentLength=262144",
    "",
  ]);
});

test.each([
  [{ TargetName: "iqn.other" }, 0x0203],
  [{ AuthMethod: "CHAP" }, 0x0201],
  [{ DataDigest: "CRC32C" }, 0x0200],
])("a login with %o is refused", async (keys, status) => {
  const { login, closed } = await initiator((await target()).server, keys);
  expect(login.header.readUInt16BE(36)).toBe(status);
  await closed;
});

test("data goes out by R2T and comes back in segments, and a tape's commands keep their order", async () => {
  const session = await initiator((await target()).server, { MaxBurstLength: 1024, MaxRecvDataSegmentLength: 512 });
  const record = pattern(2000);
  session.command(1, "a0", 2000, "0a 00 0007d0 00", record.subarray(0, 500));
  session.command(1, "80", 0, "01");
  session.command(1, "c0", 3000, "08 00 000bb8 00");
  for (const [offset, length] of [
    [500, 1024],
    [1524, 476],
  ]) {
    const { header } = await session.receive();
    expect([header[0], header.readUInt32BE(40), header.readUInt32BE(44)]).toEqual([0x31, offset, length]);
    session.send(
      "05 80",
      { 16: 100, 20: header.readUInt32BE(20), 40: offset },
      record.subarray(offset, offset + length),
    );
  }
  const replies = [];
  while (replies.length < 7) replies.push(await session.receive());
  expect(replies.map(({ header }) => header.toString("hex", 0, 4))).toEqual([
    "21800000",
    "21800000",
    "25000000",
    "25800000",
    "25000000",
    "25800000",
    "21820002",
  ]);
  expect(Buffer.concat(replies.slice(2, 6).map(({ data }) => data))).toEqual(record);
  expect([replies[6].header.readUInt32BE(44), replies[6].data.toString("hex", 0, 9)]).toEqual([
    1000,
    "0012f00020000003e8",
  ]);
});

test("a command that hangs is aborted, a ping is echoed, and a logout ends the session and its lock", async () => {
  const { rig, server } = await target();
  const session = await initiator(server);
  rig.device("disk").inject({ transport: "timeout" });
  session.command(0, "80", 0, "00");
  session.send("40 80", { 16: 7, 20: 0xffffffff }, Buffer.from("ping"));
  expect(String((await session.receive()).data)).toBe("ping");
  session.send("42 81", { 16: 8, 20: 100 });
  expect((await session.receive()).header.toString("hex", 0, 3)).toBe("228000");
  session.command(0, "80", 0, "1e 00 00 00 01");
  await session.receive();
  expect(() => rig.drive("disk").remove()).toThrow(/locked/);
  session.send("46 80", { 16: 9 });
  expect((await session.receive()).opcode).toBe(0x26);
  await session.closed;
  rig.drive("disk").remove();
});

test("a LUN that is not there says so", async () => {
  const session = await initiator((await target()).server);
  session.command(7, "c0", 36, "12 00 00 0024");
  expect((await session.receive()).data[0]).toBe(0x7f);
  await session.receive();
  session.command(7, "80", 0, "00");
  expect((await session.receive()).data[14]).toBe(0x25);
});

test.each([
  ["a command before login", null, pdu("01 80")],
  ["bytes that are no PDU", null, Buffer.from("GET / HTTP/1.1\r\n".repeat(4))],
  ["login text that is not key=value", null, pdu("43 87", {}, Buffer.from("hello"))],
  [
    "a segment length of 0",
    null,
    pdu("43 87", {}, Buffer.from("InitiatorName=a\0SessionType=Discovery\0MaxRecvDataSegmentLength=0\0")),
  ],
  ["an oversized segment", {}, pdu("01 a0", { 4: "00ffffff" })],
  ["an oversized write", {}, pdu("01 a0", { 20: 0xffffffff, 32: "2a" })],
  ["an unknown opcode", {}, pdu("1c 80")],
  ["a command out of sequence", {}, pdu("01 80", { 24: 999 })],
  [
    "data that was not asked for",
    {},
    Buffer.concat([
      pdu("01 a0", { 20: 512, 32: "2a 00 00000000 00 0001" }),
      pdu("05 80", { 40: 4096 }, Buffer.alloc(512)),
    ]),
  ],
  ["a command in a discovery session", { SessionType: "Discovery" }, pdu("01 80")],
])("%s closes that connection and no other", async (_, keys, message) => {
  const { server } = await target();
  const [bystander, offender] = [await initiator(server), await initiator(server, keys)];
  offender.socket.write(message);
  await offender.closed;
  expect([await isReady(bystander), await isReady(await initiator(server))]).toEqual([true, true]);
});

test("only loopback is listened on, and only simulated devices are served", async () => {
  const { server } = await target();
  expect(server.units.map(({ url }) => url)).toEqual(
    [0, 1].map((lun) => `iscsi://127.0.0.1:${server.port}/${server.targetName}/${lun}`),
  );
  expect(await cliJson("serve /dev/sg0")).toMatchObject({
    code: 2,
    json: { error: { message: expect.stringContaining("only simulated") } },
  });
  expect(await cliJson(`serve sim:disk --port ${server.port}`)).toMatchObject({
    code: 3,
    json: { error: { errno: "EADDRINUSE" } },
  });
});
