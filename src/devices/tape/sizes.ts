import { hasCode, requireInteger } from "../../base/errors.js";
import type { Operation } from "../core/operation.js";
import { mayBeTooLong } from "../core/transfer-limit.js";
import type { TapeSettings } from "./settings.js";

export const STANDARD_BLOCK_SIZE = 256 * 1024;

/** For an error about a record of `length` bytes, which is more than the adapter carries. */
export function adapterRemedy(op: Operation, length: number): string | undefined {
  const { maxRecordBytes, learned, transport } = op.runner;
  if (length <= maxRecordBytes) return undefined;
  // The transport's remedy raises only the limit that the transport knows.
  return (learned.transferLimit === undefined && transport.limitRemedy) || "use an adapter that carries more";
}

export function requireRecordFits(op: Operation, length: number, limit: number): void {
  if (length <= limit) return;
  const remedy = adapterRemedy(op, length);
  throw op.error(
    "INVALID_ARGUMENT",
    `a record of ${length} bytes is more than the ${limit} that the drive and adapter take, and a record is never split; use a smaller block size${remedy ? `, or ${remedy}` : ""}`,
  );
}

export interface Sizes {
  /** The drive's block size, or 0 for variable records. */
  readonly fixed: number;
  /** The longest record there can be. */
  readonly limit: number;
  /** What one command should carry. */
  readonly bytes: number;
}

export async function transferSizes(
  op: Operation,
  settings: TapeSettings,
  asked: number | undefined,
  standard: number,
): Promise<Sizes> {
  const fixed = await settings.blockSize(op);
  const limit = await settings.longestRecord(op);
  const refuse = (why: string) => op.error("INVALID_ARGUMENT", why);
  if (asked !== undefined) requireInteger("blockSize", asked, 1);
  const sure = op.maxTransferBytes;
  if (fixed === 0) return { fixed, limit, bytes: Math.min(asked ?? Math.min(standard, sure), limit) };
  if (fixed > limit)
    throw refuse(
      `the drive's block size, ${fixed}, is more than the ${limit} bytes that the adapter carries; set a smaller one, or ${adapterRemedy(op, fixed) ?? "0"}`,
    );
  if (asked !== undefined && asked % fixed !== 0) {
    throw refuse(
      `the drive is set to fixed blocks of ${fixed} bytes, and ${asked} is not a multiple; set its block size to 0 for variable blocks`,
    );
  }
  const bytes = Math.min(asked ?? standard, sure);
  return { fixed, limit, bytes: Math.max(fixed, bytes - (bytes % fixed)) };
}

/** sg's default reserved buffer. A refusal of this much is not about the size. */
const LEAST_BYTES = 32 * 1024;

const wasNotSent = (error: unknown, bytes: number) =>
  mayBeTooLong(error, bytes) || (hasCode(error, "OS_ERROR") && error.errno === "ENOMEM");

/** What a handle has learned about how much a READ should ask for. */
export class ReadLength {
  /** The drive has given a short record without ILI, so it would also cut a long one without saying so. */
  omitsIncorrectLength = false;
  #most = Infinity;

  /** A long record may show that the system sends more than was last asked for. */
  wasSent(bytes: number): void {
    this.#most = Math.max(this.#most, bytes);
  }

  /** Runs a READ that does not need all of `bytes`. It asks for less while the system refuses to send it. */
  async upTo<T>(bytes: number, least: number, read: (bytes: number) => Promise<T>): Promise<T> {
    for (let length = Math.max(least, Math.min(bytes, this.#most)); ;) {
      try {
        const result = await read(length);
        if (length < bytes) this.#most = length;
        return result;
      } catch (error) {
        if (!wasNotSent(error, length) || length <= Math.max(least, LEAST_BYTES)) throw error;
        length = Math.max(least, 2 ** (Math.ceil(Math.log2(length)) - 1));
      }
    }
  }
}
