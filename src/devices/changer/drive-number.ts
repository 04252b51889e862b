import type { Operation } from "../core/operation.js";

/** Which of a changer's drives a device is. `own` are the device's serial numbers, and `listed` the changer's, by drive. */
export function driveNumber(
  op: Operation,
  address: string,
  own: string[],
  listed: (string | undefined)[],
  named?: number,
): number {
  const numbers = (test: (serial: string | undefined) => boolean) =>
    listed.flatMap((serial, number) => (test(serial) ? [number] : []));
  const matching = numbers((serial) => serial !== undefined && own.includes(serial));
  if (named !== undefined) {
    // With two drives mixed up, a move would unlock and eject the other one's cartridge.
    if (matching.length === 0 || matching.includes(named)) return named;
    throw op.error(
      "INVALID_ARGUMENT",
      `by its serial number ${address} is drive ${matching.join(" or ")}, not drive ${named}`,
    );
  }
  // Where none matches, the drive can only be one whose serial number is not known.
  const [only, ...others] =
    matching.length > 0 ? matching : numbers((serial) => serial === undefined || own.length === 0);
  if (only !== undefined && others.length === 0) return only;
  const known = listed.map((serial) => serial ?? "unknown").join(", ");
  throw op.error(
    "INVALID_ARGUMENT",
    `cannot tell which drive ${address} (serial ${own[0] ?? "unknown"}) is, among ${known}; give its drive number`,
  );
}
