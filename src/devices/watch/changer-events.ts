import { isDeepStrictEqual } from "node:util";
import { succeeded } from "../../scsi/outcomes.js";
import { means } from "../../scsi/refusals.js";
import * as smc from "../../scsi/smc/commands.js";
import { changerCondition, passingRefusal, STATUS_QUESTIONABLE } from "../../scsi/smc/conditions.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { InventoryReader } from "../changer/inventory.js";
import type { Operation } from "../core/operation.js";
import type { Heard } from "../core/polls.js";
import type { Result } from "../core/runner.js";
import type { Unit } from "../core/unit.js";
import type { EventSource } from "./events.js";
import type { DeviceEvent } from "./types.js";

/** The changer has not looked into the element since its door was opened or it was reset. */
const UNKNOWN = Symbol();

/** By address, the elements that are not known to be empty. A full one has its bar code, if the changer gives one. */
type Contents = Map<number, string | undefined | typeof UNKNOWN>;

const isSame = (a: Contents, b: Contents) =>
  [...a.keys(), ...b.keys()].every((address) => {
    const [one, other] = [a.get(address), b.get(address)];
    if (one === UNKNOWN || other === UNKNOWN) return true;
    // Some changers cannot read a bar code inside a drive.
    return a.has(address) === b.has(address) && (!one || !other || one === other);
  });

/** An element that has become unknown is later compared with what it held before. */
function updated(before: Contents, found: Contents): Contents {
  const kept = [...before].filter(([address]) => found.get(address) === UNKNOWN);
  return new Map([...[...found].filter(([, content]) => content !== UNKNOWN), ...kept]);
}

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
    const barcodes = moves
      .map(([source]) => this.#contents?.get(source))
      .map((each) => (each === UNKNOWN ? undefined : each));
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
    const hasChanged = !before || !isSame(before, found);
    // An inventory takes several commands, and a move between two of them shows a cartridge twice or not at all.
    if (hasChanged && !isSame(found, await this.#read(op))) return [];
    this.#contents = before ? updated(before, found) : found;
    return before && hasChanged ? ["inventoryChanged"] : [];
  }

  async #read(op: Operation): Promise<Contents> {
    this.#reader ??= new InventoryReader(this.unit, op.state.kind !== "changer");
    const { drives, slots, mailSlots } = await this.#reader.inventory(op, false);
    const contents: Contents = new Map();
    for (const { address, full, barcode, exception } of [...drives, ...slots, ...mailSlots]) {
      if (full) contents.set(address, barcode);
      else if (isDeepStrictEqual(exception, STATUS_QUESTIONABLE)) contents.set(address, UNKNOWN);
    }
    return contents;
  }
}
