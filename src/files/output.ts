import { open, type FileHandle } from "node:fs/promises";
import { syncDirectoryOf } from "./draft.js";
import { lockFile } from "./in-use.js";
import { cannotWrite } from "./replace-file.js";
import { refuseStorageDevice } from "./storage-nodes.js";

export interface OutputFile {
  readonly handle: FileHandle;
  close(): Promise<void>;
}

/** Opens the file that a job's data goes to. No other job, of any process, can have a regular file until it is closed. */
export async function openOutput(path: string, flags: string | number): Promise<OutputFile> {
  refuseStorageDevice(path);
  const handle = await open(path, flags).catch((error: unknown) => {
    throw cannotWrite(path, error);
  });
  try {
    const node = await handle.stat({ bigint: true });
    if (!node.isFile()) return { handle, close: () => handle.close() };
    const lock = lockFile(path, node);
    syncDirectoryOf(path);
    const close = () => {
      // The lock goes first. Once a replaced file is closed, its inode number may be another file's.
      lock.release();
      return handle.close();
    };
    return { handle, close };
  } catch (error) {
    await handle.close();
    throw cannotWrite(path, error);
  }
}
