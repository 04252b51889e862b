// The simulated devices of one bench. No address leads to them, so no other test shares them.
import { dirname } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Clock } from "../base/clock.js";
import { invalidArgument, shown } from "../base/errors.js";
import { withoutSecrets } from "../base/text.js";
import { kindOf } from "../scsi/spc/inquiry.js";
import { describeSource, keyOfSource, splitAddress } from "../simulator/address.js";
import { buildRig, checkedCopy } from "../simulator/create.js";
import type { RigDescription } from "../simulator/description.js";
import type { SimulatedDevice } from "../simulator/operator.js";
import type { Rig } from "../simulator/rig.js";
import { MemoryStore } from "../simulator/state/store.js";
import type { Member } from "./options.js";

const simulatedAs = ({ address, fallback }: Member) => (address?.startsWith("sim:") ? address : fallback);

export class BenchRigs {
  readonly #built: { key: unknown; rig: Rig }[] = [];
  /** Rigs share it where their names allow, so that a medium keeps its data on the way from one to another. */
  readonly #store = new MemoryStore();

  constructor(
    private readonly members: readonly Member[],
    private readonly clock: Clock | undefined,
  ) {}

  deviceFor(member: Member): SimulatedDevice {
    const { name } = member;
    const fallback = simulatedAs(member);
    if (fallback === undefined) throw invalidArgument(`the bench is simulated, and ${name} has no fallback`);
    if (typeof fallback === "object" && (fallback as unknown) !== null)
      return "devices" in fallback ? pick(this.#described(fallback), member) : this.#rigOf(member).device(name);
    if (typeof fallback !== "string" || !(fallback.startsWith("sim:") || /\.json(#[^#/]*)?$/i.test(fallback)))
      throw invalidArgument(
        `${name}: a fallback is a sim: address, a rig file or a description, not ${withoutSecrets(shown(fallback))}`,
      );
    const { source, name: unit } = splitAddress(fallback.replace(/^(sim:)?/, "sim:"));
    const changer = this.members.find((other) => other.name === source && typeof simulatedAs(other) === "object");
    if (changer && unit !== undefined) return this.#rigOf(changer).device(unit);
    const rig = this.#rig(keyOfSource(source), `sim:${source}`, () => describeSource(source), dirname(source));
    return unit === undefined ? pick(rig, member) : rig.device(unit);
  }

  /** For a member whose fallback is a description. */
  #rigOf({ name, fallback }: Member): Rig {
    const description = fallback as Exclude<Member["fallback"], string | undefined>;
    return this.#described("devices" in description ? description : { devices: { [name]: description } });
  }

  #described(description: RigDescription): Rig {
    const address = `sim:bench${this.#built.length || ""}`;
    return this.#rig(description, address, () => checkedCopy(description));
  }

  #rig(key: unknown, address: string, describe: () => RigDescription, directory?: string): Rig {
    const known = this.#built.find((each) => isDeepStrictEqual(each.key, key));
    if (known) return known.rig;
    const description = describe();
    const isNameTaken = this.#built.some(({ rig }) => rig.names.some((name) => name in description.devices));
    const rig = buildRig(
      description,
      address,
      isNameTaken ? new MemoryStore() : this.#store,
      { clock: this.clock },
      directory,
    );
    this.#built.push({ key, rig });
    return rig;
  }

  close(): void {
    for (const { rig } of this.#built) rig.close();
  }
}

/** The device that has the member's name, or else the only one of its kind, or else the rig's only one. */
function pick(rig: Rig, { name, options: { kind } }: Member): SimulatedDevice {
  const named = rig.names.filter((each) => each === name || each.endsWith(`.${name}`));
  const ofKind = rig.names.filter((each) => kindOf(rig.device(each).target.unit.identity.type) === kind);
  return rig.device([named, ofKind].find(({ length }) => length === 1)?.[0]);
}
