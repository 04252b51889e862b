import type { DraftOptions } from "../../files/draft.js";
import { replaceFile, requireReplaceable } from "../../files/replace-file.js";

/** Call it before the work, so that a name that cannot be written does not come to light after a night's soak. */
export const checkReportFile = (path: string): void => requireReplaceable(path, { mayCopy: true });

/** Returns a failure instead of throwing it, because the result still has to be printed. */
export function saveReport(path: string, contents: string | Uint8Array, options?: DraftOptions): unknown {
  try {
    replaceFile(path, contents, { mayCopy: true, ...options });
    return undefined;
  } catch (error) {
    return error;
  }
}
