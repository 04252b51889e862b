// Damaged disks for the tests, the judge and the benchmark of rescue.
import { open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";

const run = (lba, blocks) => Array.from({ length: blocks }, (_, index) => lba + index);

/** 64 MiB. */
export const BLOCKS = 131072;

export const DAMAGE = {
  run: [...run(40000, 2048), 100000],
  bands: run(0, 12).flatMap((band) => run(5000 + band * 10007, 40 + 7 * band)),
  scattered: run(0, 100).map((index) => 700 + index * 1291),
};

/** What a drive does to the information field of fixed sense data. */
export const ADDRESSES = {
  right: () => undefined,
  absent: (sense) => sense.writeUInt8(0x70, 0),
  wrong: (sense) => sense.writeUInt32BE(sense.readUInt32BE(3) + 5, 3),
  "the command's": (sense, cdb) => sense.writeUInt32BE(cdb.readUInt32BE(2), 3),
};

/** Every block holds its own number. */
export function numbered(blocks, blockSize = 512) {
  const data = Buffer.alloc(blocks * blockSize, 0xa5);
  for (let lba = 0; lba < blocks; lba++) data.writeUInt32BE(lba, lba * blockSize);
  return data;
}

/** A simulated disk with this data and these bad blocks, whose `reads.failed` counts the reads that it fails. */
export async function damagedDisk(data, bad, address = "right") {
  const operator = createRig({ devices: { disk: { type: "disk", blocks: data.length / 512 } } }).device("disk");
  const { execute, close, backend, maxTransferBytes } = operator.transport();
  const reads = { failed: 0 };
  const isBad = new Set(bad);
  async function failing(command) {
    const cdb = Buffer.from(command.cdb);
    if (cdb[0] !== 0x28) return execute(command);
    const [lba, blocks] = [cdb.readUInt32BE(2), cdb.readUInt16BE(7)];
    const first = run(lba, blocks).find((block) => isBad.has(block));
    if (first === undefined) {
      command.dataIn.set(data.subarray(lba * 512, (lba + blocks) * 512));
      return { status: 0, transferred: blocks * 512 };
    }
    reads.failed++;
    const sense = Buffer.from("f00003000000000a00000000110000000000", "hex");
    sense.writeUInt32BE(first, 3);
    ADDRESSES[address](sense, cdb);
    return { status: 2, transferred: 0, sense };
  }
  return { disk: await open({ execute: failing, close, backend, maxTransferBytes }), reads };
}
