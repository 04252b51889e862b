import type { Operation } from "../core/operation.js";
import type { Device } from "../device.js";

const UNREAL = { simulator: "simulated", replay: "replayed" } as const;

/** A custom transport may lead to either. */
const realityOf = ({ backend }: Device) =>
  backend === "custom" ? undefined : backend === "hardware" ? "real" : UNREAL[backend];

/** Whether one is hardware and the other is known not to be. */
export function areRealAndUnreal(one: Device, other: Device): boolean {
  const both = [realityOf(one), realityOf(other)];
  return both.includes("real") && both.some((each) => each !== undefined && each !== "real");
}

/** A robot would move a cartridge on the word of a drive that is not the one it serves. */
export function requireSameBackend(changer: Device, drive: Device): void {
  if (areRealAndUnreal(changer, drive))
    throw changer.unit.error(
      "INVALID_ARGUMENT",
      `this changer is ${realityOf(changer)} and the drive ${drive.address} is ${realityOf(drive)}, so it cannot be one of its drives`,
    );
}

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
