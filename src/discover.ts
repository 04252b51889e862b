import { invalidArgument, ScsiError } from "./base/errors.js";
import { load } from "./base/load.js";
import { createLogger } from "./base/logger.js";
import { withoutSecrets } from "./base/text.js";
import { Unit } from "./devices/core/unit.js";
import { open } from "./open.js";
import { optional } from "./scsi/refusals.js";
import { reportLuns } from "./scsi/spc/commands.js";
import type { DeviceKind, Identity } from "./scsi/spc/inquiry.js";
import { decodeLuns } from "./scsi/spc/luns.js";
import type { IscsiOptions } from "./transport/iscsi/address.js";

export interface RemoteDevice extends Identity {
  /** Without its secret. */
  readonly address: string;
  readonly target: string;
  readonly lun: number;
  readonly kind: DeviceKind;
  readonly serial?: string;
}

export interface Discovery {
  readonly devices: RemoteDevice[];
  /** The targets and LUNs that were named and could not be asked. */
  readonly refused: { readonly address: string; readonly reason: string }[];
}

/** Lists the devices behind an iSCSI portal, such as `iscsi://host`. Every target is asked through that portal. */
export async function discover(portal: string, options: IscsiOptions = {}): Promise<Discovery> {
  const [{ parseAddress }, { listTargets }, { openDestination }] = await Promise.all([
    load(() => import("./transport/iscsi/address.js")),
    load(() => import("./transport/iscsi/login.js")),
    load(() => import("./transport/iscsi/transport.js")),
  ]);
  const destination = parseAddress(portal, options);
  if (destination.target !== undefined) throw invalidArgument("a portal's address ends before the iqn");
  const base = withoutSecrets(portal).replace(/\/$/, "");
  const found: Discovery = { devices: [], refused: [] };
  const noting = (address: string) => (error: unknown) => {
    if (!(error instanceof ScsiError)) throw error;
    found.refused.push({ address, reason: error.message });
    return [];
  };

  async function lunsOf(target: string): Promise<number[]> {
    const address = `${base}/${target}`;
    const transport = await openDestination({ ...destination, target }, address);
    const unit = new Unit(transport, { address, logger: createLogger(), readyTimeoutMs: 0 });
    const luns = await unit.query((op) => op.fetch(reportLuns, {}, 8192, decodeLuns)).finally(() => transport.close());
    return luns.flatMap(({ lun }) => lun ?? []);
  }

  async function ask(target: string, lun: number): Promise<void> {
    const address = `${base}/${target}/${lun}`;
    const device = await open(await openDestination({ ...destination, target, lun }, address));
    const serial = await optional(device.serialNumber()).finally(() => device.close());
    found.devices.push({ address, target, lun, kind: device.kind, ...device.identity, serial });
  }

  const targets = await listTargets(destination).catch((error: unknown) =>
    Promise.reject((error as ScsiError).with({ device: base })),
  );
  for (const target of targets)
    for (const lun of await lunsOf(target).catch(noting(`${base}/${target}`)))
      await ask(target, lun).catch(noting(`${base}/${target}/${lun}`));
  return found;
}
