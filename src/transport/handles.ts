import { ScsiError } from "../base/errors.js";

interface Handle {
  readonly exclusive: boolean;
  /** A handle from before an unplugging holds nothing. */
  readonly generation: number;
}

/** Who in this process has a simulated or a remote device open, so that `exclusive` works as on an sg node. */
export class Handles {
  readonly #open = new Set<Handle>();

  /** Returns the function that closes it. */
  open(handle: Handle, device: string): () => void {
    for (const other of this.#open) {
      if (other.generation === handle.generation && (other.exclusive || handle.exclusive))
        throw new ScsiError("DEVICE_BUSY", "it is already open, and one of the two asked for exclusive use", {
          device,
        });
    }
    this.#open.add(handle);
    return () => void this.#open.delete(handle);
  }
}
