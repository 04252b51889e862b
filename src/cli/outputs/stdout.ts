import { cannotWrite } from "../../files/replace-file.js";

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
