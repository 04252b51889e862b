import { ScsiError } from "../scsi/errors.js";
import type { Transport } from "../transport/transport.js";
import { BUILT_IN_DEVICES } from "./builtins.js";
import { buildRig } from "./create.js";
import type { Rig } from "./rig.js";
import { connect } from "./transport.js";

/** Like hardware, the rig behind an address outlasts any one handle on it. */
const rigs = new Map<string, Rig>();

function splitAddress(address: string): { source: string; name?: string } {
  const [, source = "", name] = /^sim:(.*?)(?:#([^#/]*))?$/s.exec(address) ?? [];
  return { source, name };
}

/** The rig that a `sim:` address stands for in this process, so that a test can play the operator. */
export function rigAt(address: string): Rig {
  const { source } = splitAddress(address);
  let rig = rigs.get(source);
  if (rig) return rig;
  const builtIn = Object.hasOwn(BUILT_IN_DEVICES, source) ? BUILT_IN_DEVICES[source] : undefined;
  if (!builtIn)
    throw new ScsiError(
      "DEVICE_NOT_FOUND",
      `no such simulated device; there are ${Object.keys(BUILT_IN_DEVICES).join(", ")}`,
      { device: address },
    );
  rigs.set(source, (rig = buildRig({ devices: { [source]: builtIn } }, `sim:${source}`, {})));
  return rig;
}

export function openSimulated(address: string): Transport {
  return connect(rigAt(address).device(splitAddress(address).name).target, address);
}
