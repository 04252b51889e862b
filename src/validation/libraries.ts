// Drives that are validated together with their changer.
import { messageOf } from "../base/errors.js";
import type { Changer } from "../devices/changer/changer.js";
import { mixesRealAndSimulated } from "../devices/changer/drive-number.js";
import type { Inventory } from "../devices/changer/inventory.js";
import type { Mark } from "../devices/core/mark.js";
import type { AnyDevice } from "../devices/create.js";
import { readSerials } from "../devices/pages.js";
import { settle } from "../devices/readiness.js";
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

interface Staging {
  /** Why the drive's destructive checks are skipped. */
  readonly noWriting?: string;
  /** From before the cartridge was identified. */
  readonly mark?: Mark;
  readonly putBack?: () => Promise<unknown>;
}

/** The unit attentions that are waiting are taken first, since they concern earlier media. */
async function markMedium(device: AnyDevice, isSettled = false): Promise<Mark> {
  const { unit } = device;
  if (!isSettled) await unit.query(settle).catch(() => undefined);
  const mark = unit.mark();
  // Another program may take the unit attention of a swap, and then only the cartridge's memory shows it.
  if (device.kind === "tape") await unit.query((op) => device.drive.keepToCartridge(op)).catch(() => undefined);
  return mark;
}

async function stageInLoneDrive(device: AnyDevice, cartridge: string | undefined): Promise<Staging> {
  const mark = await markMedium(device);
  if (cartridge === undefined || device.kind !== "tape") return { mark };
  const memory = await device.cartridgeMemory().catch(() => []);
  if (memory.find(({ id }) => id === AttributeId.Barcode)?.value === cartridge) return { mark };
  return { noWriting: `the cartridge in the drive is not known to be ${cartridge}; name its changer too` };
}

/** Ensures that a drive in a library is written only when it holds the cartridge that the user named. */
async function stage({ device, location }: DeviceUnderTest, cartridge: string | undefined): Promise<Staging> {
  if (device.kind === "changer" || device.kind === "other") return {};
  if (!location) return stageInLoneDrive(device, cartridge);
  if (cartridge === undefined) return { noWriting: "in a library, only a cartridge named with --cartridge is written" };
  const { changer, drive, certain } = location;
  if (drive === undefined) return { noWriting: "the changer does not say which of its drives this is" };
  const noWriting = `the drive holds a cartridge that is not known to be ${cartridge}`;
  const inDrive = ({ drives }: Inventory) => drives.find(({ number }) => number === drive);
  const look = () => changer.inventory({ serials: false });
  let putBack: Staging["putBack"];
  try {
    let mark = await markMedium(device);
    const inventory = await look();
    const held = inDrive(inventory);
    if (held?.full && held.barcode === cartridge && certain) return { mark };
    // A drive that was empty and is ready after the move has shown that it is the one.
    if (held?.full || (await device.testUnitReady()).state !== "noMedium") return { noWriting };
    const home = [...inventory.slots, ...inventory.mailSlots].find(
      ({ full, barcode }) => full && barcode === cartridge,
    );
    if (!home) return { noWriting: `${cartridge} is in no slot of ${changer.address}` };
    await changer.attachDrive(device, { drive });
    putBack = async () => inDrive(await look())?.full && changer.unload(home.number, { drive });
    await changer.load(cartridge, { drive });
    mark = await markMedium(device, true);
    const loaded = changer.unit.runner.decide("makesSureOfMedium", true) ? inDrive(await look()) : undefined;
    // Some changers cannot read a bar code inside a drive.
    return (loaded?.barcode ?? cartridge) === cartridge ? { mark, putBack } : { noWriting, putBack };
  } catch (error) {
    return { putBack, noWriting: `${cartridge} could not be loaded: ${messageOf(error)}` };
  }
}

const RETURN_CARTRIDGE: Omit<Check, "run"> = {
  id: "library.cartridge-returned",
  level: "motion",
  rule: "The cartridge that was loaded for the checks goes back to its slot.",
};

/**
 * Runs one device's checks. If they write, the cartridge is loaded first and put back afterwards, even after an
 * interruption, with the result in the report of `returner`. `work` is told if it may not write after all, and why.
 */
export async function withCartridge(
  dut: DeviceUnderTest,
  group: DeviceUnderTest[],
  { writes, cartridge, returner = dut }: { writes: boolean; cartridge?: string; returner?: DeviceUnderTest },
  work: (noWriting: string | undefined) => Promise<void>,
): Promise<void> {
  // Moving a cartridge sends commands to both the changer and its drives.
  const allowMotion = () => group.forEach(({ monitor }) => (monitor.level = "motion"));
  if (!writes) return work(undefined);
  allowMotion();
  const { noWriting, mark, putBack } = await stage(dut, cartridge);
  dut.medium = mark;
  try {
    await work(noWriting);
  } finally {
    dut.medium = undefined;
    if (dut.device.kind === "tape") dut.device.drive.takeAnyCartridge();
    allowMotion();
    // A failure here is the robot's, and the cartridge should come back all the same.
    const retry = (error: unknown) => Promise.resolve(putBack?.()).then(() => Promise.reject(error as Error));
    if (putBack) await returner.cleanUp(RETURN_CARTRIDGE, () => putBack().catch(retry));
  }
}

export async function settleAll(work: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(work)) if (outcome.status === "rejected") throw outcome.reason;
}
