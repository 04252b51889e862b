// Appends a file to a cartridge in a library, reads it back, and puts the cartridge away.
//   node examples/backup-and-restore.js [CHANGER DRIVE BARCODE FILE [RESTORED]]
import { createHash } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { devNull } from "node:os";
import { pipeline } from "node:stream/promises";
import { open } from "scsi-bridge";

const [
  changerAddress = "sim:library",
  driveAddress = "sim:library#drive0",
  barcode = "SIM001L8",
  file = import.meta.filename,
  restored = devNull,
] = process.argv.slice(2);

const hashing = (hash) =>
  async function* (chunks) {
    for await (const chunk of chunks) {
      hash.update(chunk);
      yield chunk;
    }
  };

const changer = await open(changerAddress, { kind: "changer" });
const tape = await open(driveAddress, { kind: "tape", destructive: true });
const drive = await changer.attachDrive(tape);
await changer.load(barcode, { drive });
try {
  const [written, read] = [createHash("sha256"), createHash("sha256")];

  await tape.spaceToEndOfData();
  const writer = tape.createWriteStream();
  await pipeline(createReadStream(file), hashing(written), writer);

  // Back over this file's filemark and the one before it. On the first file, that meets the beginning instead.
  const { event } = await tape.space(-2, "filemarks");
  if (event !== "beginningOfMedium") await tape.space(1, "filemarks");
  await pipeline(tape.createReadStream(), hashing(read), createWriteStream(restored));

  if (written.digest("hex") !== read.digest("hex")) throw new Error("what was read back differs");
  console.log(`${writer.bytesWritten} bytes backed up to ${barcode}, and read back with the same checksum`);
} finally {
  await changer.unload({ drive });
  await Promise.all([tape.close(), changer.close()]);
}
