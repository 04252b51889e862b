import type { MediumDescription } from "../description.js";
import { Condition } from "./conditions.js";
import { Unit } from "./unit.js";

/** A medium with its id. It moves between slots and drives as plain data. */
export type Cartridge = MediumDescription & { id: string };

interface LoadState {
  cartridge?: Cartridge;
  /** The cartridge has been ejected but not removed, so a load draws it back in. */
  ejected: boolean;
}

/** A unit that holds a medium. */
export abstract class DriveUnit extends Unit {
  /** The cartridge that its changer's description puts in it at the start. */
  startsWith?: Cartridge;

  /** The cartridge that its own description gives it. */
  abstract firstCartridge(): Cartridge | undefined;

  /** Throws if the cartridge has an image that this drive cannot use, or that its state did not begin with. */
  abstract checkImage(cartridge: Cartridge): void;

  /** Changes the write-protect tab of the medium in the drive. */
  abstract setWriteProtected(on: boolean): void;

  get loadState(): LoadState {
    return this.store.document(`bay/${this.name}`, () => ({
      cartridge: this.startsWith ?? this.firstCartridge(),
      ejected: false,
    }));
  }

  /** The cartridge, if it is drawn in. */
  get loaded(): Cartridge | undefined {
    const { cartridge, ejected } = this.loadState;
    return ejected ? undefined : cartridge;
  }

  /** Whether the medium that has just come needs to be calibrated. */
  protected get isFirstLoad(): boolean {
    return false;
  }

  insert(cartridge: Cartridge, byRobot = false): void {
    Object.assign(this.loadState, { cartridge, ejected: false });
    this.raiseAttention(Condition.mediumChanged);
    this.realism?.mediumArrived({ byRobot, isFirstLoad: this.isFirstLoad });
  }

  take(): Cartridge | undefined {
    const { cartridge } = this.loadState;
    Object.assign(this.loadState, { cartridge: undefined, ejected: false });
    this.common.busy = undefined;
    this.realism?.mediumLeft();
    return cartridge;
  }
}

/** By partition. */
export const imagesOf = ({ image, images }: Cartridge): string[] => images ?? (image === undefined ? [] : [image]);
