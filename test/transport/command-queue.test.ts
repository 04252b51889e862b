// The queue over a stand-in for the addon. test/lab has it over the real one.
import { EventLoopBudget } from "../../src/transport/linux/event-loop-budget.js";
import { constants } from "node:os";
import { expect, test } from "vitest";
import { CommandQueue } from "../../src/transport/linux/command-queue.js";
import { Word } from "../../src/transport/linux/command-block.js";

const COMMAND = { cdb: new Uint8Array(6), timeoutMs: 1000 };

/** Its every command ends inside write(), with this result. */
function queueAnswering(result) {
  const channel = { commandBlock: new ArrayBuffer(512), start: () => 0, watch() {}, submitAndCollect: () => result };
  return {
    queue: new CommandQueue(channel, { depth: 16, threaded: false, budget: new EventLoopBudget() }),
    words: new Int32Array(channel.commandBlock),
  };
}

test.for([undefined, null])("with a dataIn of %s, dataOut goes out", (dataIn) => {
  const { queue, words } = queueAnswering(1);
  queue.execute({ ...COMMAND, dataIn, dataOut: new Uint8Array(512) });
  expect(words[Word.writes]).toBe(1);
});

test.for([
  ["answered", 1],
  ["refused", -constants.errno.ENODEV],
])("commands that are %s at once still yield to the event loop", async ([, result]) => {
  const { queue } = queueAnswering(result);
  let turned = false;
  setImmediate(() => (turned = true));
  for (let count = 0; count < 2000; count++) await Promise.resolve(queue.execute(COMMAND)).catch(() => {});
  expect(turned).toBe(true);
});
