import { fstatSync } from "node:fs";
import { counted } from "../../base/text.js";
import { Draft, syncDirectoryOf } from "../../files/draft.js";
import { openOutput, type OutputFile } from "../../files/output.js";
import { regularFileAt } from "../../files/replace-file.js";
import type { Context } from "../context.js";
import { inPlace, SyncingWriter, type Destination } from "./destination.js";

/** The old file stays until the read has succeeded. The draft keeps what a failed read did get. */
function replacing(name: string, file: string, old: OutputFile, context: Context): Destination {
  const draft = new Draft(file, { suffix: "partial", mayCopy: true });
  if (!draft.isBesideTarget)
    context.note(
      `the directory of ${name} is not writable, so the data goes to ${draft.path} first; ` +
        `if there is no room for it there, set TMPDIR or empty ${name}`,
    );
  const writer = new SyncingWriter(draft.fd);
  let isRead = false;
  return {
    write: (chunk) => writer.write(chunk),
    async finish() {
      await writer.sync();
      isRead = true;
      draft.commit();
      draft.close();
      await old.close();
    },
    async abandon() {
      // The first failure is the one to report.
      await writer.sync().catch(() => undefined);
      await old.close();
      const { size } = fstatSync(draft.fd);
      if (size === 0) return void draft.discard();
      draft.close();
      syncDirectoryOf(draft.path);
      const kept = `${draft.path} has the ${isRead ? "whole" : "first"} ${counted(size, "byte")}`;
      return isRead ? kept : `${name} is unchanged, and ${kept}`;
    },
  };
}

/** For any name but that of a storage device. */
export async function openFile(name: string, context: Context): Promise<Destination> {
  // A file behind /dev/stdout keeps what the shell's redirection has left in it.
  const output = await openOutput(name, "a");
  const { handle } = output;
  const node = await handle.stat();
  const file = regularFileAt(name);
  if (file !== undefined && node.size > 0) return replacing(name, file, output, context);
  const destination = inPlace(handle.fd, () => output.close());
  if (!node.isFIFO() && !node.isSocket()) return destination;
  return {
    ...destination,
    // A pipe can keep a write waiting for long, and signals must be handled meanwhile.
    async write(chunk) {
      for (let done = 0; done < chunk.length;) done += (await handle.write(chunk, done)).bytesWritten;
    },
  };
}
