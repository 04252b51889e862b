import { asBuffer } from "../scsi/bytes.js";
import { invalidArgument } from "../scsi/errors.js";
import type { Writable } from "../scsi/layout.js";
import { ChangerOperation, IdentifyMode, mappingHeader, VerifyMode } from "./buffers.js";
import { CompletionCode, completionName } from "./codes.js";
import { FUNCTIONS, type IOCTLFunction } from "./functions.js";
import type { NetWareHost } from "./host.js";
import type * as Fields from "./fields.js";
import type { CardHandle, DeviceHandle, Diagnosis, IORequest } from "./structures.js";

/** How an IOCTL ended. A failure is a completion code here, never a rejection. */
export interface IOCTLResult<T = undefined> extends Readonly<Diagnosis> {
  readonly completionCode: number;
  /** The code's name in the specification. */
  readonly completion: string;
  /** As the driver left it; empty for a function that has none. */
  readonly buffer: Uint8Array;
  /** The buffer, decoded. Only with No Error. */
  readonly fields?: T;
}

const ALL_ELEMENT_ADDRESSES = 0x10000;

/** A typed call for each IOCTL, addressed to one device. It works with any driver on the host. */
export class NetWareDevice {
  /** How many entries each mapping function last needed. */
  readonly #room = new Map<object, number>();

  constructor(
    readonly host: NetWareHost,
    readonly card: CardHandle,
    readonly handle: DeviceHandle,
  ) {}

  /** Any function by number, with a buffer of the caller's making. */
  ioctl(functionNumber: number, subFunction: number, buffer: Uint8Array = new Uint8Array(0)): Promise<IOCTLResult> {
    return this.#issue(functionNumber, subFunction, () => buffer);
  }

