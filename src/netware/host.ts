import { EventEmitter } from "node:events";
import { stopwatch } from "../base/clock.js";
import { invalidArgument, requireInteger, requireOneOf } from "../base/errors.js";
import { createLogger, type Logger } from "../base/logger.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { CompletionCode, describeCode } from "./codes.js";
import { completionFor, errorFor } from "./failures.js";
import { functionName, FUNCTIONS } from "./functions.js";
import { RequestQueue } from "./request-queue.js";
import type { AlertReason, CardHandle, DeviceHandle, Dialect, IOCTLRequest, IORequest, Layouts } from "./structures.js";

export interface HostOptions {
  /** `4.x` unless given. */
  dialect?: Dialect;
  /** Whose magazine and changer buffers are used; `scsi-bridge` unless given. */
  layouts?: Layouts;
  /** The system default that drivers ask for; true unless given. */
  readAfterWriteVerify?: boolean;
  /** Gets a line for each IOCTL, at the level `info`. Silent by default, unless SCSI_BRIDGE_LOG names a level. */
  logger?: Logger;
}

export interface CardRoutines {
  /** Called once for each request. It must not block: it postpones, refuses or starts the request, and returns. */
  ioctlPoll(card: CardHandle, request: IOCTLRequest): void;
}

export interface DeviceRoutines {
  /** The same for read and write requests. Without it they complete with FFF9h. */
  ioPoll?(device: DeviceHandle, request: IORequest): void;
}

export type IOCTLCall = Pick<IOCTLRequest, "function" | "subFunction"> &
  Partial<Pick<IOCTLRequest, "ioctlParameter" | "ioctlBuffer" | "signal">>;

export type IOCall = Pick<IORequest, "operation" | "buffer"> &
  Partial<Pick<IORequest, "sector" | "count" | "partition" | "signal">>;

interface Card {
  readonly routines: CardRoutines;
  readonly queue: RequestQueue<IOCTLRequest>;
}

interface Disk {
  readonly card: CardHandle;
  readonly routines: DeviceRoutines;
  readonly queue: RequestQueue<IORequest>;
}

// A bad value is the driver's to refuse, with a completion code.
const IOCTL_CALL = {
  function: "unchecked",
  subFunction: "unchecked",
  ioctlParameter: "unchecked",
  ioctlBuffer: "unchecked",
  signal: "signal",
} as const;
const IO_CALL = {
  operation: "unchecked",
  buffer: "unchecked",
  sector: "unchecked",
  count: "unchecked",
  partition: "unchecked",
  signal: "signal",
} as const;

/** A driver may pass on a request that it was given, which has more fields than a call. */
const isRequest = (call: object): boolean => "driverLink" in Object(call);

const DEACTIVATE = { function: 0, subFunction: 1 };

/** No request starts out as a success, in case a driver forgets to fill the code in. */
const NOT_YET_COMPLETE = CompletionCode.NonMediaError;

