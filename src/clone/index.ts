import { invalidArgument } from "../base/errors.js";
import { load } from "../base/load.js";
import type { AnyDevice } from "../devices/create.js";
import { Device } from "../devices/device.js";
import { callOptions, checkOptions, type CallOptions } from "../devices/options.js";
import type { DeviceDescription, DriveDescription, RigDescription } from "../simulator/description.js";

export interface CloneOptions extends CallOptions {
  /** Replace serial numbers, other identifiers and bar codes. */
  anonymize?: boolean;
}

export interface Clone {
  /** For `createRig`, or to be saved as JSON. */
  readonly rig: RigDescription;
  readonly notReproduced: string[];
}

/** Describes a rig that answers as these devices do. It only asks, and reads no medium. A changer's drives become its own. */
export async function clone(devices: readonly AnyDevice[], options: CloneOptions = {}): Promise<Clone> {
  checkOptions(options, { anonymize: "boolean" });
  // Tested in the condition itself, the elements would lose their type.
  const isList: boolean = Array.isArray(devices);
  if (!isList || devices.length === 0 || !devices.every((device) => device instanceof Device))
    throw invalidArgument("the devices are given as an array of at least one open device");
  const other = devices.find(({ kind }) => kind === "other");
  if (other) throw other.unit.error("UNSUPPORTED", "only drives and changers can be cloned");
  const [
    { describeBlockDevice, describeTape },
    { describeChanger },
    { anonymize },
    { describeMistake, findRigMistakes },
  ] = await Promise.all([
    load(() => import("./drives.js")),
    load(() => import("./changer.js")),
    load(() => import("./anonymize.js")),
    load(() => import("../simulator/validate.js")),
  ]);
  const notReproduced = [
    "every device: its timing, its mode subpages, and quirks that only moving or writing would show",
  ];
  const survey = {
    call: callOptions(options),
    note: ({ address }: AnyDevice, what: string) => void notReproduced.push(`${address}: ${what}`),
  };
  const drives: DriveDescription[] = [];
  const changers: DeviceDescription[] = [];
  for (const device of devices)
    if (device.kind === "tape") drives.push(await describeTape(device, survey));
    else if (device.kind === "disk" || device.kind === "optical")
      drives.push(await describeBlockDevice(device, survey));
  for (const device of devices)
    if (device.kind === "changer") changers.push(await describeChanger(device, drives, survey));
  const all = [...changers, ...drives];
  if (options.anonymize) anonymize(all);
  const named = all.map((device) => {
    const alike = all.filter(({ type }) => type === device.type);
    return [alike.length === 1 ? device.type : `${device.type}${alike.indexOf(device)}`, device] as const;
  });
  const rig = JSON.parse(JSON.stringify({ version: 1, devices: Object.fromEntries(named) })) as RigDescription;
  const [mistake] = findRigMistakes(rig);
  if (mistake)
    throw devices[0]?.unit.error(
      "UNSUPPORTED",
      `the simulator cannot be such a device: ${describeMistake(mistake)}`,
    ) as Error;
  return { rig, notReproduced };
}
