import type { AnyDevice } from "../../devices/create.js";
import type { DeviceMemory } from "../../netware/attachment.js";
import type { NetWareDevice } from "../../netware/client.js";
import type { ScsiDriver } from "../../netware/driver.js";
import { memoryPath, readMemory, writeMemory, type StoredMemory } from "./ioctl-memory.js";
import { identifyMedium } from "./ioctl-swaps.js";

/** Carries the driver's memory of one device across one invocation of the ioctl command. */
export class KeptState {
  readonly #path: string;
  readonly #stored?: StoredMemory;

  constructor(
    directory: string,
    private readonly device: AnyDevice,
    private readonly serial: string | undefined,
    private readonly signal: AbortSignal,
  ) {
    this.#path = memoryPath(directory, device.address);
    const stored = readMemory(this.#path);
    this.#stored = stored?.serial === serial ? stored : undefined;
  }

  get memory(): DeviceMemory | undefined {
    return this.#stored?.memory;
  }

  /** Runs after the attach, so that the driver sees any unit attention that the queries take. */
  async checkMedium(driver: ScsiDriver, target: NetWareDevice): Promise<void> {
    if (this.#stored?.mediumId === undefined || this.#stored.memory.medium !== "mounted") return;
    const found = await identifyMedium(this.device, this.signal);
    if (found !== undefined && found !== this.#stored.mediumId) driver.reportMediumChange(target);
  }

  /** `hasMounted` is true if the request took whatever medium was there for the right one. */
  async save(driver: ScsiDriver, target: NetWareDevice, hasMounted: boolean): Promise<void> {
    const mediumId =
      driver.memoryOf(target).medium === "mounted"
        ? ((await identifyMedium(this.device, this.signal)) ?? (hasMounted ? undefined : this.#stored?.mediumId))
        : undefined;
    const { address } = this.device;
    writeMemory(this.#path, { address, serial: this.serial, mediumId, memory: driver.memoryOf(target) });
  }
}
