import { hasCode } from "../../base/errors.js";
import { mayBeTooLong } from "../core/transfer-limit.js";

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
