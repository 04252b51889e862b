// Drives that are validated together with their changer.
import { messageOf } from "../base/errors.js";
import type { Changer } from "../devices/changer/changer.js";
import { mixesRealAndSimulated } from "../devices/changer/drive-number.js";
import { readSerials } from "../devices/pages.js";
import { AttributeId } from "../scsi/spc/attributes.js";
import { DeviceType } from "../scsi/spc/inquiry.js";
import type { Check } from "./check.js";
import type { DeviceUnderTest, DriveLocation } from "./device-under-test.js";

const IN_LIBRARIES: number[] = [DeviceType.Tape, DeviceType.Worm, DeviceType.MagnetoOptical];

async function findLocation({ device }: DeviceUnderTest, changers: Changer[]): Promise<DriveLocation | undefined> {
  const own = await device.unit.query(readSerials).catch((): string[] => []);
  let possible: DriveLocation | undefined;
  for (const changer of changers) {
    const drives = (await changer.inventory().catch(() => undefined))?.drives;
    const match = drives?.find(({ serial }) => serial !== undefined && own.includes(serial));
    if (match && !mixesRealAndSimulated(changer, device) && device.kind !== "changer" && device.kind !== "other") {
      return { changer, drive: await changer.attachDrive(device, { drive: match.number }), certain: true };
    }
    const unknown = drives?.filter(({ serial }) => serial === undefined || own.length === 0);
    // A drive that may be in the library is treated as if it were.
    if (IN_LIBRARIES.includes(device.identity.type) && unknown?.length !== 0) {
      possible ??= { changer, drive: unknown?.length === 1 ? unknown[0]?.number : undefined, certain: false };
    }
  }
  return possible;
}

/** The groups can run side by side. Within one, a changer comes first and its drives follow. */
export async function groupByChanger(duts: DeviceUnderTest[]): Promise<DeviceUnderTest[][]> {
  const changers = duts.flatMap(({ device }) => (device.kind === "changer" ? [device] : []));
  for (const dut of duts)
    if (changers.length > 0 && dut.device.kind !== "changer") dut.location = await findLocation(dut, changers);
  return duts
    .filter(({ location }) => !location)
    .map((first) => [first, ...duts.filter(({ location }) => location?.changer === first.device)]);
}

/** What `stage` arranged. With `noWriting`, the drive's destructive checks are skipped for that reason. */
export interface Staging {
  readonly noWriting?: string;
  /** Run after the drive's checks, even after an interruption. */
  readonly putBack?: () => Promise<unknown>;
}

async function stageInLoneDrive({ device }: DeviceUnderTest, cartridge: string): Promise<Staging> {
  if (device.kind !== "tape") return {};
  const memory = await device.cartridgeMemory().catch(() => []);
  const barcode = memory.find(({ id }) => id === AttributeId.Barcode)?.value;
  return barcode === cartridge
    ? {}
    : { noWriting: `the cartridge in the drive is not known to be ${cartridge}; name its changer too` };
}

/** Ensures that a drive in a library is written only when it holds the cartridge that the user named. */
export async function stage(dut: DeviceUnderTest, cartridge: string | undefined): Promise<Staging> {
  const { device, location } = dut;
  if (!location) return cartridge === undefined ? {} : stageInLoneDrive(dut, cartridge);
  if (cartridge === undefined) return { noWriting: "in a library, only a cartridge named with --cartridge is written" };
  const { changer, drive, certain } = location;
  if (drive === undefined || device.kind === "changer" || device.kind === "other")
    return { noWriting: "the changer does not say which of its drives this is" };
  let putBack: Staging["putBack"];
  try {
    const { drives, slots, mailSlots } = await changer.inventory({ serials: false });
    const held = drives.find(({ number }) => number === drive);
    if (held?.full && held.barcode === cartridge && certain) return {};
    // A drive that was empty and is ready after the move has shown that it is the one.
    if (held?.full || (await device.testUnitReady()).state !== "noMedium")
      return { noWriting: `the drive holds a cartridge that is not known to be ${cartridge}` };
    const home = [...slots, ...mailSlots].find(({ full, barcode }) => full && barcode === cartridge);
    if (!home) return { noWriting: `${cartridge} is in no slot of ${changer.address}` };
    await changer.attachDrive(device, { drive });
    putBack = async () =>
      (await changer.inventory({ serials: false })).drives.find(({ number }) => number === drive)?.full &&
      changer.unload(home.number, { drive });
    await changer.load(cartridge, { drive });
    return { putBack };
  } catch (error) {
    return { putBack, noWriting: `${cartridge} could not be loaded: ${messageOf(error)}` };
  }
}

export const RETURN_CARTRIDGE: Omit<Check, "run"> = {
  id: "library.cartridge-returned",
  level: "motion",
  rule: "The cartridge that was loaded for the checks goes back to its slot.",
};
