import { ScsiError } from "../base/errors.js";
import type { Clock } from "./clock.js";
import type { ChangerDescription, DriveDescription, RigDescription } from "./description.js";
import { ImageFiles } from "./images/image-file.js";
import { SimulatedChanger, SimulatedDevice, SimulatedDrive } from "./operator.js";
import type { Store } from "./state/store.js";
import { Target } from "./target.js";
import { changerUnit, driveUnit, enclosureUnit } from "./units/assemble.js";
import type { UnitEnvironment } from "./units/unit.js";

/** Simulated devices that share their media and their clock. */
export class Rig implements AsyncDisposable {
  readonly #devices = new Map<string, SimulatedDevice>();
  readonly #environment: UnitEnvironment;
  readonly #address: string;
  /** @internal */
  onClose?: () => void;

  /** @internal `address` is what messages call the rig, and the paths of images start from `directory`. */
  constructor({ devices, realistic }: RigDescription, address: string, store: Store, directory: string, clock?: Clock) {
    this.#environment = { store, images: new ImageFiles(directory), clock, realistic };
    this.#address = address;
    for (const [name, description] of Object.entries(devices)) {
      if (description.type === "library" || description.type === "autoloader") this.#addChanger(name, description);
      else if (description.type !== "enclosure")
        this.#add(SimulatedDrive, new Target(driveUnit(name, description as DriveDescription, this.#environment)));
    }
    for (const [name, description] of Object.entries(devices)) {
      if (description.type !== "enclosure") continue;
      const disks = description.bays.map((disk) => (disk === null ? undefined : this.device(disk).target.unit));
      this.#add(SimulatedDevice, new Target(enclosureUnit(name, description, this.#environment, disks)));
    }
  }

  #add(Handle: typeof SimulatedDevice, target: Target): void {
    const { name } = target.unit;
    this.#devices.set(name, new Handle(target, `${this.#address}#${name}`));
  }

  #addChanger(name: string, description: ChangerDescription): void {
    const { drives = 1 } = description;
    const described =
      typeof drives === "number" ? Array.from({ length: drives }, () => ({ type: "tape" as const })) : drives;
    const units = described.map((drive, index) =>
      driveUnit(
        `${name}.drive${index}`,
        { ...drive, empty: true, ...(drive.type === "disk" && { removable: true }) },
        this.#environment,
      ),
    );
    const changer = changerUnit(name, description, this.#environment, units);
    this.#add(SimulatedChanger, new Target(changer));
    for (const unit of units) this.#add(SimulatedDrive, new Target(unit, changer));
  }

  /** Every device's name, a changer's before its drives', and the enclosures' last. */
  get names(): string[] {
    return [...this.#devices.keys()];
  }

  /** `drive0` will do for `lib.drive0` when only one changer has it. Without a name, the rig's only top-level device. */
  device(name?: string): SimulatedDevice {
    const matches = (candidate: string) =>
      name === undefined ? !candidate.includes(".") : candidate.endsWith(`.${name}`);
    const [only, ...others] = name !== undefined && this.#devices.has(name) ? [name] : this.names.filter(matches);
    const found = only !== undefined && others.length === 0 ? this.#devices.get(only) : undefined;
    if (found) return found;
    const problem =
      name === undefined ? "name one of the rig's devices after a #" : `the rig has no single device "${name}"`;
    throw new ScsiError("INVALID_ARGUMENT", `${problem}; it has ${this.names.join(", ")}`, { device: this.#address });
  }

  drive(name?: string): SimulatedDrive {
    return this.#ofKind(SimulatedDrive, "drive", name);
  }

  changer(name?: string): SimulatedChanger {
    return this.#ofKind(SimulatedChanger, "changer", name);
  }

  #ofKind<T extends SimulatedDevice>(Kind: new (target: Target, address: string) => T, noun: string, name?: string): T {
    const device = this.device(name);
    if (device instanceof Kind) return device;
    throw new ScsiError("WRONG_DEVICE_TYPE", `${device.name} is not a ${noun}`, { device: this.#address });
  }

  /** Frees the media, or the files of a rig that keeps its state. The rig's address then leads to a new rig. */
  close(): void {
    this.onClose?.();
    this.#environment.store.close();
    this.#environment.images.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return Promise.resolve();
  }
}
