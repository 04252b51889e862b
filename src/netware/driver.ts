import { abortError } from "../base/abort.js";
import { NO_BYTES } from "../base/bytes.js";
import { invalidArgument, requireInteger } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { Queue } from "../base/queue.js";
import { MAX_TIMEOUT_MS } from "../base/time.js";
import type { Changer } from "../devices/changer/changer.js";
import { CommandLog } from "../devices/core/command-log.js";
import type { AnyDevice } from "../devices/create.js";
import { requireDevice } from "../devices/device.js";
import { requireEnclosure } from "../devices/enclosure/enclosure.js";
import { Attachment, type DeviceMemory, type Library } from "./attachment.js";
import { BayLight } from "./bay-light.js";
import {
  changerCommandBuffer,
  ChangerOperation,
  interleaveBuffer,
  novellChangerCommandBuffer,
  NovellChangerOperation,
} from "./buffers.js";
import { NetWareDevice } from "./client.js";
import { CompletionCode } from "./codes.js";
import { completion, completionFor, type Completion } from "./failures.js";
import { FIRST_THIRD_PARTY_FUNCTION, functionName, functionOn, FUNCTIONS, type FunctionName } from "./functions.js";
import { HANDLERS } from "./handlers/index.js";
import { NetWareHost } from "./host.js";
import type { CardHandle, DeviceHandle, IOCTLRequest, IORequest } from "./structures.js";
import type { Moved } from "./tape-requests.js";
import { transfer } from "./transfers.js";

export interface AttachOptions {
  /** The library that the drive sits in, for function 3. */
  changer?: Changer;
  /** The autoloader that it sits in, for function 2. */
  magazine?: Changer;
  /** Which of the changer's drives it is. By default it is found by its serial number. */
  drive?: number;
  /** What `memoryOf` gave for this device earlier, to go on from there. */
  memory?: DeviceMemory;
  /** Watches the device and its changer at this interval, so that alerts come without a request. */
  watchMs?: number;
  /** The enclosure that the device sits in. Identify Device then lights the LED of its bay. */
  enclosure?: AnyDevice;
}

/** Returns the completion code. `device` is there when the request's parameter is the handle of one. */
export type ThirdPartyHandler = (request: IOCTLRequest, device: AnyDevice | undefined) => number | Promise<number>;

const SUCCESS = completion("work that ends without a failure", CompletionCode.NoError);
const NOT_ACTIVE: Completion = { completionCode: CompletionCode.DeviceNotActive };
const FORMATTING = completion("a format in progress", CompletionCode.DeviceNotActive);
const UNASSIGNED = completion("a function that is unassigned or reserved", CompletionCode.NotSupportedByDriver);

/** A NetWare driver for one card, whose devices are ours. It uses the host only as any other driver would. */
export class ScsiDriver implements AsyncDisposable {
  readonly card: CardHandle;
  readonly #attachments = new Map<DeviceHandle, Attachment>();
  readonly #handlesByChanger = new Map<Changer, Library["handles"]>();
  readonly #thirdParty = new Map<number, ThirdPartyHandler>();
  /** For third-party requests that name no device. */
  readonly #cardQueue = new Queue();

