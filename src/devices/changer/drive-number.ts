import type { Operation } from "../core/operation.js";
import type { Device } from "../device.js";

const NOT_HARDWARE = { simulator: "simulated", replay: "replayed" } as const;

/** Undefined for a custom transport, which may lead to hardware or to a simulator. */
const describeBackend = ({ backend }: Device) =>
  backend === "custom" ? undefined : backend === "hardware" ? "real" : NOT_HARDWARE[backend];

/** Whether one is hardware and the other is known not to be. */
export function mixesRealAndSimulated(one: Device, other: Device): boolean {
  const both = [describeBackend(one), describeBackend(other)];
  return both.includes("real") && both.some((each) => each !== undefined && each !== "real");
}

/** Otherwise the changer would move a cartridge while the drive that really holds it is neither flushed nor unloaded. */
export function requireSameBackend(changer: Device, drive: Device): void {
  if (mixesRealAndSimulated(changer, drive))
    throw changer.unit.error(
      "INVALID_ARGUMENT",
      `this changer is ${describeBackend(changer)} and the drive ${drive.address} is ${describeBackend(drive)}, so it cannot be one of its drives`,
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
