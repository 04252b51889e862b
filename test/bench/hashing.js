// How near a job comes to the rate of a drive that takes 400 MB/s. Needs no lab.
import { Readable } from "node:stream";
import { Worker } from "node:worker_threads";
import { backup, open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { alternate, seconds } from "./measure.js";

const [RECORD, COUNT] = [Buffer.alloc(256 * 1024, 1), 16_384];
const ONE_BYTE = { cdb: Buffer.from("0a0000000100", "hex"), dataOut: Buffer.alloc(1) };

export async function* hashing() {
  // Timers are too coarse for a record's 0.66 ms, so a thread plays the drive.
  const script = `const { parentPort } = require("node:worker_threads");
    parentPort.on("message", (until) => { while (process.hrtime.bigint() < until); parentPort.postMessage(0); });`;
  const drive = new Worker(script, { eval: true });
  const take = ({ length }) =>
    new Promise((done) => {
      drive.once("message", () => done({ status: 0, transferred: length }));
      drive.postMessage(process.hrtime.bigint() + BigInt(length * 2.5));
    });
  const rate = (work) => async () => {
    const inner = createRig({ devices: { tape: { type: "tape" } } })
      .device()
      .transport();
    // The simulator gets one byte for each record, so that its position is right and it stores little.
    const write = (command) => Promise.all([take(command.dataOut), inner.execute({ ...command, ...ONE_BYTE })]);
    const execute = async (command) => (command.cdb[0] === 0x0a ? (await write(command))[0] : inner.execute(command));
    return (RECORD.length * COUNT) / 1e6 / (await seconds(() => work({ ...inner, execute })));
  };
  const job = async (transport) => backup(await open(transport), Readable.from(Array(COUNT).fill(RECORD)));
  async function bareLoop({ execute }) {
    const command = { cdb: Buffer.from("0a0004000000", "hex"), dataOut: RECORD, timeoutMs: 60_000 };
    for (let record = 0; record < COUNT; record++) await execute(command);
  }
  const [ours, theirs] = await alternate([rate(job), rate(bareLoop)], undefined, 1);
  await drive.terminate();
  yield { work: "a job, which hashes", ours, peer: "a bare loop of WRITEs", theirs, unit: "MB/s" };
}