  constructor(readonly host: NetWareHost = new NetWareHost()) {
    if (typeof host?.addDiskSystem !== "function")
      throw invalidArgument(
        "a ScsiDriver takes a NetWareHost, which takes the options: new ScsiDriver(new NetWareHost({ dialect }))",
      );
    this.card = host.addDiskSystem({ ioctlPoll: (_, request) => this.#ioctlPoll(request) });
  }

  /** Adds an open device to the card. Closing it stays the caller's job. A changer attached alone serves function 3. */
  async attach(device: AnyDevice, options: AttachOptions = {}): Promise<NetWareDevice> {
    requireKnownOptions(options, {
      changer: "object",
      magazine: "object",
      drive: "number",
      memory: "object",
      watchMs: "number",
      enclosure: "object",
    });
    if (options.watchMs !== undefined) requireInteger("watchMs", options.watchMs, 1, MAX_TIMEOUT_MS);
    requireDevice("attach", device);
    for (const name of ["changer", "magazine"] as const)
      if (options[name]) requireDevice(`the option ${name}`, options[name], "changer");
    if ([...this.#attachments.values()].some((attachment) => attachment.device === device))
      throw invalidArgument(`${device.address} is already attached`);
    if (options.changer && options.magazine) throw invalidArgument("a drive sits in a changer or a magazine, not both");
    const changer = options.changer ?? options.magazine ?? (device.kind === "changer" ? device : undefined);
    if (options.magazine && (await options.magazine.layout()).drive.count !== 1)
      throw invalidArgument(`${options.magazine.address} has several drives, so attach it as a changer`);
    const bayLight =
      options.enclosure && (await BayLight.of(device, requireEnclosure("the option enclosure", options.enclosure)));
    const { removable } = await device.inquiry();
    const drive =
      changer && device.kind !== "changer" && device.kind !== "other"
        ? await changer.attachDrive(device, { drive: options.drive })
        : undefined;
    const library = changer && {
      changer,
      isMagazine: options.magazine !== undefined,
      handles: this.#handlesOf(changer),
    };
    const handle = this.host.addDiskDevice(this.card, { ioPoll: (_, request) => this.#ioPoll(attachment, request) });
    const attachment = new Attachment(this.host, handle, device, removable, library);
    attachment.bayLight = bayLight;
    if (options.memory) attachment.remember(options.memory);
    this.#attachments.set(handle, attachment);
    if (drive !== undefined) library?.handles.set(drive, handle);
    if (options.watchMs !== undefined) await attachment.watch(options.watchMs);
    return Object.assign(new NetWareDevice(this.host, this.card, handle), { driverKnowsPlaces: true });
  }

  /** Deactivates the device, waits for its requests, and takes it off the card. It stays open. */
  async detach(device: NetWareDevice): Promise<void> {
    const attachment = this.#attachmentOf(device);
    await device.deactivateDevice();
    await attachment.queue.idle();
    if (!this.#attachments.delete(device.handle)) return;
    attachment.detach();
    for (const [drive, handle] of attachment.library?.handles ?? [])
      if (handle === device.handle) attachment.library?.handles.delete(drive);
    this.host.removeDiskDevice(device.handle);
  }

  /** Detaches every device. They stay open. */
  async close(): Promise<void> {
    const handles = [...this.#attachments.keys()];
    await Promise.all(handles.map((handle) => this.detach(new NetWareDevice(this.host, this.card, handle))));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  memoryOf(device: NetWareDevice): DeviceMemory {
    return this.#attachmentOf(device).memory;
  }

  /** @internal For a change of medium whose unit attention went to another program. */
  reportMediumChange(device: NetWareDevice): void {
    const attachment = this.#attachmentOf(device);
    attachment.remember({ ...attachment.memory, medium: "changed" });
  }

  #attachmentOf(device: NetWareDevice): Attachment {
    const attachment = device?.host === this.host ? this.#attachments.get(device.handle) : undefined;
    if (attachment) return attachment;
    throw invalidArgument("this is not a device that `attach` of this driver returned, or it has been detached");
  }

  #handlesOf(changer: Changer): Library["handles"] {
    const handles = this.#handlesByChanger.get(changer) ?? new Map<number, DeviceHandle>();
    this.#handlesByChanger.set(changer, handles);
    return handles;
  }

  /** Serves one of the functions from 64 to 255, with all its sub-functions. */
  register(functionNumber: number, handler: ThirdPartyHandler): void {
    requireInteger("a third-party function", functionNumber, FIRST_THIRD_PARTY_FUNCTION, 0xff);
    if (this.#thirdParty.has(functionNumber)) throw invalidArgument(`function ${functionNumber} is already registered`);
    this.#thirdParty.set(functionNumber, handler);
  }

  #ioctlPoll(request: IOCTLRequest): void {
    if (!this.host.getIOCTL(this.card, request)) return;
    const { signal } = request;
    let isOpen = true;
    let isRunning = false;
    const log = new CommandLog();
    const complete = (ending: Completion) => {
      signal?.removeEventListener("abort", withdraw);
      const sent = { commands: [...log.commands], ...(log.omitted > 0 && { omittedCommands: log.omitted }) };
      if (isOpen) this.host.putIOCTL(this.card, Object.assign(request, ending, sent));
      isOpen = false;
    };
    // Work under way stops between its commands, but a format cannot, and so goes on with nobody waiting for it.
    const withdraw = () => {
      if (!isRunning || name === "FormatDevice")
        complete(completionFor(abortError(signal, "the request"), request.function, name && FUNCTIONS[name].codes));
    };
    signal?.addEventListener("abort", withdraw);
    const attachment = this.#attachments.get(request.ioctlParameter);
    const name = functionName(request.function, request.subFunction, this.host.dialect);
    const thirdParty = this.#thirdParty.get(request.function);
    if (!name && !thirdParty) return complete(UNASSIGNED);
    const work = async () => {
      try {
        if (!(isRunning = isOpen)) return NOT_ACTIVE;
        return await log.during(() =>
          name ? this.#perform(name, attachment, request) : performThirdParty(thirdParty, attachment, request),
        );
      } finally {
        if (name === "FormatDevice" && attachment) attachment.formatting = false;
      }
    };
    if (!attachment) return void this.#cardQueue.run(async () => complete(await work()));

    if (name === "DeactivateDevice") {
      this.#recallRequests(attachment);
      // It must neither be refused nor keep `down` waiting for hours, so it is answered now and takes its turn later.
      if (attachment.formatting) {
        void attachment.queue.run(() => HANDLERS.DeactivateDevice(attachment, NO_BYTES, {}));
        return complete(SUCCESS);
      }
    }
    const moved = this.#drivesMovedBy(name, attachment, request);
    const involved = moved.length === 0 ? [attachment] : [...new Set([attachment, ...moved])];
    if (involved.some(({ formatting }) => formatting)) return complete(FORMATTING);
    if (name === "FormatDevice") attachment.formatting = true;
    void Queue.together(
      involved.map(({ queue }) => queue),
      async () => {
        const ending = await work();
        if (ending === SUCCESS) for (const drive of moved) drive.mediumGivenUp();
        complete(ending);
      },
    );
  }

  /** A move takes its turn on these drives too, or writes waiting for one cartridge would land on the next. */
  #drivesMovedBy(name: FunctionName | undefined, attachment: Attachment, { ioctlBuffer }: IOCTLRequest): Attachment[] {
    if (
      name === "MagazineSelect" ||
      name === "MagazineDeselect" ||
      name === "MagazineUnload" ||
      name === "MagazineEject"
    )
      return [attachment];
    if (name !== "ChangerCommand" || !(ioctlBuffer instanceof Uint8Array)) return [];
    const isNovell = this.host.layouts === "novell";
    const {
      operation,
      source = -1,
      destination = -1,
    } = (isNovell ? novellChangerCommandBuffer : changerCommandBuffer).decodePresent(ioctlBuffer);
    if (operation !== ChangerOperation.Move && !(isNovell && operation === NovellChangerOperation.Eject)) return [];
    // A drive's position is its number.
    return [source, destination].flatMap(
      (position) => this.#attachments.get(attachment.library?.handles.get(position) ?? 0) ?? [],
    );
  }

  async #perform(name: FunctionName, attachment: Attachment | undefined, request: IOCTLRequest): Promise<Completion> {
    const { function: number, codes } = FUNCTIONS[name];
    const { buffer: format } = functionOn(name, this.host);
    try {
      if (!attachment) throw invalidArgument(`${request.ioctlParameter} is not the handle of a device on this card`);
      const given = request.ioctlBuffer;
      const byValue = name === "FormatDevice" && typeof given === "number";
      const buffer = byValue
        ? interleaveBuffer.encode({ interleave: given })
        : given instanceof Uint8Array
          ? given
          : NO_BYTES;
      if (format && buffer.length < format.length)
        throw attachment.invalid(`${name} needs a buffer of ${format.length} bytes, not ${buffer.length}`);
      await HANDLERS[name](attachment, buffer, { signal: request.signal });
      if (byValue) request.ioctlBuffer = interleaveBuffer.decode(buffer).interleave;
      return SUCCESS;
    } catch (error) {
      return completionFor(error, number, codes);
    }
  }

  /** A later system has emptied the queue itself by now; under 3.11 that is the driver's job. */
  #recallRequests(attachment: Attachment): void {
    attachment.active = false;
    attachment.deactivations++;
    if (this.host.dialect !== "3.11") return;
    for (let request; (request = this.host.getRequest(attachment.handle));) this.#put(request, NOT_ACTIVE);
  }

  #put(request: IORequest, ending: Completion): void {
    this.host.putRequest(request.deviceHandle, Object.assign(request, ending));
  }

  /** A request stays on the host's queue until its turn comes, where a deactivation can still find it. */
  #ioPoll(attachment: Attachment, request: IORequest): void {
    const acquire = () => this.host.getRequest(attachment.handle, request);
    if (attachment.formatting) return acquire() && this.#put(request, NOT_ACTIVE);
    void attachment.queue.run(async () => {
      if (!acquire()) return;
      if (!attachment.active) return this.#put(request, NOT_ACTIVE);
      const { deactivations } = attachment;
      const succeeded = (moved: Moved): Completion => ({ completionCode: CompletionCode.NoError, ...moved });
      const ending = await transfer(attachment, request).then(succeeded, completionFor);
      // The request whose fault brought the deactivation about keeps its own code.
      const stands = deactivations === attachment.deactivations || ending.completionCode === CompletionCode.DeviceFault;
      this.#put(request, stands ? ending : { ...ending, ...NOT_ACTIVE, rule: undefined });
    });
  }
}

async function performThirdParty(
  handler: ThirdPartyHandler | undefined,
  attachment: Attachment | undefined,
  request: IOCTLRequest,
): Promise<Completion> {
  try {
    return { completionCode: (await handler?.(request, attachment?.device)) ?? NaN };
  } catch (error) {
    return completionFor(error);
  }
}
