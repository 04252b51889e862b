import { asBuffer, NO_BYTES } from "../base/bytes.js";
import { invalidArgument, requireOneOf } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { ChangerOperation, IdentifyMode, VerifyMode } from "./buffers.js";
import { CompletionCode, completionName } from "./codes.js";
import { errorFor } from "./failures.js";
import type * as Fields from "./fields.js";
import { functionOn, FUNCTIONS, type FunctionName } from "./functions.js";
import type { IOCall, NetWareHost } from "./host.js";
import {
  checkPlace,
  placesMeantBy,
  positionOf,
  provisionalPosition,
  type ChangerPlace,
  type Places,
} from "./places.js";
import type { IOCTLOutcome, IOCTLResult } from "./results.js";
import type { CallSignal, CardHandle, DeviceHandle, IORequest } from "./structures.js";

const ALL_ELEMENT_ADDRESSES = 0x10000;

const SPACING = {
  blocks: "spaceBlocks",
  filemarks: "spaceFilemarks",
  consecutiveFilemarks: "spaceConsecutiveFilemarks",
  setmarks: "spaceSetmarks",
} as const;

const signalOf = (options: CallSignal | undefined) => requireKnownOptions(options ?? {}, { signal: "signal" }).signal;

/** A typed call for each IOCTL, addressed to one device. It works with any driver on the host. */
export class NetWareDevice {
  /** How many entries each mapping function last needed. */
  readonly #room = new Map<FunctionName, number>();
  /** @internal The driver is ours, and reads `placesMeantBy`. */
  driverKnowsPlaces = false;

  constructor(
    readonly host: NetWareHost,
    readonly card: CardHandle,
    readonly handle: DeviceHandle,
  ) {}

  /** Any function by number, with a buffer of the caller's making. */
  async ioctl(
    functionNumber: number,
    subFunction: number,
    buffer: Uint8Array = new Uint8Array(0),
    options?: CallSignal,
  ): Promise<IOCTLResult<undefined>> {
    // Format Device carries its interleave in the field itself, not behind a pointer.
    const byValue =
      functionNumber === FUNCTIONS.FormatDevice.function &&
      subFunction === FUNCTIONS.FormatDevice.subFunction &&
      buffer.length === 4;
    const ioctlBuffer = byValue ? asBuffer(buffer).readUInt32LE() : buffer.length > 0 ? buffer : 0;
    const request = await this.host.issueIOCTL(this.card, {
      function: functionNumber,
      subFunction,
      ioctlParameter: this.handle,
      ioctlBuffer,
      signal: signalOf(options),
    });
    if (byValue && typeof request.ioctlBuffer === "number") asBuffer(buffer).writeUInt32LE(request.ioctlBuffer >>> 0);
    const { completionCode, causeCode, rule, commands = [], omittedCommands } = request;
    return {
      completionCode,
      completion: completionName(completionCode),
      buffer,
      ...(causeCode !== undefined && { causeCode }),
      ...((request.error || completionCode !== CompletionCode.NoError) && { error: errorFor(request) }),
      ...(rule !== undefined && { rule }),
      commands,
      ...(omittedCommands && { omittedCommands }),
    };
  }

  /** @internal A mapping that is given no `count` gets the room it needs. */
  callByName<Out>(name: FunctionName, input: object, options?: CallSignal): Promise<IOCTLOutcome<Out>> {
    const result =
      name.endsWith("Mapping") && !("count" in input && input.count)
        ? this.#callWithRoom(name, options)
        : this.#call(name, input, options);
    return result as Promise<IOCTLOutcome<Out>>;
  }

