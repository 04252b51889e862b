import { fdatasync } from "node:fs";
import { promisify } from "node:util";
import { writeAll } from "../../files/draft.js";
import { cannotWrite } from "../../files/replace-file.js";

/** Where `disk read` and `tape read` put their data. Either `finish` succeeds, or `abandon` is called. */
export interface Destination {
  /** Once this has returned or resolved, the chunk may be used again. */
  write(chunk: Uint8Array): void | Promise<void>;
  /** Resolves once the data is on stable storage. */
  finish(): Promise<void>;
  /** Keeps what has been written, and says where if that is not the place that was named. */
  abandon(): Promise<string | undefined>;
}

const WRITEBACK_BYTES = 32 * 2 ** 20;

async function syncData(fd: number): Promise<void> {
  await promisify(fdatasync)(fd).catch((error: NodeJS.ErrnoException) => {
    // Character devices and some file systems have nothing to sync.
    if (error.code !== "EINVAL" && error.code !== "ENOTSUP") throw error;
  });
}

/** Writes to a descriptor, and syncs in the background so that little is left to wait for at the end. */
export class SyncingWriter {
  #unsynced = 0;
  #syncing?: Promise<void>;
  /** The kernel reports a failed writeback only once. */
  #failure?: Error;

  constructor(private readonly fd: number) {}

  /** It blocks, which is quicker than the thread pool. The device's commands run on meanwhile. */
  write(chunk: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    writeAll(this.fd, chunk);
    if ((this.#unsynced += chunk.length) < WRITEBACK_BYTES || this.#syncing) return;
    this.#unsynced = 0;
    this.#syncing = syncData(this.fd)
      .catch((error: Error) => void (this.#failure = error))
      .finally(() => (this.#syncing = undefined));
  }

  async sync(): Promise<void> {
    await this.#syncing;
    if (this.#failure) throw this.#failure;
    await syncData(this.fd);
  }
}

/** Writes straight into what `fd` has open. `close` is called once, after the sync. */
export function inPlace(fd: number, close: () => void | Promise<void> = () => undefined): Destination {
  const writer = new SyncingWriter(fd);
  let ending: Promise<void> | undefined;
  const end = () => (ending ??= writer.sync().finally(close));
  return {
    write: (chunk) => writer.write(chunk),
    finish: end,
    // The first failure is the one to report.
    abandon: () =>
      end().then(
        () => undefined,
        () => undefined,
      ),
  };
}

/** The reader of stdout has seen enough, as `head` does. That ends the command, and needs no message. */
export class StdoutClosed extends Error {}

/** A socket whose reader left data unread gives ECONNRESET. */
export const readerHasLeft = (error: unknown): boolean =>
  ["EPIPE", "ECONNRESET"].includes((error as NodeJS.ErrnoException | undefined)?.code ?? "");

export const writeStdout = (data: string | Uint8Array): Promise<void> =>
  new Promise<void>((done, fail) => process.stdout.write(data, (error) => (error ? fail(error) : done()))).catch(
    (error: unknown) => {
      throw readerHasLeft(error) ? new StdoutClosed() : cannotWrite("stdout", error);
    },
  );
