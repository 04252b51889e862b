import { ScsiError } from "../scsi/errors.js";
import type { Transport } from "../transport/transport.js";

/** The one place that decides whether a command that can destroy data may be sent. */
export async function permitDestructive(transport: Transport, allowedByCaller: boolean | undefined): Promise<void> {
  const nothingRealAtStake = transport.backend === "simulator" || transport.backend === "replay";
  if (!(allowedByCaller ?? nothingRealAtStake)) {
    throw new ScsiError(
      "DESTRUCTIVE_REFUSED",
      "refused, because it may destroy data; open with { destructive: true }, or pass --destructive",
    );
  }
  await transport.claim?.();
}