/** The operating system's side of the chapter: it queues requests for drivers, and receives their alerts. */
export class NetWareHost extends EventEmitter<{ alert: [device: DeviceHandle, reason: AlertReason] }> {
  readonly dialect: Dialect;
  readonly layouts: Layouts;
  /** @internal While set, it is told what a driver does wrong, and no error is thrown to the driver. */
  onMisuse?: (error: unknown) => void;
  readonly #misused = (error: unknown) => {
    this.onMisuse?.(error);
    return this.onMisuse !== undefined;
  };
  readonly #verifies: boolean;
  readonly #logger: Logger;
  readonly #cards = new Map<CardHandle, Card>();
  readonly #disks = new Map<DeviceHandle, Disk>();
  #lastHandle = 0;

  constructor(options: HostOptions = {}) {
    super();
    requireKnownOptions(options, {
      dialect: "unchecked",
      layouts: "unchecked",
      readAfterWriteVerify: "boolean",
      logger: "object",
    });
    const { dialect = "4.x", layouts = "scsi-bridge", readAfterWriteVerify = true } = options;
    if (!["3.11", "4.x"].includes(dialect)) throw invalidArgument(`the dialect is "3.11" or "4.x", not "${dialect}"`);
    requireOneOf("layouts", layouts, ["scsi-bridge", "novell"]);
    this.dialect = dialect;
    this.layouts = layouts;
    this.#verifies = readAfterWriteVerify;
    this.#logger = options.logger ?? createLogger();
  }

  #card(handle: CardHandle): Card {
    const card = this.#cards.get(handle);
    if (!card) throw invalidArgument(`${handle} is not a card handle from addDiskSystem`);
    return card;
  }

  #disk(handle: DeviceHandle): Disk {
    const disk = this.#disks.get(handle);
    if (!disk) throw invalidArgument(`${handle} is not a device handle from addDiskDevice`);
    return disk;
  }

  addDiskSystem(routines: CardRoutines): CardHandle {
    this.#cards.set(++this.#lastHandle, {
      routines,
      queue: new RequestQueue({ get: "getIOCTL", put: "putIOCTL" }, this.#misused),
    });
    return this.#lastHandle;
  }

  addDiskDevice(card: CardHandle, routines: DeviceRoutines = {}): DeviceHandle {
    this.#card(card);
    this.#disks.set(++this.#lastHandle, {
      card,
      routines,
      queue: new RequestQueue({ get: "getRequest", put: "putRequest" }, this.#misused),
    });
    return this.#lastHandle;
  }

  /** Requests that still wait for the device complete with 0004h. The driver has to have put back those it acquired. */
  removeDiskDevice(device: DeviceHandle): void {
    this.#disk(device).queue.flush(CompletionCode.DeviceNotActive);
    this.#disks.delete(device);
  }

  cards(): CardHandle[] {
    return [...this.#cards.keys()];
  }

  /** The devices of every card, or of one. */
  devices(card?: CardHandle): { card: CardHandle; handle: DeviceHandle }[] {
    if (card !== undefined) this.#card(card);
    return [...this.#disks]
      .map(([handle, disk]) => ({ card: disk.card, handle }))
      .filter((device) => device.card === (card ?? device.card));
  }

  /** Acquires the named request or, given 0 or nothing, the next. Undefined stands for the specification's 0. */
  getIOCTL(card: CardHandle, request: IOCTLRequest | 0 = 0): IOCTLRequest | undefined {
    const acquired = this.#card(card).queue.get(request);
    if (acquired) acquired.cardHandle = card;
    return acquired;
  }

  putIOCTL(card: CardHandle, request: IOCTLRequest): void {
    this.#card(card).queue.put(request);
  }

  getRequest(device: DeviceHandle, request: IORequest | 0 = 0): IORequest | undefined {
    return this.#disk(device).queue.get(request);
  }

  /** In the 3.11 dialect, a Non-Media Error counts as the device's failure. */
  putRequest(device: DeviceHandle, request: IORequest): void {
    const { queue } = this.#disk(device);
    queue.put(request);
    if (this.dialect !== "3.11" || request.completionCode !== CompletionCode.NonMediaError) return;
    queue.flush(CompletionCode.DeviceNotActive);
    this.alertDevice(device, "deviceFailed");
  }

  getReadAfterWriteVerifyStatus(): boolean {
    return this.#verifies;
  }

  /** Emits `alert`, once the driver has returned. A failed device is then deactivated. */
  alertDevice(device: DeviceHandle, reason: AlertReason): void {
    const { card } = this.#disk(device);
    queueMicrotask(() => {
      if (reason === "deviceFailed") void this.issueIOCTL(card, { ...DEACTIVATE, ioctlParameter: device });
      this.emit("alert", device, reason);
    });
  }

  /** What the system or another module does. Resolves with the request once the driver has put it back. */
  async issueIOCTL(card: CardHandle, call: IOCTLCall): Promise<IOCTLRequest> {
    if (!isRequest(call)) requireKnownOptions(call, IOCTL_CALL);
    const { routines, queue } = this.#card(card);
    const request: IOCTLRequest = {
      driverLink: 0,
      cardHandle: 0,
      completionCode: NOT_YET_COMPLETE,
      function: requireInteger("function", call.function, 0, 0xff),
      subFunction: requireInteger("subFunction", call.subFunction, 0, 0xff),
      ioctlParameter: call.ioctlParameter ?? 0,
      ioctlBuffer: call.ioctlBuffer ?? 0,
      ...(call.signal && { signal: call.signal }),
    };
    const deactivates =
      !call.signal?.aborted &&
      request.function === DEACTIVATE.function &&
      request.subFunction === DEACTIVATE.subFunction;
    const disk = deactivates && this.dialect !== "3.11" ? this.#disks.get(request.ioctlParameter) : undefined;
    if (disk?.card === card) disk.queue.flush(CompletionCode.DeviceNotActive);
    const name = functionName(request.function, request.subFunction, this.dialect);
    const aborted = (error: unknown) => completionFor(error, request.function, name && FUNCTIONS[name].codes);
    const elapsedMs = stopwatch();
    await queue.issue(request, () => routines.ioctlPoll(card, request), aborted);
    this.#log(request, name, elapsedMs());
    return request;
  }

  #log(request: IOCTLRequest, name: string | undefined, ms: number): void {
    const { subFunction, ioctlParameter: device, completionCode, causeCode, error } = request;
    const fields = {
      function: request.function,
      subFunction,
      device,
      completionCode,
      causeCode,
      error: error?.message,
    };
    const message = `IOCTL ${request.function}.${subFunction}${name ? ` ${name}` : ""}: ${describeCode(completionCode)}`;
    this.#logger[this.#logger.info ? "info" : "debug"]?.({ ...fields, durationMs: Number(ms.toFixed(3)) }, message);
  }

  async issueRequest(device: DeviceHandle, call: IOCall): Promise<IORequest> {
    if (!isRequest(call)) requireKnownOptions(call, IO_CALL);
    const { operation, sector = 0, buffer, count, partition, signal } = call;
    const { routines, queue } = this.#disk(device);
    const request: IORequest = {
      driverLink: 0,
      deviceHandle: device,
      completionCode: NOT_YET_COMPLETE,
      operation,
      sector,
      buffer,
      transferred: 0,
      ...(count !== undefined && { count }),
      ...(partition !== undefined && { partition }),
      ...(signal && { signal }),
    };
    const unsupported = { completionCode: CompletionCode.NotSupportedByDriver };
    if (!routines.ioPoll) return { ...request, ...unsupported, error: errorFor(unsupported) };
    return queue.issue(request, () => routines.ioPoll?.(device, request));
  }

  /** Deactivates every device, as the console's `down` does first. */
  down(): Promise<IOCTLRequest[]> {
    return Promise.all(
      [...this.#disks].map(([handle, { card }]) => this.issueIOCTL(card, { ...DEACTIVATE, ioctlParameter: handle })),
    );
  }
}
