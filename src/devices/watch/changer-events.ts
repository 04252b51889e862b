import { succeeded } from "../../scsi/outcomes.js";
import { means } from "../../scsi/refusals.js";
import * as smc from "../../scsi/smc/commands.js";
import { changerCondition, passingRefusal } from "../../scsi/smc/conditions.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { InventoryReader } from "../changer/inventory.js";
import type { Operation } from "../core/operation.js";
import type { Heard } from "../core/polls.js";
import type { Result } from "../core/runner.js";
import type { Unit } from "../core/unit.js";
import type { DeviceEvent, EventSource } from "./events.js";

/** The full elements by address, each with its bar code if the changer gives one. */
type Contents = Map<number, string | undefined>;

/** Some changers cannot read a bar code inside a drive. */
const isSame = (a: Contents, b: Contents) =>
  a.size === b.size &&
  [...a].every(([address, barcode]) => b.has(address) && (!barcode || (b.get(address) ?? barcode) === barcode));

/** Each source and destination of a command that moves cartridges. */
function movesOf({ info, cdb }: Heard): [number, number][] {
  if (info.name === smc.exchangeMedium.name) {
    const { source, destination, secondDestination } = smc.exchangeMedium.decode(cdb);
    return [
      [source, destination],
      [destination, secondDestination],
    ];
  }
  if (info.opcode !== smc.moveMedium.opcode && info.opcode !== smc.moveMediumAttached.opcode) return [];
  const { source, destination } = smc.moveMedium.decode(cdb);
  return [[source, destination]];
}

export class ChangerEvents implements EventSource {
  /** Of its own, since a poll's unit attention does not reach the changer's reader. */
  #reader?: InventoryReader;
  #contents?: Contents;
  #isOpen?: boolean;
  /** Something other than its door has kept the changer from being ready. */
  #wasBusy = false;

  constructor(
    private readonly unit: Unit,
    private readonly reportsOwnMoves: boolean,
  ) {}

  hear(reply: Heard): DeviceEvent["type"][] {
    if (reply.outcome.verdict === "unitAttention") this.#reader = undefined;
    const moves = succeeded(reply.outcome) && reply.cdb.length >= smc.moveMedium.length ? movesOf(reply) : [];
    if (moves.length === 0) return this.#door(reply);
    const barcodes = moves.map(([source]) => this.#contents?.get(source));
    for (const [source] of moves) this.#contents?.delete(source);
    for (const [index, [, destination]] of moves.entries()) this.#contents?.set(destination, barcodes[index]);
    return this.reportsOwnMoves ? ["inventoryChanged"] : [];
  }

  #door({ info, outcome, sense }: Heard): DeviceEvent["type"][] {
    const isReadiness = info.category === "readiness";
    const wasOpen = this.#isOpen;
    if (sense && changerCondition(sense) === "doorOpen" && (isReadiness || sense.asc === 0x04)) {
      this.#isOpen = true;
      return wasOpen === false ? ["doorOpened"] : [];
    }
    // A changer reports that it has become ready. With no other cause in sight, its door was open between two polls.
    const hasMissedDoor = means(sense, "mediumMayHaveChanged") && wasOpen === false && !this.#wasBusy;
    this.#wasBusy ||=
      hasMissedDoor ||
      outcome.unitEvent === "reset" ||
      info.opcode === smc.initializeElementStatus.opcode ||
      (sense !== undefined && (sense.key === SenseKey.NotReady || passingRefusal(sense) !== undefined));
    if (hasMissedDoor) return ["doorOpened", "doorClosed"];
    if (!isReadiness || outcome.state === undefined) return [];
    this.#isOpen = false;
    if (outcome.state === "ready") this.#wasBusy = false;
    return wasOpen ? ["doorClosed"] : [];
  }

  /** A changer does not report another program's moves, so each poll reads its elements. */
  async look(op: Operation, { outcome }: Result): Promise<DeviceEvent["type"][]> {
    if (this.#isOpen || outcome.verdict === "inProgress") return [];
    const before = this.#contents;
    const found = await this.#read(op);
    if (before && isSame(before, found)) return [];
    // An inventory takes several commands, and a move between two of them shows a cartridge twice or not at all.
    if (!isSame(found, await this.#read(op))) return [];
    this.#contents = found;
    return before ? ["inventoryChanged"] : [];
  }

  async #read(op: Operation): Promise<Contents> {
    this.#reader ??= new InventoryReader(this.unit, op.state.kind !== "changer");
    const { drives, slots, mailSlots } = await this.#reader.inventory(op, false);
    const full = [...drives, ...slots, ...mailSlots].filter((element) => element.full);
    return new Map(full.map(({ address, barcode }) => [address, barcode]));
  }
}
