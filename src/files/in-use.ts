// The files that this process's simulated media are read from. No output of ours may go to one.
import { statSync } from "node:fs";
import { ScsiError } from "../base/errors.js";

const paths = new Set<string>();

export const noteImageInUse = (path: string): void => void paths.add(path);

function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}

export function refuseImageInUse(path: string): void {
  const identity = paths.size > 0 ? identityOf(path) : undefined;
  if (identity !== undefined && [...paths].some((each) => identityOf(each) === identity))
    throw new ScsiError(
      "DESTRUCTIVE_REFUSED",
      `refused, because ${path} is the image of a simulated medium; name another file`,
    );
}
