// MappedQueue over a stand-in for the addon. test/lab has them over the real one.
import { constants } from "node:os";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { expect, test } from "vitest";
import { MappedQueue } from "../../src/transport/linux/mapped-queue.js";
import { Word } from "../../src/transport/linux/command-block.js";

const { EAGAIN, EIO, ENODEV, EPERM } = constants.errno;

function setUp(depth) {
  const [ids, sent, removed, onMain, ended] = [[], [], [], [], []];
  const [posted, fetched] = [[], []];
  const words = new Int32Array(128);
  const set = {
    commandBlock: words.buffer,
    add: (id, _, length) => (ids.push(id), new ArrayBuffer(length)),
    remove: (id) => removed.push(ids.indexOf(id)),
    submit() {
      const buffer = ids.indexOf(words[Word.id]);
      posted[buffer] = words.slice();
      sent.push(buffer);
      return 0;
    },
    collect() {
      if (fetched.length === 0) return -EAGAIN;
      const { buffer, sendErrno = 0, collectErrno = 0 } = fetched.shift();
      words.set(posted[buffer]);
      Object.assign(words, { [Word.sendErrno]: sendErrno, [Word.collectErrno]: collectErrno });
      return ids[buffer];
    },
    watch: (on) => (set.isWatched = on),
    close() {},
  };
  const main = {
    isIdle: true,
    execute({ cdb }) {
      sent.push("main");
      main.isIdle = false;
      return new Promise((answer) => onMain.push({ cdb: [...cdb], answer }));
    },
    whenIdle: () => new Promise((idle) => (main.onIdle = idle)),
    close: async () => {},
  };
  function finishMain() {
    for (const { answer } of onMain) answer({ status: 0 });
    main.isIdle = true;
    main.onIdle?.();
    return yieldToEventLoop();
  }
  const queue = new MappedQueue(main, set, { depth, reopen: () => ({ descriptor: () => 3, close() {} }) });
  const lent = [0, 1, 2].map(() => queue.mapBuffer(512));
  const read = (name, dataIn = lent[name].bytes, cdb = new Uint8Array(10)) =>
    queue.execute({ cdb, dataIn, timeoutMs: 1000 }).then(
      () => ended.push(name),
      ({ code }) => ended.push(code),
    );
  const finish = (...replies) => (fetched.push(...replies), set.onReady(), yieldToEventLoop());
  return { queue, lent, set, sent, removed, onMain, ended, read, finish, finishMain };
}

test("one wake-up collects every finished command, and the device's depth holds over them all", async () => {
  const { set, sent, ended, read, finish } = setUp(2);
  [0, 1, 2].forEach((buffer) => read(buffer));
  expect(sent).toEqual([0, 1]);
  await finish({ buffer: 0 }, { buffer: 1 });
  expect([ended, sent, set.isWatched]).toEqual([[0, 1], [0, 1, 2], true]);
  await finish({ buffer: 2 });
  expect(set.isWatched).toBe(false);
});

test("mapped and other commands are never in flight together, and keep their order", async () => {
  const { sent, ended, read, finish, finishMain } = setUp(16);
  read("first", Buffer.alloc(512));
  [0, 1].forEach((buffer) => read(buffer));
  read("second", Buffer.alloc(512));
  read(2);
  expect(sent).toEqual(["main"]);
  await finishMain();
  await finish({ buffer: 1 });
  expect(sent).toEqual(["main", 0, 1]);
  await finish({ buffer: 0 });
  expect(sent).toEqual(["main", 0, 1, "main"]);
  await finishMain();
  await finish({ buffer: 2 });
  expect(ended).toEqual(["first", 1, 0, "second", 2]);
});

test("a command whose buffer goes while it waits is not sent", async () => {
  const { sent, ended, read, finish } = setUp(16);
  const data = new Uint8Array(512);
  read(0);
  read("main", data);
  structuredClone(data, { transfer: [data.buffer] });
  await finish({ buffer: 0 });
  expect([sent, ended]).toEqual([[0], [0, "BUFFER_LOST"]]);
});

test("a command that the kernel refuses on its mapped buffer takes the main queue, as it was first given", async () => {
  const { lent, onMain, ended, read, finish } = setUp(16);
  const cdb = Uint8Array.of(0x28, 0, 0, 0, 0, 9, 0, 0, 1, 0);
  read(0, lent[0].bytes, cdb);
  cdb.fill(0x2a);
  await finish({ buffer: 0, sendErrno: EPERM });
  expect([ended, onMain.map((each) => each.cdb)]).toEqual([[], [[0x28, 0, 0, 0, 0, 9, 0, 0, 1, 0]]]);
});

test("refused commands keep their places, and their mapped buffers are not tried again", async () => {
  const { lent, sent, onMain, read, finish } = setUp(16);
  [0, 1].forEach((buffer) => read(buffer, lent[buffer].bytes, Uint8Array.of(buffer)));
  read("main", Buffer.alloc(512), Uint8Array.of(2));
  await finish({ buffer: 0, sendErrno: EPERM });
  await finish({ buffer: 1, sendErrno: EPERM });
  read(0, lent[0].bytes, Uint8Array.of(3));
  expect([sent.slice(0, 3), onMain.flatMap(({ cdb }) => cdb)]).toEqual([
    [0, 1, "main"],
    [0, 1, 2, 3],
  ]);
});

test("a command waits for its mapped buffer to be free", async () => {
  const { sent, read, finish } = setUp(16);
  [1, 1].forEach((buffer) => read(buffer));
  expect(sent).toEqual([1]);
  await finish({ buffer: 1 });
  expect(sent).toEqual([1, 1]);
});

test.for([
  ["DEVICE_GONE", ENODEV],
  ["TRANSPORT_FAILED", EIO],
])("a mapped buffer whose command ends in %s is not used again", async ([code, collectErrno]) => {
  const { sent, removed, ended, read, finish } = setUp(16);
  read(0);
  await finish({ buffer: 0, collectErrno });
  read(0);
  expect([ended, removed, sent]).toEqual([[code], [0], [0, "main"]]);
});

test("releasing and closing wait for the command that is running", async () => {
  const { queue, lent, removed, ended, read, finish } = setUp(16);
  read(0);
  lent[0].release(false);
  const closed = queue.close().then(() => ended.push("closed"));
  await yieldToEventLoop();
  expect(removed).toEqual([]);
  await Promise.all([finish({ buffer: 0 }), closed]);
  expect([ended, removed]).toEqual([
    [0, "closed"],
    [0, 1, 2],
  ]);
});
