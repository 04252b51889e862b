import { sameBytes } from "../base/bytes.js";
import { requireInteger } from "../base/errors.js";
import { Tape } from "../devices/tape/tape.js";
import type { TapeWriteResult } from "../devices/tape/writer.js";
import type { Attachment } from "./attachment.js";
import { VerifyMode } from "./buffers.js";
import type { IORequest } from "./structures.js";

export type Moved = Pick<IORequest, "transferred" | "event" | "residue" | "position">;

type Operation = (tape: Tape, request: IORequest, attachment: Attachment) => Promise<Partial<Moved> | void>;

const warning = ({ earlyWarning }: TapeWriteResult): Partial<Moved> => (earlyWarning ? { event: "earlyWarning" } : {});

const read: Operation = async (tape, { buffer, signal }) => {
  const { data, event } = await tape.read({ blockSize: buffer.length, signal });
  buffer.set(data);
  if (data.length === 0) return { event: event === "filemark" ? event : "endOfData" };
  // Fixed blocks and the filemark after them come together. The mark is left for the next request to meet.
  if (event === "filemark") await tape.space(-1, "filemarks");
  return { transferred: data.length };
};

const write: Operation = async (tape, { buffer, signal }, { verifyMode }) => {
  const result = await tape.write(buffer, { signal });
  if (verifyMode !== VerifyMode.Off) {
    await tape.space(
      -buffer.length / ((await tape.unit.query((op) => tape.drive.settings.blockSize(op))) || buffer.length),
      "blocks",
    );
    const { data } = await tape.read({ blockSize: buffer.length });
    if (!sameBytes(data, buffer))
      throw tape.unit.error("MISCOMPARE", "the record read back differs from the one written");
  }
  return { transferred: buffer.length, ...warning(result) };
};

/** Done with single marks, since most drives no longer have the SPACE code for it. */
const spaceConsecutiveFilemarks: Operation = async (tape, { count = 1, signal }) => {
  const direction = Math.sign(requireInteger("count", count, -Number.MAX_SAFE_INTEGER));
  for (let run = 0; run < Math.abs(count);) {
    const { event } = await tape.space(direction, run === 0 ? "filemarks" : "blocks", { signal });
    if (event !== undefined && event !== "filemark") return { event };
    run = run === 0 || event === "filemark" ? run + 1 : 0;
  }
};

const OPERATIONS: Record<IORequest["operation"], Operation> = {
  read,
  write,
  writeFilemarks: async (tape, { count, signal }) => warning(await tape.writeFilemarks(count, { signal })),
  writeSetmarks: async (tape, { count, signal }) =>
    warning(await tape.writeFilemarks(count, { signal, setmarks: true })),
  spaceBlocks: (tape, { count = 1, signal }) => tape.space(count, "blocks", { signal }),
  spaceFilemarks: (tape, { count = 1, signal }) => tape.space(count, "filemarks", { signal }),
  spaceSetmarks: (tape, { count = 1, signal }) => tape.space(count, "setmarks", { signal }),
  spaceConsecutiveFilemarks,
  spaceToEndOfData: (tape, { signal }) => tape.spaceToEndOfData({ signal }),
  rewind: (tape, { signal }) => tape.rewind({ signal }),
  locate: (tape, { sector, partition, signal }) => tape.locate({ block: sector, partition }, { signal }),
  position: async (tape, { signal }) => ({ position: await tape.position({ signal }) }),
  erase: (tape, { signal }) => tape.erase({ signal }),
};

export const isOperation = (name: string): boolean => Object.hasOwn(OPERATIONS, name);

export async function onTape(attachment: Attachment, request: IORequest): Promise<Moved> {
  return { transferred: 0, ...(await OPERATIONS[request.operation](attachment.tape, request, attachment)) };
}