  async #call(
    name: FunctionName,
    input: object,
    options: CallSignal | undefined,
    places?: Places,
  ): Promise<IOCTLResult<unknown>> {
    const { function: number, subFunction, buffer: format } = functionOn(name, this.host);
    const buffer = format?.encode(input);
    if (buffer && places) placesMeantBy.set(buffer, places);
    const result = await this.ioctl(number, subFunction, buffer, options);
    return format && result.completionCode === CompletionCode.NoError
      ? { ...result, fields: format.decode(result.buffer) }
      : result;
  }

  /** A second request would lose its place in the queue, so it is made only if the changer has grown. */
  async #callWithRoom(name: FunctionName, options: CallSignal | undefined): Promise<IOCTLResult<unknown>> {
    const count = this.#room.get(name) ?? ALL_ELEMENT_ADDRESSES;
    let result = await this.#call(name, { count }, options);
    if (count < ALL_ELEMENT_ADDRESSES && result.completionCode === CompletionCode.SystemParameterError)
      result = await this.#call(name, { count: ALL_ELEMENT_ADDRESSES }, options);
    const used = (result.fields as { count: number } | undefined)?.count;
    if (used) this.#room.set(name, used);
    const length = functionOn(name, this.host).buffer?.encode({
      count: Math.max(0, Math.min(used ?? 0, ALL_ELEMENT_ADDRESSES)),
    }).length;
    return { ...result, buffer: Buffer.from(result.buffer.subarray(0, length)) };
  }

  activateDevice(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("ActivateDevice", {}, options);
  }

  deactivateDevice(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("DeactivateDevice", {}, options);
  }

  formatDevice(interleave = 0, options?: CallSignal): Promise<IOCTLOutcome<{ interleave: number }>> {
    return this.callByName("FormatDevice", { interleave }, options);
  }

  /** See `VerifyMode`. By default it only asks. */
  deviceVerifyMode(mode: number = VerifyMode.Query, options?: CallSignal): Promise<IOCTLOutcome<{ mode: number }>> {
    return this.callByName("DeviceVerifyMode", { mode }, options);
  }

  /** See `IdentifyMode`. */
  identifyDevice(mode: number = IdentifyMode.Once, options?: CallSignal): Promise<IOCTLOutcome<{ mode: number }>> {
    return this.callByName("IdentifyDevice", { mode }, options);
  }

  /** One page. When it comes back full, ask again from its `endingSequenceNumber`. */
  returnBadBlockInfo(
    beginningSequenceNumber = 0,
    count = 64,
    options?: CallSignal,
  ): Promise<IOCTLOutcome<Fields.BadBlockInfo>> {
    return this.callByName("ReturnBadBlockInfo", { beginningSequenceNumber, count }, options);
  }

  returnDeviceStatus(options?: CallSignal): Promise<IOCTLOutcome<Fields.DeviceStatus>> {
    return this.callByName("ReturnDeviceStatus", {}, options);
  }

  logicalDeviceMount(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("LogicalDeviceMount", {}, options);
  }

  logicalDeviceDismount(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("LogicalDeviceDismount", {}, options);
  }

  lockDeviceMedia(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("LockDeviceMedia", {}, options);
  }

  unlockDeviceMedia(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("UnlockDeviceMedia", {}, options);
  }

  ejectMedia(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("EjectMedia", {}, options);
  }

  returnDeviceInfo(options?: CallSignal): Promise<IOCTLOutcome<Fields.DeviceInfo>> {
    return this.callByName("ReturnDeviceInfo", {}, options);
  }

  returnMediaInfo(options?: CallSignal): Promise<IOCTLOutcome<Fields.MediaInfo>> {
    return this.callByName("ReturnMediaInfo", {}, options);
  }

  /** See `DeviceParameter`. */
  setDeviceParameters(
    paramSelectMask: number,
    optionValue: number,
    options?: CallSignal,
  ): Promise<IOCTLOutcome<{ paramSelectMask: number; optionValue: number }>> {
    return this.callByName("SetDeviceParameters", { paramSelectMask, optionValue }, options);
  }

  returnTapeDeviceInfo(options?: CallSignal): Promise<IOCTLOutcome<Fields.TapeDeviceInfo>> {
    return this.callByName("ReturnTapeDeviceInfo", {}, options);
  }

  returnMagazineInfo(options?: CallSignal): Promise<IOCTLOutcome<{ slots: number }>> {
    return this.callByName("ReturnMagazineInfo", {}, options);
  }

  returnMagazineMediaMapping(options?: CallSignal): Promise<IOCTLOutcome<Fields.MediaMapping>> {
    return this.callByName("ReturnMagazineMediaMapping", {}, options);
  }

  /** Slots count from 1. */
  magazineSelect(slot: number, options?: CallSignal): Promise<IOCTLOutcome<{ slot: number }>> {
    return this.callByName("MagazineSelect", { slot }, options);
  }

  magazineDeselect(slot: number, options?: CallSignal): Promise<IOCTLOutcome<{ slot: number }>> {
    return this.callByName("MagazineDeselect", { slot }, options);
  }

  magazineLoad(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("MagazineLoad", {}, options);
  }

  magazineUnload(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("MagazineUnload", {}, options);
  }

  magazineEject(options?: CallSignal): Promise<IOCTLResult<undefined>> {
    return this.callByName("MagazineEject", {}, options);
  }

  returnChangerInfo(options?: CallSignal): Promise<IOCTLOutcome<{ drives: number; slots: number; mailSlots: number }>> {
    return this.callByName("ReturnChangerInfo", {}, options);
  }

  returnChangerDeviceMapping(
    options?: CallSignal,
  ): Promise<IOCTLOutcome<{ count: number; deviceHandles: DeviceHandle[] }>> {
    return this.callByName("ReturnChangerDeviceMapping", {}, options);
  }

  returnChangerMediaMapping(options?: CallSignal): Promise<IOCTLOutcome<Fields.MediaMapping>> {
    return this.callByName("ReturnChangerMediaMapping", {}, options);
  }

  /** Positions count the drives from 0, then the slots, then the mail slots. A place may be named instead. The operation is a move unless given. */
  async changerCommand(
    command: { operation?: number; source?: number | ChangerPlace; destination?: number | ChangerPlace },
    options?: CallSignal,
  ): Promise<IOCTLOutcome<Fields.ChangerCommand>> {
    requireKnownOptions(command, { operation: "unchecked", source: "unchecked", destination: "unchecked" });
    const { operation = ChangerOperation.Move, source, destination } = command;
    if (
      (operation === ChangerOperation.Move || this.host.layouts === "novell") &&
      (source === undefined || destination === undefined)
    )
      throw invalidArgument("a move needs both a source and a destination");
    const places = { source: source ?? 0, destination: destination ?? 0 };
    const both = [places.source, places.destination];
    both.forEach(checkPlace);
    const isNamed = both.some((place) => typeof place === "object");
    const info = isNamed && !this.driverKnowsPlaces ? await this.returnChangerInfo(options) : undefined;
    if (info && info.completionCode !== CompletionCode.NoError) return { ...info, fields: undefined };
    const [from, to] = both.map((place) => (info ? positionOf(place, info.fields) : provisionalPosition(place)));
    const input = { operation, source: from, destination: to };
    const result = this.#call("ChangerCommand", input, options, isNamed && !info ? places : undefined);
    return result as Promise<IOCTLOutcome<Fields.ChangerCommand>>;
  }

  read(sector: number, buffer: Uint8Array, options?: CallSignal): Promise<IORequest> {
    return this.#request({ operation: "read", sector, buffer }, options);
  }

  write(sector: number, buffer: Uint8Array, options?: CallSignal): Promise<IORequest> {
    return this.#request({ operation: "write", sector, buffer }, options);
  }

  /** This and the calls after it are requests to a tape. */
  async writeFilemarks(count = 1, options: CallSignal & { setmarks?: boolean } = {}): Promise<IORequest> {
    const { setmarks, signal } = requireKnownOptions(options, { setmarks: "boolean", signal: "signal" });
    return this.#request({ operation: setmarks ? "writeSetmarks" : "writeFilemarks", count }, { signal });
  }

  /** A negative count goes backwards. Consecutive filemarks are that many with no record between them. */
  async space(
    count: number,
    over: "blocks" | "filemarks" | "consecutiveFilemarks" | "setmarks",
    options?: CallSignal,
  ): Promise<IORequest> {
    requireOneOf("what to space over", over, Object.keys(SPACING));
    return this.#request({ operation: SPACING[over], count }, options);
  }

  spaceToEndOfData(options?: CallSignal): Promise<IORequest> {
    return this.#request({ operation: "spaceToEndOfData" }, options);
  }

  rewind(options?: CallSignal): Promise<IORequest> {
    return this.#request({ operation: "rewind" }, options);
  }

  async locate(block: number, options: CallSignal & { partition?: number } = {}): Promise<IORequest> {
    const { partition, signal } = requireKnownOptions(options, { partition: "unchecked", signal: "signal" });
    return this.#request({ operation: "locate", sector: block, partition }, { signal });
  }

  position(options?: CallSignal): Promise<IORequest> {
    return this.#request({ operation: "position" }, options);
  }

  /** Ends the data where the tape stands. */
  erase(options?: CallSignal): Promise<IORequest> {
    return this.#request({ operation: "erase" }, options);
  }

  async #request(call: Omit<IOCall, "buffer"> & Partial<IOCall>, options: CallSignal | undefined): Promise<IORequest> {
    return this.host.issueRequest(this.handle, { buffer: NO_BYTES, ...call, signal: signalOf(options) });
  }
}
