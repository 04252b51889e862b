import type { AnyDevice } from "../../devices/create.js";
import type { DeviceMemory } from "../attachment.js";
import type { NetWareDevice } from "../client.js";
import type { ScsiDriver } from "../driver.js";
import { memoryPath, readMemory, writeMemory, type StoredMemory } from "./memory-file.js";
import { identifyMedium } from "./swaps.js";

const differ = (then: string | undefined, now: string | undefined) =>
  then !== undefined && now !== undefined && then !== now;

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
    if (this.#stored?.memory.medium !== "mounted") return;
    const { mediumId, mediumSequence } = this.#stored;
    const found = mediumId === undefined ? undefined : await identifyMedium(this.device, this.signal);
    if (differ(mediumId, found) || differ(mediumSequence, this.device.unit.transport.mediumSequence?.()))
      driver.reportMediumChange(target);
  }

  /** `hasMounted` is true if the request took whatever medium was there for the right one. */
  async save(driver: ScsiDriver, target: NetWareDevice, hasMounted: boolean): Promise<void> {
    const mediumId =
      driver.memoryOf(target).medium === "mounted"
        ? ((await identifyMedium(this.device, this.signal)) ?? (hasMounted ? undefined : this.#stored?.mediumId))
        : undefined;
    const { address } = this.device;
    const mediumSequence = this.device.unit.transport.mediumSequence?.();
    writeMemory(this.#path, {
      address,
      serial: this.serial,
      mediumId,
      mediumSequence,
      memory: driver.memoryOf(target),
    });
  }
}
