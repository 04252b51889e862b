// Works a changer, a tape and a disk, and prints every result. Run with `record DIRECTORY` in the lab, and then with
// `replay DIRECTORY` anywhere, it has to print the same.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { open } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";

const [mode, directory] = process.argv.slice(2);
const trace = join(directory, "afternoon.jsonl");
const openOne = (name) =>
  mode === "record"
    ? open(`/run/lab/${name}`, { record: trace, destructive: true })
    : open(`replay:${trace}#/run/lab/${name}`);
const [changer, tape, disk] = [await openOne("changer"), await openOne("tape0"), await openOne("disk")];
const digest = (data) => createHash("sha256").update(data).digest("hex");
const failure = ({ code, sense }) => ({ code, sense });
const data = Buffer.from(Array.from({ length: 30_000 }, (_, index) => `${index}\n`).join(""));

const drive = await new ScsiDriver().attach(tape, { changer });
const results = [
  await changer.load("LAB002L6"),
  await changer.inventory(),
  await changer.load(3, { drive: 1 }).catch(failure),
];
await pipeline(Readable.from([data]), tape.createWriteStream({ blockSize: 65536 }));
await tape.rewind();
results.push(
  digest(await buffer(tape.createReadStream({ blockSize: 65536 }))) === digest(data),
  await tape.status(),
  (await drive.returnTapeDeviceInfo()).fields,
  await changer.unload(),
);
await pipeline(Readable.from([data]), disk.createWriteStream({ transferBytes: 8192 }));
results.push(digest(await disk.read(0, 400, { transferBytes: 4096 })));
await Promise.all([changer, tape, disk].map((device) => device.close()));
console.log(JSON.stringify(results, null, 1));
