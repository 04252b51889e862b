// Linux does not report every limit of an adapter. One that maps a page at a time carries less than it says.
import { hasCode, ScsiError } from "../../base/errors.js";
import { inquiry } from "../../scsi/spc/commands.js";
import { inquiryData } from "../../scsi/spc/inquiry.js";
import type { Transport } from "../../transport/transport.js";

const PAGE_BYTES = 4096;

/** Which of these Linux gives for a buffer that it cannot map depends on its version and on the node. */
const TOO_LONG: unknown[] = ["EINVAL", "EIO", "EREMOTEIO"];

export const mayBeTooLong = (error: unknown, bytes: number): boolean =>
  bytes > PAGE_BYTES && hasCode(error, "OS_ERROR") && TOO_LONG.includes(error.errno);

/**
 * How many of `most` bytes the system lets one command carry. It sends INQUIRY in buffers of several sizes. Undefined if
 * that does not tell, and on USB, where a bridge may hang on a buffer that is longer than the reply.
 */
export async function measureTransferLimit(
  transport: Pick<Transport, "execute" | "bus">,
  most: number,
): Promise<number | undefined> {
  if (transport.bus === "USB") return undefined;
  const cdb = inquiry.encode({}, inquiryData.length);
  const buffer = new Uint8Array(most);
  async function carries(bytes: number): Promise<boolean> {
    try {
      await transport.execute({ cdb, dataIn: buffer.subarray(0, bytes), timeoutMs: inquiry.timeout });
      return true;
    } catch (error) {
      if (mayBeTooLong(error, bytes)) return false;
      throw error;
    }
  }

  try {
    if (await carries(most)) return most;
    let [carried, refused] = [0, Math.ceil(most / PAGE_BYTES)];
    while (refused - carried > 1) {
      const pages = Math.floor((carried + refused) / 2);
      if (await carries(pages * PAGE_BYTES)) carried = pages;
      else refused = pages;
    }
    return carried * PAGE_BYTES;
  } catch (error) {
    if (error instanceof ScsiError) return undefined;
    throw error;
  }
}
