// Asynchronous messages (RFC 7143, 11.9), from a scripted target whose PDUs are built from the RFC's offsets.
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { openIscsi } from "../../src/transport/iscsi/transport.js";
import { bytes } from "../support/bytes.js";
import { pdu } from "../support/iscsi.js";

const [NOP_OUT, COMMAND, LOGIN, TEXT, DATA_OUT, LOGOUT] = [0x00, 0x01, 0x03, 0x04, 0x05, 0x06];
const NEXUS_LOST = "06/29/07";
/** The target answers this command only when the test says so. */
const HELD = "1b0000000100";
const fixed = (key, asc, ascq) => `7000${key}000000000a00000000${asc}${ascq}00000000`;

async function scripted({ afterLogin } = {}) {
  const heard = [];
  let [socket, statSN, cmdSN] = [undefined, 0, 1];
  const numbered = (start, words, data) => pdu(start, { 24: statSN++, 28: cmdSN, 32: cmdSN + 100, ...words }, data);
  const answer = ({ header }, start, words, data) =>
    socket.write(numbered(start, { 16: header.readUInt32BE(16), ...words }, data));
  /** `fields` are bytes 36 to 43: the event, the vendor's code and the three parameters. */
  const message = (fields, sense, lun = "0001") =>
    numbered("32 80", { 8: lun, 16: 0xffffffff, 36: fields }, sense && bytes(`0012${sense}`));
  function receive(request) {
    const { opcode, header } = request;
    heard.push(request);
    if (opcode === COMMAND) cmdSN++;
    if (opcode === LOGIN) {
      socket.cork();
      answer(request, `23 ${header[1].toString(16)}`);
      if (header[1] === 0x87 && afterLogin) socket.write(message(...afterLogin));
      socket.uncork();
    } else if (opcode === LOGOUT) answer(request, "26 80");
    else if (opcode === COMMAND && ![0x1b, 0x2a].includes(header[32])) answer(request, "21 80");
  }
  const server = createServer({ noDelay: true }, (accepted) => {
    [socket, statSN, cmdSN] = [accepted.on("error", () => {}), 0x7ffffffa, 1];
    let held = Buffer.alloc(0);
    const size = () => (held.length < 48 ? Infinity : 48 + ((held.readUIntBE(5, 3) + 3) & ~3));
    accepted.on("data", (chunk) => {
      for (held = Buffer.concat([held, chunk]); held.length >= size(); held = held.subarray(size())) {
        const data = held.subarray(48, 48 + held.readUIntBE(5, 3));
        receive({ opcode: held[0] & 0x3f, header: held.subarray(0, 48), data });
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const transport = await openIscsi(`iscsi://127.0.0.1:${server.address().port}/iqn.2026-12.invalid:t/1`, {});
  onTestFinished(() => (socket.destroy(), transport.close().finally(() => server.close())));
  heard.length = 0;
  const all = (opcode) => heard.filter((request) => request.opcode === opcode);
  const nth = (opcode, index = 0) => vi.waitUntil(() => all(opcode)[index], { interval: 2, timeout: 5000 });
  return {
    all,
    nth,
    answer,
    drop: () => socket.destroy(),
    statSN: () => statSN,
    /** Resolves once the initiator has read the message, which its answer to a ping shows. */
    async send(...args) {
      const pings = all(NOP_OUT).length;
      this.post(...args);
      socket.write(pdu("20 80", { 16: 0xffffffff, 20: 7, 24: statSN, 28: cmdSN, 32: cmdSN }));
      await nth(NOP_OUT, pings);
    },
    post: (...args) => socket.write(message(...args)),
    /** Resolves with "good", or with the sense key and codes. */
    async run(cdb = "000000000000", more = {}) {
      const { status, sense } = await transport.execute({ cdb: bytes(cdb), timeoutMs: 5000, ...more });
      if (status === 0) return "good";
      const codes = [2, 12, 13].map((at) => sense[at].toString(16).padStart(2, "0")).join("/");
      return sense[0] === 0x71 ? `deferred ${codes}` : codes;
    },
  };
}

test.each([
  ["a unit attention", fixed("06", "2a", "09"), "06/2a/09"],
  ["a notice", fixed("01", "5d", "00"), "06/5d/00"],
  ["an error", fixed("03", "0c", "00"), "deferred 03/0c/00"],
])("%s in an event takes the place of the next command but INQUIRY, once", async (_, sense, reported) => {
  const target = await scripted();
  await target.send("00", sense);
  expect([await target.run("120000000000"), await target.run(), await target.run()]).toEqual([
    "good",
    reported,
    "good",
  ]);
  expect(target.all(COMMAND).map(({ header }) => header[32])).toEqual([0x12, 0x00]);
});

test("an event right behind the login response is kept", async () => {
  const target = await scripted({ afterLogin: ["00", fixed("06", "28", "00")] });
  expect([await target.run(), await target.run()]).toEqual(["06/28/00", "good"]);
});

test("events of a vendor, another LUN or another connection only advance StatSN", async () => {
  const target = await scripted();
  for (const event of [["ff 42"], ["00", fixed("06", "28", "00"), "0002"], ["02 00 0009 0000"], ["80"]]) {
    await target.send(...event);
    const expected = target.statSN();
    expect(await target.run()).toBe("good");
    expect(target.all(COMMAND).at(-1).header.readUInt32BE(28)).toBe(expected);
  }
  expect(target.all(LOGIN)).toEqual([]);
});

test("a logout request lets running commands finish, and later ones go to a new session", async () => {
  const target = await scripted();
  const running = target.run(HELD);
  const request = await target.nth(COMMAND);
  await target.send("00", fixed("06", "2a", "09"));
  await target.send("01 00 0000 0000 003c");
  const later = target.run();
  await target.send("ff");
  expect([target.all(COMMAND).length, target.all(LOGOUT).length]).toEqual([1, 0]);
  target.answer(request, "21 80");
  expect([await running, await later, await target.run(), await target.run()]).toEqual([
    "good",
    "06/2a/09",
    NEXUS_LOST,
    "good",
  ]);
  expect(target.all(LOGOUT).map(({ header }) => header.toString("hex", 0, 2))).toEqual(["4680"]);
});

test("a command that outlasts the time for a logout has an unknown outcome, and is not sent again", async () => {
  const target = await scripted();
  const running = target.run(HELD);
  await target.nth(COMMAND);
  target.post("01 00 0000 0000 0000");
  await expect(running).rejects.toThrow(/logged out.*outcome is unknown/);
  expect([await target.run(), await target.run()]).toEqual([NEXUS_LOST, "good"]);
  expect(target.all(COMMAND).filter(({ header }) => header[32] === 0x1b)).toHaveLength(1);
});

test.each(["02", "03"])("after event %s there is no login before Time2Wait has passed", async (event) => {
  const target = await scripted();
  const running = target.run(HELD);
  await target.nth(COMMAND);
  await target.send(`${event} 00 0000 003c 0000`);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  onTestFinished(() => void vi.useRealTimers());
  target.drop();
  await expect(running).rejects.toThrow(/outcome is unknown/);
  await expect(target.run()).rejects.toThrow(/allows no new one for 60 s/);
  const patient = target.run(undefined, { timeoutMs: 100_000 });
  await vi.advanceTimersByTimeAsync(59_999);
  expect([vi.getTimerCount(), target.all(LOGIN)]).toEqual([1, []]);
  vi.advanceTimersByTime(1);
  expect(await patient).toBe(NEXUS_LOST);
});

test("a request to negotiate is answered, and the target's new segment length holds", async () => {
  const target = await scripted();
  target.post("04 00 0000 0000 000a");
  const first = await target.nth(TEXT);
  expect([first.header.toString("hex", 0, 2), first.header.readUInt32BE(20), first.data.length]).toEqual([
    "4480",
    0xffffffff,
    0,
  ]);
  target.answer(first, "24 00", { 20: 9 }, Buffer.from("MaxRecvDataSegmentLength=512\0X-a.b=1\0"));
  const second = await target.nth(TEXT, 1);
  expect([second.header.readUInt32BE(20), String(second.data)]).toEqual([9, "X-a.b=NotUnderstood\0"]);
  target.answer(second, "24 80", { 20: 0xffffffff });
  await target.send("ff");
  const written = target.run("2a000000000000000300", { dataOut: Buffer.alloc(1536) });
  const command = await target.nth(COMMAND);
  target.answer(command, "31 80", { 20: 1, 40: 512, 44: 1024 });
  await target.nth(DATA_OUT, 1);
  target.answer(command, "21 80");
  expect(await written).toBe("good");
  expect([command, ...target.all(DATA_OUT)].map(({ data }) => data.length)).toEqual([512, 512, 512]);
});
