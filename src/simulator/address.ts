import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { invalidArgument, ScsiError } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { noteInUse } from "../files/in-use.js";
import type { Transport } from "../transport/transport.js";
import { buildRig, storeFor } from "./create.js";
import type { DeviceDescription, RigDescription } from "./description.js";
import { mediumNamed, requireMediumOrText } from "./images/recognize.js";
import { readRigFile } from "./rig-file.js";
import type { Rig } from "./rig.js";
import { connect } from "./transport.js";

const cartridges = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, index) => ({ barcode: `${prefix}${String(index + 1).padStart(3, "0")}L8` }));

/** What `sim:disk` and the like stand for. */
export const BUILT_IN_DEVICES: Readonly<Record<string, DeviceDescription>> = {
  disk: { type: "disk", defects: { primary: [4096, 4097, 4098, 70000], grown: [123456] } },
  tape: { type: "tape", barcode: "SIM000L8" },
  cdrom: { type: "cdrom" },
  worm: { type: "worm" },
  mo: { type: "mo" },
  library: { type: "library", drives: 2, slots: 8, mailSlots: 2, cartridges: cartridges("SIM", 4) },
  autoloader: { type: "autoloader", slots: 8, cartridges: cartridges("MAG", 4) },
};

/** Like hardware, the rig behind an address outlasts any one handle on it. */
const rigs = new Map<string, Rig>();

export function splitAddress(address: string): { source: string; name?: string } {
  const [, source, name] = /^sim:(.*?)(?:#([^#/]*))?$/s.exec(address) ?? [];
  if (source === undefined)
    throw invalidArgument(`"${address}" is not the address of a simulated device, which starts with sim:`);
  return { source, name };
}

const builtInAt = (source: string) => (Object.hasOwn(BUILT_IN_DEVICES, source) ? BUILT_IN_DEVICES[source] : undefined);

/** What `sim:SOURCE` stands for. The paths of its images start from the source's directory. */
export function describeSource(source: string): RigDescription {
  const builtIn = builtInAt(source);
  if (builtIn) return { devices: { [source]: builtIn } };
  if (!existsSync(source)) {
    const reason = mediumNamed(source)
      ? "there is no such image"
      : `there is no such rig file, and no such built-in device; there are ${Object.keys(BUILT_IN_DEVICES).join(", ")}`;
    throw new ScsiError("DEVICE_NOT_FOUND", reason, { device: `sim:${source}` });
  }
  const type = requireMediumOrText(source);
  if (type) return { devices: { [type]: { type, image: basename(source) } } };
  noteInUse(source, "a rig file");
  return readRigFile(source);
}

/** The same for every spelling of one source. */
export const keyOfSource = (source: string): string => (builtInAt(source) ? source : resolve(source));

function build(source: string, state: string | undefined): Rig {
  const address = `sim:${source}`;
  const builtIn = builtInAt(source);
  if (builtIn) {
    const store = storeFor(source, state);
    // Stored state goes on with the device it began with, whatever a later release builds in.
    const device = store.transact(() => store.document(`description/${source}`, () => builtIn));
    return buildRig({ devices: { [source]: device } }, address, store, {});
  }
  const description = describeSource(source);
  // By its name alone, so that the state survives a move of the checkout.
  return buildRig(description, address, storeFor(`file-${basename(source)}`, state), { state }, dirname(source));
}

/** The rig that a `sim:` address stands for in this process, so that a test can play the operator. */
export function rigAt(address: string, options: { state?: string } = {}): Rig {
  const { state } = requireKnownOptions(options, { state: "string" });
  const { source } = splitAddress(address);
  const key = JSON.stringify([keyOfSource(source), state && resolve(state)]);
  const rig = rigs.get(key) ?? build(source, state);
  rigs.set(key, rig);
  rig.onClose = () => void (rigs.get(key) === rig && rigs.delete(key));
  return rig;
}

export function openSimulated(
  address: string,
  { state, exclusive }: { state?: string; exclusive?: boolean },
): Transport {
  return connect(rigAt(address, { state }).device(splitAddress(address).name).target, address, exclusive);
}

/** Throws unless the address names a simulated device, whether that is plugged in or not. */
export function requireSimulated(address: string, state: string | undefined): void {
  rigAt(address, { state }).device(splitAddress(address).name);
}
