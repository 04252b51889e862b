import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { invalidArgument, ScsiError } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { realClock, type Clock } from "./clock.js";
import type { DeviceDescription, RigDescription } from "./description.js";
import { Rig } from "./rig.js";
import { FileStore } from "./state/file-store.js";
import { MemoryStore, type Store } from "./state/store.js";
import { describeMistake, findRigMistakes } from "./validate.js";

export interface RigOptions {
  /** A `ManualClock`, say. Without one, motion is instant unless the description asks for real time. */
  clock?: Clock;
  /** A directory in which the rig and its media are kept, and shared with other processes. */
  state?: string;
}

/** Settings that no stored state depends on, and so may change from one run to the next. */
const BEHAVIOUR = new Set([
  "vendor",
  "product",
  "revision",
  "serial",
  "quirks",
  "timing",
  "maxTransferBytes",
  "maxTransferBlocks",
  "defectFormats",
  "bus",
  "sasAddress",
  "bays",
  "fans",
  "supplies",
  "transport",
  "lacks",
  "inquiry",
  "vpd",
  "logPages",
  "rotationRate",
]);

const structureOf = (device: DeviceDescription): unknown =>
  JSON.parse(JSON.stringify(device, (key, value: unknown) => (BEHAVIOUR.has(key) ? undefined : value)));

/** State is kept as differences from the description, so it makes sense only with the description it began with. */
function requireSameRig({ devices }: RigDescription, store: Store, address: string, directory: string): void {
  store.transact(() => {
    for (const [name, device] of Object.entries(devices)) {
      if (isDeepStrictEqual(structureOf(store.document(`description/${name}`, () => device)), structureOf(device)))
        continue;
      const reason = `the state in ${directory} was made with another description of "${name}"; put that back, or use another directory`;
      throw new ScsiError("INVALID_FILE", reason, { device: address });
    }
  });
}

export function storeFor(key: string, directory: string | undefined): Store {
  if (directory === "") throw invalidArgument("the state's directory has an empty name");
  return directory === undefined ? new MemoryStore() : new FileStore(resolve(directory, `${key}.state`));
}

export function buildRig(
  description: RigDescription,
  address: string,
  store: Store,
  { clock, state }: RigOptions,
  directory = ".",
): Rig {
  if (state !== undefined) requireSameRig(description, store, address, state);
  return new Rig(
    description,
    address,
    store,
    resolve(directory),
    clock ?? (description.clock === "real" ? realClock : undefined),
  );
}

export function checkedCopy(description: RigDescription): RigDescription {
  const mistakes = findRigMistakes(description);
  if (mistakes.length > 0) throw invalidArgument(mistakes.map(describeMistake).join("; "));
  return structuredClone(description);
}

/** A rig of its own, which no address leads to. */
export function createRig(description: RigDescription, options: RigOptions = {}): Rig {
  requireKnownOptions(options, { clock: "object", state: "string" });
  return buildRig(checkedCopy(description), "sim:rig", storeFor("rig", options.state), options);
}
