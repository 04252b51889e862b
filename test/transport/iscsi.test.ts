import fc from "fast-check";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Readable } from "node:stream";
import { backup, discover, open } from "scsi-bridge";
import { createRig, ManualClock, serve } from "scsi-bridge/simulator";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { contractSuite } from "../contract/suite.js";
import { damage } from "../robustness/damage.js";
import { opened } from "../support/devices.js";
import { pdu } from "../support/iscsi.js";
import { cli } from "../support/processes.js";

const rig = createRig({
  devices: {
    disk: { type: "disk" },
    tape: { type: "tape" },
    library: { type: "library", cartridges: [{ barcode: "A00001L8" }] },
  },
});
const server = await serve(rig, { port: 0 });
afterAll(() => server.close());
const at = (lun, port = server.port) => `iscsi://127.0.0.1:${port}/${server.targetName}/${lun}`;

contractSuite("hardware", { disk: [at(0)], tape: [at(1)], changer: [at(2)] }, { motion: true, destructive: true });

/** Stands between us and the server. `bend` may change what the target sends. */
async function relay(bend = (chunk) => chunk, port = server.port) {
  const sockets = new Set();
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const front = createServer({ noDelay: true }, (client) => {
    const back = connect(port, "127.0.0.1");
    for (const socket of [client, back]) sockets.add(socket.on("error", () => {}));
    client
      .pipe(back)
      .on("data", (chunk) => client.write(bend(chunk)))
      .on("close", () => client.end());
  });
  await once(front.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => (cut(), void front.close()));
  return { port: front.address().port, cut };
}

test("discovery lists every LUN, and the guard applies", async () => {
  expect((await discover(`iscsi://127.0.0.1:${server.port}`)).devices.map(({ kind }) => kind)).toEqual([
    "disk",
    "tape",
    "changer",
    "tape",
  ]);
  await expect((await opened(at(0))).write(0, Buffer.alloc(512))).rejects.toMatchObject({
    code: "DESTRUCTIVE_REFUSED",
  });
});

test("a wrong target or LUN has its own error, which no fallback hides and no secret is in", async () => {
  await expect(open(at(9), { fallback: "sim:disk" })).rejects.toThrow(/no LUN 9/);
  const { code, stderr } = await cli([
    "info",
    `iscsi://me%hush@x@127.0.0.1:${server.port}/iqn.other/0`,
    "--fallback",
    "sim:disk",
    "--log-level",
    "trace",
  ]);
  expect([code, stderr.includes("no target iqn.other"), stderr.includes("hush")]).toEqual([3, true, false]);
});

test("a dropped connection leaves a write's outcome unknown, and the tape's position lost", async () => {
  let cutting = false;
  const { port, cut } = await relay((chunk) => (cutting ? (cut(), "") : chunk));
  const tape = await opened(at(1, port), { destructive: true });
  await tape.rewind();
  await tape.writeFilemarks();
  // The reply to the write is the one that is lost, not that to the check before it.
  tape.unit.runner.observers.add({ willSend: () => (cutting = true) });
  await expect(tape.writeFilemarks()).rejects.toMatchObject({ code: "TRANSPORT_FAILED" });
  tape.unit.runner.observers.clear();
  cutting = false;
  await expect(tape.writeFilemarks()).rejects.toMatchObject({ code: "POSITION_LOST" });
  await tape.spaceToEndOfData();
  expect((await tape.position()).file).toBe(2);
});

test("a timeout aborts the task, and the session goes on", async () => {
  const disk = await opened(at(0));
  await disk.capacity();
  rig.device("disk").inject({ match: "READ", transport: "timeout" });
  await expect(disk.read(0, 1, { timeoutMs: 50 })).rejects.toMatchObject({ code: "TIMEOUT" });
  expect((await disk.execute({ cdb: Buffer.alloc(6) })).status).toBe(0);
});

