// What a person does at a device. Each backend carries it out in its own way.
import { invalidArgument, requireInteger, requireOneOf } from "../base/errors.js";
import type { AnyDevice } from "../devices/create.js";
import type { MediumDescription } from "../simulator/description.js";
import { SimulatedChanger, type SimulatedDevice, type SimulatedDrive } from "../simulator/operator.js";
import { checkMedium } from "../simulator/validate.js";

/** Each call resolves once the device shows its result. On hardware without `onOperator`, it rejects with NO_OPERATOR. */
export interface BenchOperator {
  /** Into a drive. */
  insert(medium?: MediumDescription): Promise<void>;
  /** Into a changer's mail slot or, while its door is open, a slot. */
  insert(slot: number, medium?: MediumDescription): Promise<void>;
  /** From a drive, or from a changer's slot. The result can be inserted again. */
  remove(slot?: number): Promise<MediumDescription>;
  openDoor(): Promise<void>;
  closeDoor(): Promise<void>;
  /** Of the medium in a drive. */
  setWriteProtected(on: boolean): Promise<void>;
}

export interface OperatorRequest {
  /** The device's name on the bench. */
  readonly name: string;
  readonly address: string;
  readonly action: "insert" | "remove" | "openDoor" | "closeDoor" | "setWriteProtected";
  readonly slot?: number;
  readonly medium?: MediumDescription;
  /** For `setWriteProtected`. */
  readonly on?: boolean;
  /** All of this, as a sentence for a person. */
  readonly message: string;
}

export type Task = Pick<OperatorRequest, "action" | "slot" | "medium" | "on">;

export function describeTask({ action, slot, medium, on }: Task, device: string): string {
  const place = slot === undefined ? device : `slot ${slot} of ${device}`;
  const what =
    medium?.barcode ??
    `a ${medium?.writeProtected ? "write-protected " : ""}${medium?.cleaning ? "cleaning cartridge" : "medium"}`;
  return {
    insert: `Put ${what} into ${place}.`,
    remove: `Take the medium out of ${place}.`,
    openDoor: `Open the door of ${place}.`,
    closeDoor: `Close the door of ${place}.`,
    setWriteProtected: `Turn write protection ${on ? "on" : "off"} for the medium in ${place}, and put it back.`,
  }[action];
}

/** The same on every backend, so that a mistake shows in CI as it would in the lab. */
function checkTask({ action, slot, medium, on }: Task, name: string, { kind }: AnyDevice): void {
  const isChanger = kind === "changer";
  const needsSlot = isChanger && (action === "insert" || action === "remove");
  if (needsSlot) requireInteger(`the slot of ${name}`, slot ?? NaN, 1);
  else if (slot !== undefined || (!isChanger && action.endsWith("Door")))
    throw invalidArgument(`${name} is not a changer`);
  else if (isChanger && action === "setWriteProtected") throw invalidArgument(`${name} is not a drive`);
  if (action === "setWriteProtected") requireOneOf("write protection", on, [true, false]);
  if (medium !== undefined) checkMedium(medium);
}

export function operatorFor(
  name: string,
  device: AnyDevice,
  perform: (task: Task) => Promise<MediumDescription | void>,
): BenchOperator {
  async function run(task: Task): Promise<MediumDescription | void> {
    checkTask(task, name, device);
    device.unit.requireOpen();
    return perform(task);
  }
  return {
    async insert(first?: number | MediumDescription, medium?: MediumDescription) {
      await run(
        typeof first === "number" ? { action: "insert", slot: first, medium } : { action: "insert", medium: first },
      );
    },
    remove: async (slot) => (await run({ action: "remove", slot })) ?? {},
    openDoor: async () => void (await run({ action: "openDoor" })),
    closeDoor: async () => void (await run({ action: "closeDoor" })),
    setWriteProtected: async (on) => void (await run({ action: "setWriteProtected", on })),
  };
}

export function simulate(
  { action, slot = 0, medium, on = false }: Task,
  device: SimulatedDevice,
): MediumDescription | void {
  if (device instanceof SimulatedChanger) {
    if (action === "insert") return device.insert(slot, medium);
    if (action === "remove") return device.remove(slot);
    return action === "openDoor" ? device.openDoor() : device.closeDoor();
  }
  const drive = device as SimulatedDrive;
  if (action === "insert") return drive.insert(medium);
  return action === "remove" ? drive.remove() : drive.setWriteProtected(on);
}
