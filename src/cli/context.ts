import { invalidArgument } from "../base/errors.js";
import { createLogger, type Logger } from "../base/logger.js";
import { printable, withoutSecrets } from "../base/text.js";
import type { AnyDevice } from "../devices/create.js";
import type { WorkOptions } from "../devices/options.js";
import { chosenBackend } from "../fallback.js";
import type { CommandInfo } from "../scsi/command.js";
import type { DeviceKind } from "../scsi/spc/inquiry.js";
import { loadUnload } from "../scsi/ssc/commands.js";
import type { Transport } from "../transport/transport.js";
import { ProgressLine } from "./progress.js";

export interface GlobalOptions {
  json?: boolean;
  destructive?: boolean;
  exclusive?: boolean;
  shareTape?: boolean;
  fallback?: string;
  timeout?: number;
  wait?: number;
  capacity?: number;
  sectorSize?: number;
  logLevel?: string;
  record?: string;
  recordData?: boolean;
  strictReplay?: boolean;
  state?: string;
}

/** What a command found, in both forms. Without `text`, the JSON is shown as an outline. */
export interface Output {
  readonly json: object;
  readonly text?: string;
  readonly exitCode?: number;
  /** The command has printed its results as they came. */
  readonly isPrinted?: true;
  /** What went wrong after the result was known. The result is printed all the same, and this sets the exit status. */
  readonly failure?: unknown;
}

const onlyPositionsTape = ({ effect, tapeMotion, opcode }: CommandInfo) =>
  effect === "motion" && tapeMotion !== undefined && opcode !== loadUnload.opcode;

/** One run of the command: its devices, its Ctrl-C and its line on the terminal. */
export class Context {
  readonly devices: AnyDevice[] = [];
  /** Set by a verb whose purpose is to position a tape. Where a read leaves the tape is not a change worth a note. */
  positionMatters = false;
  readonly #stop = new AbortController();
  readonly #progress: ProgressLine;
  #logger?: Logger;
  #opens = 0;
  #changedSimulation = false;

  constructor(
    readonly options: GlobalOptions,
    label: string,
  ) {
    this.#progress = new ProgressLine(withoutSecrets(label));
  }

  /** For any library call. */
  get work(): WorkOptions & { signal: AbortSignal } {
    return { signal: this.#stop.signal, onProgress: this.#progress.update };
  }

  /** Unless a log is asked for, warnings are shown as plain notes. */
  get logger(): Logger {
    const { logLevel = process.env.SCSI_BRIDGE_LOG || undefined } = this.options;
    const warn: Logger["warn"] = (fields, message) => {
      // A fallback has a note of its own, whatever the level.
      if (!("fallback" in fields)) this.note(message);
    };
    return (this.#logger ??=
      logLevel === undefined ? { ...createLogger("silent"), warn } : createLogger(logLevel, process.stderr));
  }

  /** Where simulated devices are kept. */
  get simulatorState(): string | undefined {
    return this.options.state ?? (process.env.SCSI_BRIDGE_STATE || undefined);
  }

  /** The variable is for simulated devices alone, so that it changes nothing on hardware. */
  stateFor({ backend }: AnyDevice): string | undefined {
    return backend === "simulator" ? this.simulatorState : this.options.state;
  }

  interrupt(): void {
    this.#stop.abort();
  }

  /** For a command that has no end to show progress towards. */
  hideProgress(): void {
    this.#progress.stop();
  }

  /** For a time in which something else has the terminal. */
  async withoutProgress<T>(work: () => Promise<T>): Promise<T> {
    this.#progress.isPaused = true;
    this.#progress.clear();
    return work().finally(() => (this.#progress.isPaused = false));
  }

  note(message: string): void {
    this.#progress.clear();
    process.stderr.write(`scsi-bridge: ${printable(withoutSecrets(message))}\n`);
  }

  /** The fallback and a given capacity are for the first address only, even if that one cannot be opened. A `transport` takes the address's place. */
  open<Kind extends DeviceKind>(
    address: string,
    kind: Kind,
    transport?: Transport,
  ): Promise<Extract<AnyDevice, { kind: Kind }>>;
  open(address: string): Promise<AnyDevice>;
  async open(address: string, kind?: DeviceKind, transport?: Transport): Promise<AnyDevice> {
    const { open } = await import("../open.js");
    const {
      destructive,
      exclusive,
      shareTape,
      record,
      recordData,
      timeout: timeoutMs,
      wait: readyTimeoutMs,
    } = this.options;
    const isFirst = this.#opens++ === 0;
    const fallback = isFirst ? this.options.fallback : undefined;
    const { capacity: blocks, sectorSize: blockSize } = isFirst ? this.options : {};
    if ((blocks === undefined) !== (blockSize === undefined))
      throw invalidArgument("--capacity and --sector-size are given together");
    const device = await open(transport ?? address, {
      capacity: blocks === undefined || blockSize === undefined ? undefined : { blocks, blockSize },
      kind,
      destructive,
      exclusive,
      shareTape,
      fallback,
      record,
      recordData,
      strictReplay: this.options.strictReplay,
      state: this.simulatorState,
      timeoutMs,
      readyTimeoutMs,
      logger: this.logger,
    });
    this.devices.push(device);
    const state = this.stateFor(device);
    if (device.backend === "simulator" && state === undefined)
      device.unit.runner.observers.add({
        willSend: (info) => void (this.#changedSimulation ||= this.positionMatters || !onlyPositionsTape(info)),
      });
    if (device.address !== withoutSecrets(address)) {
      const why = chosenBackend() ? "is ruled out by SCSI_BRIDGE_BACKEND" : "is not available";
      this.note(`${address} ${why}, so ${device.address} (${device.backend}) stands in for it`);
    }
    if (state !== undefined)
      await (await import("../netware/stored/swaps.js")).recordSwaps(device, state, (message) => this.note(message));
    return device;
  }

  async close(): Promise<void> {
    this.#progress.stop();
    if (this.#changedSimulation)
      this.note("the device is simulated, and this change is not kept; --state DIR keeps it");
    await Promise.all(this.devices.map((device) => device.close()));
  }
}
