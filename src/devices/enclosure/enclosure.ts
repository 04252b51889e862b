import { invalidArgument, requireInteger, shown } from "../../base/errors.js";
import { withoutSecrets } from "../../base/text.js";
import type { Bay, EnclosureStatus } from "../../scsi/ses/status.js";
import type { SasDevice } from "../../transport/transport.js";
import { mixesRealAndSimulated } from "../changer/drive-number.js";
import { Device, OtherDevice, requireDevice } from "../device.js";
import { callOptions, checkOptions, type CallOptions } from "../options.js";
import { matchBay, readSasDevice } from "./bays.js";
import { readEnclosure, setLocate } from "./pages.js";

export interface EnclosureStatusOptions extends CallOptions {
  /** The open disks to look for in the bays. By default, those that the host knows, to which nothing is sent. */
  disks?: readonly Device[];
}

/** An SES enclosure. Its `kind` is `other`, so use `isEnclosure` to tell it from a printer. */
export class Enclosure extends OtherDevice {
  /** Its bays, fans, power supplies and temperatures. */
  async status(options: EnclosureStatusOptions = {}): Promise<EnclosureStatus> {
    const { disks } = checkOptions(options, { disks: "object" });
    if (disks !== undefined && !Array.isArray(disks)) throw invalidArgument("disks is an array of open devices");
    const call = callOptions(options);
    const known = options.disks
      ? await Promise.all(options.disks.map((disk) => this.sasDeviceOf(disk, call)))
      : ((await this.unit.transport.listSasDevices?.()) ?? []);
    const status = await this.unit.query(readEnclosure, call);
    const matches = known.map((disk) => ({ disk, ...matchBay(disk, [{ status }], known) }));
    const bays = status.bays.map((bay) => {
      const disk = matches.find((match) => "bay" in match && match.bay === bay)?.disk;
      return disk ? { ...bay, disk: { address: disk.address, serial: disk.serial } } : bay;
    });
    return { ...status, bays };
  }

  /** Rejects with UNSUPPORTED, and says why, unless the bay is certain. */
  async bayOf(disk: Device, options: CallOptions = {}): Promise<Bay> {
    return this.findBay(await this.sasDeviceOf(disk, checkOptions(options, {})), options);
  }

  /** Switches a bay's locate LED, and resolves once the enclosure reports it so. The LED stays so after `close`. */
  async locate(bay: number, options: CallOptions & { on?: boolean } = {}): Promise<Bay> {
    requireInteger("the bay", bay, 0);
    const needs = { access: "exclusive", medium: "any", options: { on: "boolean" } } as const;
    return this.unit.run(needs, options, (op) => setLocate(op, bay, options.on ?? true));
  }

  /** @internal */
  async sasDeviceOf(disk: Device, call: CallOptions): Promise<SasDevice> {
    requireDevice("an enclosure's search for a bay", disk);
    if (mixesRealAndSimulated(this, disk))
      throw this.unit.error("INVALID_ARGUMENT", `${disk.address} cannot be in it, since only one of the two is real`);
    return disk.unit.query(readSasDevice, call);
  }

  /** @internal Like `bayOf`, for a disk that may no longer answer. */
  async findBay(disk: SasDevice, call: CallOptions): Promise<Bay> {
    const match = matchBay(disk, [{ status: await this.unit.query(readEnclosure, call) }]);
    if ("bay" in match) return match.bay;
    throw this.unit.error("UNSUPPORTED", `the bay of ${disk.address} is not known, since ${match.why}`);
  }
}

export const isEnclosure = (device: unknown): device is Enclosure => device instanceof Enclosure;

/** `taker` is the option or the command that needs one. */
export function requireEnclosure(taker: string, device: unknown): Enclosure {
  if (isEnclosure(device)) return device;
  if (device instanceof Device)
    throw device.unit.error("WRONG_DEVICE_TYPE", `${taker} needs an enclosure, and this is none`);
  throw invalidArgument(`${taker} takes an open enclosure, not ${withoutSecrets(shown(device))}`);
}
