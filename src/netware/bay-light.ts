import { messageOf } from "../base/errors.js";
import type { Device } from "../devices/device.js";
import type { Enclosure } from "../devices/enclosure/enclosure.js";
import type { CallOptions } from "../devices/options.js";
import type { SasDevice } from "../transport/transport.js";

/** The locate LED of the bay that a device is in. */
export class BayLight {
  /** The bay that this object has lit. Its LED has to go out even after the disk has been pulled. */
  #lit?: number;

  private constructor(
    private readonly enclosure: Enclosure,
    private readonly disk: SasDevice,
  ) {}

  /** The device's addresses are read now, since a disk that needs to be found may no longer answer. */
  static async of(device: Device, enclosure: Enclosure): Promise<BayLight> {
    return new BayLight(enclosure, await enclosure.sasDeviceOf(device, {}));
  }

  async isOn(call: CallOptions): Promise<boolean> {
    if (this.#lit === undefined) return (await this.enclosure.findBay(this.disk, call)).locate;
    const { bays } = await this.enclosure.status({ ...call, disks: [] });
    return bays.some(({ number, locate }) => number === this.#lit && locate);
  }

  async set(on: boolean, call: CallOptions): Promise<void> {
    const bay = (on ? undefined : this.#lit) ?? (await this.enclosure.findBay(this.disk, call)).number;
    await this.enclosure.locate(bay, { ...call, on });
    this.#lit = on ? bay : undefined;
  }

  /** Switches off what this object has lit. It never rejects. */
  async release(): Promise<void> {
    if (this.#lit === undefined) return;
    await this.set(false, {}).catch((error: unknown) => {
      const { logger, address } = this.enclosure.unit.runner.settings;
      logger.warn({ device: address }, `the LED of bay ${this.#lit} is still on: ${messageOf(error)}`);
    });
  }
}
