import { classifyCdb } from "../../scsi/catalog.js";
import { onlyFlushes } from "../../scsi/command.js";
import type { Command, Reply, Transport } from "../transport.js";
import type { PendingSense } from "./pending-sense.js";
import type { TapeDriver, Use } from "./tape-driver.js";

/** The part of a transport that shares a tape drive with st, the kernel's tape driver. */
export function besideTapeDriver(
  pending: PendingSense,
  driver: TapeDriver,
): Pick<Transport, "execute" | "holdTapeDriver"> {
  async function afterClaiming(command: Command, use: Use): Promise<Reply> {
    const isReady = pending.isEmpty && (await pending.collect(command.timeoutMs));
    if (pending.isEmpty) await driver.claim(use, isReady);
    return pending.execute(command);
  }

  /** The work has ended by now, so a failure here is not its failure. */
  async function release(): Promise<void> {
    if (await driver.release()) await driver.claim("move", await pending.collect());
  }

  return {
    execute(command) {
      const info = classifyCdb("tape", command.cdb);
      if (info.effect === "none") return pending.execute(command);
      const use = info.buffer === "fills" ? "write" : info.tapeMotion ? "move" : "setting";
      const isFree = onlyFlushes(info, command.cdb) || !driver.needsClaim(use);
      const sent = isFree ? pending.execute(command) : afterClaiming(command, use);
      return use === "move" ? sent.finally(() => driver.bufferEmptied()) : sent;
    },
    async holdTapeDriver() {
      await driver.hold(await pending.collect());
      return () => release().catch(() => undefined);
    },
  };
}
