import { requireInteger, ScsiError } from "../base/errors.js";
import { hours, MAX_TIMEOUT_MS, minutes } from "../base/time.js";
import { DeviceType, deviceTypeName, kindOf, type DeviceKind, type Identity } from "../scsi/spc/inquiry.js";
import type { Transport } from "../transport/transport.js";
import { Disk } from "./block/disk.js";
import { Optical } from "./block/optical.js";
import { BLOCK_HOOKS, BlockState } from "./block/state.js";
import { Changer } from "./changer/changer.js";
import type { Operation } from "./core/operation.js";
import type { HandleSettings } from "./core/runner.js";
import { UnitState } from "./core/unit-state.js";
import { Unit, type UnitType } from "./core/unit.js";
import { OtherDevice } from "./device.js";
import { Enclosure } from "./enclosure/enclosure.js";
import { readInquiry } from "./pages.js";
import { TAPE_HOOKS } from "./tape/hooks.js";
import { TapeState } from "./tape/state.js";
import { Tape } from "./tape/tape.js";

/** Tell them apart by `kind`. */
export type AnyDevice = Disk | Tape | Optical | Changer | OtherDevice;

export interface DeviceSettings extends Omit<HandleSettings, "readyTimeoutMs"> {
  readonly kind?: DeviceKind;
  readonly readyTimeoutMs?: number;
}

const classes = { disk: Disk, tape: Tape, optical: Optical, changer: Changer, other: OtherDevice };

/** A new LTO-9 cartridge calibrates for up to two hours, and a library may be taking an inventory. */
const READY_TIMEOUTS: Record<DeviceKind, number> = {
  disk: minutes(5),
  optical: minutes(5),
  other: minutes(5),
  tape: hours(2.5),
  changer: hours(1),
};

function unitTypeOf(kind: DeviceKind): UnitType {
  if (kind === "tape") return { newState: () => new TapeState(kind), hooks: TAPE_HOOKS };
  if (kind === "disk" || kind === "optical") return { newState: () => new BlockState(kind), hooks: BLOCK_HOOKS };
  return { newState: () => new UnitState(kind) };
}

async function identify(op: Operation): Promise<Identity> {
  const { type, vendor, product, revision, qualifier } = await readInquiry(op);
  if (qualifier !== 0) throw op.error("DEVICE_NOT_FOUND", "the target has no device at this logical unit");
  return { type, vendor, product, revision };
}

/** Gives a transport the class that fits it. The transport is closed if that fails. */
export async function createDevice(transport: Transport, settings: DeviceSettings): Promise<AnyDevice> {
  try {
    if (settings.timeoutMs !== undefined) requireInteger("timeoutMs", settings.timeoutMs, 1, MAX_TIMEOUT_MS);
    if (settings.readyTimeoutMs !== undefined) requireInteger("readyTimeoutMs", settings.readyTimeoutMs, 0);
    const probe = new Unit(transport, { ...settings, readyTimeoutMs: 0 });
    const identity = transport.identity ?? (await probe.query(identify));
    const own = kindOf(identity.type);
    const { kind = own } = settings;
    if (kind !== own && !(kind === "changer" && (await probe.query(readInquiry)).attachedChanger)) {
      const name = `${identity.vendor} ${identity.product}`;
      throw new ScsiError(
        "WRONG_DEVICE_TYPE",
        `this needs a device of type ${kind}, and ${name} is of type ${deviceTypeName(identity.type)}`,
        { device: settings.address },
      );
    }
    if (settings.capacity && kind !== "disk" && kind !== "optical")
      throw new ScsiError("INVALID_ARGUMENT", "a capacity can be given only for a disk or an optical drive", {
        device: settings.address,
      });
    const { readyTimeoutMs = READY_TIMEOUTS[kind] } = settings;
    const unit = new Unit(transport, { ...settings, readyTimeoutMs }, unitTypeOf(own));
    Object.assign(unit.runner.learned, probe.runner.learned);
    unit.state.identity.learned(identity);
    return new (identity.type === DeviceType.Enclosure && kind === "other" ? Enclosure : classes[kind])(unit, identity);
  } catch (error) {
    // The first failure is the one to report.
    await Promise.allSettled([transport.close()]);
    throw error;
  }
}
