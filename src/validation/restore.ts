import { mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { hasCode, messageOf } from "../base/errors.js";

/** What a run of blocks held before a check wrote to it. */
export interface OldBlocks {
  readonly first: number;
  readonly data: Uint8Array;
}

const ATTEMPTS = 4;

/** The folder is the user's alone, since the blocks may hold anything. */
async function save(areas: readonly OldBlocks[]): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), "scsi-bridge-blocks-"));
  for (const { first, data } of areas) await writeFile(join(folder, `${first}.bin`), data, { flush: true });
  return folder;
}

/** Repeats `restore` if it fails, as it does once for a unit attention. If it never works, the old bytes go to files. */
export async function restoreOrSave(
  areas: readonly OldBlocks[],
  blockSize: number,
  restore: () => Promise<void>,
): Promise<void> {
  let failure: unknown;
  for (let attempt = 0; attempt < ATTEMPTS && !hasCode(failure, "DEVICE_GONE"); attempt++) {
    try {
      return await restore();
    } catch (error) {
      failure = error;
    }
  }
  const where = await save(areas).then(
    (folder) => `are saved in ${folder}, each file named for its first block of ${blockSize} bytes`,
    (error: unknown) => `from block ${areas.map(({ first }) => first).join(", ")} are lost: ${messageOf(error)}`,
  );
  throw new Error(`${messageOf(failure)}; the old contents ${where}`, { cause: failure });
}