test("a target's broken PDUs end in an error of ours, and touch nothing beyond the buffer", async () => {
  let harm;
  const { port, cut } = await relay((chunk) => (harm ? harm(chunk) : chunk));
  const property = fc.asyncProperty(damage, async (each) => {
    harm = undefined;
    const [disk, memory] = [await open(at(0, port)), Buffer.alloc(64, 0xee)];
    harm = each;
    const timer = setTimeout(cut, 20);
    await disk
      .execute({ cdb: Buffer.from("120000002400", "hex"), dataIn: memory.subarray(0, 36) })
      .catch((error) => expect(error.name).toBe("ScsiError"));
    await disk.close().finally(() => clearTimeout(timer));
    expect(memory.subarray(36)).toEqual(Buffer.alloc(28, 0xee));
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

/** A portal that answers each request with what `reply` makes of its header and data. */
async function portal(reply) {
  const sockets = new Set();
  const front = createServer((socket) => {
    let held = Buffer.alloc(0);
    const size = () => (held.length < 48 ? Infinity : 48 + ((held.readUIntBE(5, 3) + 3) & ~3));
    sockets.add(socket.on("error", () => {}));
    socket.on("data", (chunk) => {
      for (held = Buffer.concat([held, chunk]); held.length >= size(); held = held.subarray(size()))
        socket.write(reply(held.subarray(0, 48), held.subarray(48, size())) ?? "");
    });
  });
  await once(front.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => (sockets.forEach((socket) => socket.destroy()), void front.close()));
  return front.address().port;
}

/** A response to this request, with room for more commands. */
const answerTo = (header, start, words, data) =>
  pdu(start, { 16: header.readUInt32BE(16), 28: 1, 32: 1000, ...words }, data);

/** A disk that lets anyone in. `reply` may answer a command in its place. */
const mockDisk = (reply) =>
  portal((header) => {
    const opcode = header[0] & 0x3f;
    if (opcode === 0x03) return answerTo(header, `23 ${header[1].toString(16)}`);
    if (opcode === 0x06) return answerTo(header, "26 80");
    const isInquiry = header[32] === 0x12;
    return reply(header) ?? answerTo(header, isInquiry ? "25 81" : "21 80", {}, Buffer.alloc(isInquiry ? 36 : 0));
  });

function fakeTimers(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => void vi.useRealTimers());
}

test("a silent portal has its own error after five seconds, which no fallback hides", async () => {
  let heard;
  const asked = new Promise((resolve) => (heard = resolve));
  const port = await portal(() => heard());
  fakeTimers("setTimeout", "clearTimeout");
  const outcome = open(at(0, port), { fallback: "sim:disk" }).catch((error) => error);
  await asked;
  await vi.advanceTimersByTimeAsync(5000);
  expect(await outcome).toMatchObject({ code: "TIMEOUT", message: expect.stringMatching(/portal did not answer/) });
});

test("NOPs keep a session alive through a long move, and find out a target that has gone", async () => {
  const clock = new ManualClock();
  const library = { type: "library", cartridges: [{ barcode: "A" }], timing: { move: 300_000 } };
  const slow = await serve(createRig({ devices: { library } }, { clock }), { port: 0 });
  onTestFinished(() => slow.close());
  let [heard, isGone] = [() => {}, false];
  const { port } = await relay((chunk) => (isGone ? "" : (chunk[0] === 0x20 && heard(), chunk)), slow.port);
  fakeTimers("setInterval", "clearInterval");
  const changer = await opened(at(0, port));
  const sleep = vi.spyOn(clock, "sleep");
  async function startMove(from, to) {
    const started = new Promise((resolve) =>
      sleep.mockImplementationOnce((ms) => (resolve(), ManualClock.prototype.sleep.call(clock, ms))),
    );
    const outcome = changer.move(from, to).catch((error) => error);
    await started;
    return { outcome };
  }
  const first = await startMove(1, 2);
  for (let ping = 0; ping < 30; ping++) {
    await new Promise((answered) => ((heard = answered), vi.advanceTimersByTime(10_000)));
    await clock.advance(10_000);
  }
  expect(await first.outcome).not.toBeInstanceOf(Error);
  const second = await startMove(2, 1);
  isGone = true;
  vi.advanceTimersByTime(130_000);
  isGone = false;
  await clock.advance(300_000);
  expect((await second.outcome).message).toMatch(/stopped answering.*outcome is unknown/);
});

test("a redirection is followed to any port, and one that leads nowhere is a failed login", async () => {
  const redirectTo = (port) =>
    portal((header) => answerTo(header, "23 00", { 36: "0101" }, Buffer.from(`TargetAddress=127.0.0.1:${port},1\0`)));
  let high;
  for (let port = 64_000; port < 64_050 && !high; port++) high = await serve(rig, { port }).catch(() => undefined);
  const address = at(0, await redirectTo(high.port));
  await open(address)
    .then((disk) => disk.close())
    .finally(() => high.close());
  await expect(open(address, { fallback: "sim:disk" })).rejects.toThrow(/login failed: it was redirected/);
});

test("a user may be an iqn, and no spelling of the credentials shows the secret", async () => {
  let said = "";
  const port = await portal((header, data) => {
    said += data;
    if (data.includes("CHAP_R")) return answerTo(header, "23 00", { 36: "0201" });
    const text = data.includes("CHAP_A") ? "CHAP_A=5\0CHAP_I=1\0CHAP_C=0x1234\0" : "AuthMethod=CHAP\0";
    return answerTo(header, "23 00", {}, Buffer.from(text));
  });
  const failure = (credentials, iscsi) =>
    open(at(0, port).replace("//", `//${credentials}@`), { iscsi }).catch((error) => error);
  expect((await failure("iqn.2026-01.example:me%8675309")).code).toBe("PERMISSION_DENIED");
  expect(said).toContain("CHAP_N=iqn.2026-01.example:me\0");
  for (const credentials of ["me@corp%8675309", "my self%8675309", "me%8675309\n", "me%a@8675309\n"])
    expect((await failure(credentials)).message, credentials).not.toContain("8675309");
  expect((await failure("me", { secret: 8675309 })).message).not.toContain("8675309");
});

test("a fixed session id ends no session with another LUN, and discovery and an empty variable do not fix it", async () => {
  const ids = [];
  const port = await portal(
    (header) => (ids.push(header.toString("hex", 8, 14)), answerTo(header, "23 00", { 36: "0203" })),
  );
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("SCSI_BRIDGE_ISCSI_SESSION", "5");
  for (const lun of [0, 0, 1, 256]) await open(at(lun, port)).catch(() => {});
  await discover(`iscsi://127.0.0.1:${port}`).catch(() => {});
  vi.stubEnv("SCSI_BRIDGE_ISCSI_SESSION", "");
  for (const lun of [0, 0]) await open(at(lun, port)).catch(() => {});
  expect([ids[0], ids.length, new Set(ids).size]).toEqual([ids[1], 7, 6]);
});

test("data that the target disowns is not counted, and a write that it did not fetch has not succeeded", async () => {
  const port = await mockDisk((header) =>
    header[32] === 0x28 ? answerTo(header, "25 83", { 44: 512 }, Buffer.alloc(1024)) : undefined,
  );
  const disk = await opened(at(0, port), { destructive: true });
  const [read, write] = ["28000000000000000200", "2a000000000000004000"].map((cdb) => Buffer.from(cdb, "hex"));
  expect.soft((await disk.execute({ cdb: read, dataIn: Buffer.alloc(1024) })).transferred).toBe(512);
  await expect(disk.execute({ cdb: write, dataOut: Buffer.alloc(32_768) })).rejects.toThrow(/had not all been sent/);
});

describe("two hosts", () => {
  test("a conflict names the holder, whom only a destructive call preempts", async () => {
    const [first, second, bold] = [
      await opened(at(1)),
      await opened(at(1)),
      await opened(at(1), { destructive: true }),
    ];
    await first.reservations.reserve("0xABC");
    await expect(backup(bold, Readable.from(["x"]), { append: true })).rejects.toThrow(/holder's key is 0xabc/);
    await expect(second.reservations.reserve(7n)).rejects.toThrow(/0xabc/);
    await expect(second.reservations.preempt(7n)).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
    await bold.reservations.preempt(7n);
    expect(await second.reservations.show()).toEqual({
      keys: ["0x7"],
      holder: { key: "0x7", type: "exclusive-access" },
    });
    await bold.reservations.release(7n);
    expect(await second.reservations.show()).toEqual({ keys: [] });
  });

  test("another host's RESERVE cannot be released", async () => {
    const [first, second] = [await opened(at(2)), await opened(at(2))];
    expect(await first.reservations.reserve()).toBe("legacy");
    await expect(second.reservations.release()).rejects.toMatchObject({ status: 0x18 });
    await first.reservations.release();
    expect((await second.testUnitReady()).ready).toBe(true);
  });
});
