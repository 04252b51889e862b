// Faults that the device does not report to the job. Each happens just before the job's command runs.
import { bytes } from "../support/bytes.js";

/** Sends commands as another program does, which takes the unit attentions that are waiting. */
async function asAnotherProgram(operator, work) {
  const transport = operator.transport();
  const send = (cdb, data) => transport.execute({ cdb: bytes(cdb), timeoutMs: 1000, ...data });
  const dataIn = new Uint8Array(36);
  await send("12 00 00 00 24 00", { dataIn });
  const takeAttentions = async () => {
    while (((await send("00 00 00 00 00 00")).sense?.[2] ?? 0) % 16 === 6);
  };
  await work({ send, takeAttentions, isTape: dataIn[0] === 1 });
  await transport.close();
}

/** On any other kind of device the command just runs. */
const onTape = (work) =>
  Object.assign(
    async (_, run, operator, scene) => {
      await asAnotherProgram(operator, async ({ send, takeAttentions, isTape }) => {
        if (!isTape) return;
        await takeAttentions();
        await work(send, scene, operator);
        await takeAttentions();
      });
      return run();
    },
    { movesTape: true },
  );

const [UNLOAD, LOAD] = ["1b 00 00 00 00 00", "1b 00 00 00 01 00"];

export const SILENT_FAULTS = {
  "a reset whose unit attention is taken": Object.assign(
    async (_, run, operator) => {
      operator.reset();
      await asAnotherProgram(operator, ({ takeAttentions }) => takeAttentions());
      return run();
    },
    { movesTape: true },
  ),
  "another program's rewind": onTape((send) => send("01 00 00 00 00 00")),
  "another program's unload": onTape(async (send, scene, operator) => {
    const { status } = await send(UNLOAD);
    // The judge has to read the tape.
    if (status === 0)
      scene.repair = () => asAnotherProgram(operator, (other) => other.takeAttentions().then(() => other.send(LOAD)));
  }),
  "another program's unload and load": onTape(async (send) => (await send(UNLOAD)).status === 0 && send(LOAD)),
  "another program's write": onTape(async (send, scene) => {
    const followsData = ((await send("11 00 00 00 01 00")).sense?.[2] ?? 0) % 16 !== 8;
    if (followsData) await send("11 00 ff ff ff 00");
    await send("0a 00 00 00 02 00", { dataOut: Buffer.from("zz") });
    scene.foreignWrite = true;
    scene.unpreventable ||= followsData;
  }),
  "a buffered record dropped": Object.assign(
    onTape(async (send, scene) => {
      if (!scene.buffered) return;
      await send("11 00 ff ff ff 00");
      await send("19 00 00 00 00 00");
    }),
    { movesTape: false },
  ),
  "GOOD, with no data written": ({ dataOut, cdb }, run) =>
    dataOut && [0x0a, 0x2a].includes(cdb[0]) ? { status: 0, transferred: 0 } : run(),
  "GOOD, with half the data": async ({ dataIn }, run) => {
    const reply = await run();
    if (!dataIn || reply.status !== 0) return reply;
    const transferred = reply.transferred >> 1;
    dataIn.fill(0, transferred);
    return { ...reply, transferred };
  },
};
