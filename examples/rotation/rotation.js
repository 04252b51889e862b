// The program under test: each night's data goes onto that night's cartridge.
import { Readable } from "node:stream";
import { backup } from "scsi-bridge";

/** Resolves with the job's manifest. Whatever happens, the cartridge ends in its slot. */
export async function nightlyBackup({ changer, tape }, cartridges, night, data) {
  const barcode = cartridges[night % cartridges.length];
  try {
    const job = { changer, cartridges: [barcode], overwrite: true, verify: true };
    return (await backup(tape, Readable.from([data]), job)).manifest;
  } catch (error) {
    if (error.reason === "cartridgeMissing") throw new Error(`put ${barcode} into the library`, { cause: error });
    if (error.reason === "mediumError") throw new Error(`replace ${barcode}: write error`, { cause: error });
    throw error;
  }
}