  async #issue<Out>(
    functionNumber: number,
    subFunction: number,
    makeBuffer: () => Uint8Array,
    format?: { decode(buffer: Uint8Array): Out },
  ): Promise<IOCTLResult<Out>> {
    const buffer = makeBuffer();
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
    });
    if (byValue && typeof request.ioctlBuffer === "number") asBuffer(buffer).writeUInt32LE(request.ioctlBuffer >>> 0);
    const { completionCode, causeCode, error } = request;
    const result: Writable<IOCTLResult<Out>> = { completionCode, completion: completionName(completionCode), buffer };
    if (causeCode !== undefined) result.causeCode = causeCode;
    if (error) result.error = error;
    if (format && completionCode === CompletionCode.NoError) result.fields = format.decode(buffer);
    return result;
  }

  /** @internal */
  call<In, Out>(
    { function: number, subFunction, buffer: format }: IOCTLFunction<In, Out>,
    input: In,
  ): Promise<IOCTLResult<Out>> {
    return this.#issue(number, subFunction, () => format?.encode(input) ?? new Uint8Array(0), format);
  }

  /** @internal A second request would lose its place in the queue, so it is made only if the changer has grown. */
  async callWithRoom<Out extends { count: number }>(
    definition: IOCTLFunction<{ count?: number }, Out>,
  ): Promise<IOCTLResult<Out>> {
    const count = this.#room.get(definition) ?? ALL_ELEMENT_ADDRESSES;
    let result: Writable<IOCTLResult<Out>> = await this.call(definition, { count });
    if (mappingHeader.decode(result.buffer).count > count)
      result = await this.call(definition, { count: ALL_ELEMENT_ADDRESSES });
    if (result.fields) this.#room.set(definition, result.fields.count);
    result.buffer = Buffer.from(
      result.buffer.subarray(0, definition.buffer?.encode({ count: result.fields?.count ?? 0 }).length),
    );
    return result;
  }

  activateDevice(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.ActivateDevice, {});
  }

  deactivateDevice(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.DeactivateDevice, {});
  }

  formatDevice(interleave = 0): Promise<IOCTLResult<{ interleave: number }>> {
    return this.call(FUNCTIONS.FormatDevice, { interleave });
  }

  /** See `VerifyMode`. By default it only asks. */
  deviceVerifyMode(mode: number = VerifyMode.Query): Promise<IOCTLResult<{ mode: number }>> {
    return this.call(FUNCTIONS.DeviceVerifyMode, { mode });
  }

  /** See `IdentifyMode`. */
  identifyDevice(mode: number = IdentifyMode.Once): Promise<IOCTLResult<{ mode: number }>> {
    return this.call(FUNCTIONS.IdentifyDevice, { mode });
  }

  /** One page. When it comes back full, ask again from its `endingSequenceNumber`. */
  returnBadBlockInfo(beginningSequenceNumber = 0, count = 64): Promise<IOCTLResult<Fields.BadBlockInfo>> {
    return this.call(FUNCTIONS.ReturnBadBlockInfo, { beginningSequenceNumber, count });
  }

  returnDeviceStatus(): Promise<IOCTLResult<Fields.DeviceStatus>> {
    return this.call(FUNCTIONS.ReturnDeviceStatus, {});
  }

  logicalDeviceMount(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.LogicalDeviceMount, {});
  }

  logicalDeviceDismount(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.LogicalDeviceDismount, {});
  }

  lockDeviceMedia(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.LockDeviceMedia, {});
  }

  unlockDeviceMedia(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.UnlockDeviceMedia, {});
  }

  ejectMedia(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.EjectMedia, {});
  }

  returnDeviceInfo(): Promise<IOCTLResult<Fields.DeviceInfo>> {
    return this.call(FUNCTIONS.ReturnDeviceInfo, {});
  }

  returnMediaInfo(): Promise<IOCTLResult<Fields.MediaInfo>> {
    return this.call(FUNCTIONS.ReturnMediaInfo, {});
  }

  /** See `DeviceParameter`. */
  setDeviceParameters(
    paramSelectMask: number,
    optionValue: number,
  ): Promise<IOCTLResult<{ paramSelectMask: number; optionValue: number }>> {
    return this.call(FUNCTIONS.SetDeviceParameters, { paramSelectMask, optionValue });
  }

  returnTapeDeviceInfo(): Promise<IOCTLResult<Fields.TapeDeviceInfo>> {
    return this.call(FUNCTIONS.ReturnTapeDeviceInfo, {});
  }

  returnMagazineInfo(): Promise<IOCTLResult<{ slots: number }>> {
    return this.call(FUNCTIONS.ReturnMagazineInfo, {});
  }

  returnMagazineMediaMapping(): Promise<IOCTLResult<Fields.MediaMapping>> {
    return this.callWithRoom(FUNCTIONS.ReturnMagazineMediaMapping);
  }

  /** Slots count from 1. */
  magazineSelect(slot: number): Promise<IOCTLResult<{ slot: number }>> {
    return this.call(FUNCTIONS.MagazineSelect, { slot });
  }

  magazineDeselect(slot: number): Promise<IOCTLResult<{ slot: number }>> {
    return this.call(FUNCTIONS.MagazineDeselect, { slot });
  }

  magazineLoad(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.MagazineLoad, {});
  }

  magazineUnload(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.MagazineUnload, {});
  }

  magazineEject(): Promise<IOCTLResult> {
    return this.call(FUNCTIONS.MagazineEject, {});
  }

  returnChangerInfo(): Promise<IOCTLResult<{ drives: number; slots: number; mailSlots: number }>> {
    return this.call(FUNCTIONS.ReturnChangerInfo, {});
  }

  returnChangerDeviceMapping(): Promise<IOCTLResult<{ count: number; deviceHandles: DeviceHandle[] }>> {
    return this.callWithRoom(FUNCTIONS.ReturnChangerDeviceMapping);
  }

  returnChangerMediaMapping(): Promise<IOCTLResult<Fields.MediaMapping>> {
    return this.callWithRoom(FUNCTIONS.ReturnChangerMediaMapping);
  }

  /** Positions count the drives from 0, then the slots, then the mail slots. The operation is a move unless given. */
  async changerCommand(command: Partial<Fields.ChangerCommand>): Promise<IOCTLResult<Fields.ChangerCommand>> {
    const { operation = ChangerOperation.Move, source, destination } = command;
    if (operation === ChangerOperation.Move && (source === undefined || destination === undefined))
      throw invalidArgument("a move needs both a source and a destination");
    return this.call(FUNCTIONS.ChangerCommand, { operation, source: source ?? 0, destination: destination ?? 0 });
  }

  read(sector: number, buffer: Uint8Array): Promise<IORequest> {
    return this.host.issueRequest(this.handle, { operation: "read", sector, buffer });
  }

  write(sector: number, buffer: Uint8Array): Promise<IORequest> {
    return this.host.issueRequest(this.handle, { operation: "write", sector, buffer });
  }
}
