import { throwIfAborted } from "./base/abort.js";
import { invalidArgument, requireInteger } from "./base/errors.js";
import { load } from "./base/load.js";
import { createLogger, type Logger } from "./base/logger.js";
import { requireKnownOptions } from "./base/option-rules.js";
import { withoutSecrets } from "./base/text.js";
import { createDevice, type AnyDevice } from "./devices/create.js";
import { checkOptions, type CallOptions, type Rules } from "./devices/options.js";
import { connectOrFallBack, fallbackRule, isHardware, isIscsi } from "./fallback.js";
import { noteInUse } from "./files/in-use.js";
import { refuseStorageDevice } from "./files/storage-nodes.js";
import { MAX_BLOCK_SIZE } from "./scsi/sbc/capacity.js";
import type { DeviceKind } from "./scsi/spc/inquiry.js";
import type { IscsiOptions } from "./transport/iscsi/address.js";
import type { OnBench } from "./transport/trace/record.js";
import type { Transport } from "./transport/transport.js";

export interface OpenOptions {
  /** Reject with WRONG_DEVICE_TYPE unless the device is of this kind. It also narrows the result's type. */
  kind?: DeviceKind;
  /** Allow commands that can destroy data. Unless given, it is true only for simulated and replayed devices. */
  destructive?: boolean;
  /**
   * A `sim:` or `replay:` address to use when the addon or the device is absent. Nothing else falls back.
   * SCSI_BRIDGE_BACKEND=hardware forbids it, and SCSI_BRIDGE_BACKEND=simulator forces it.
   */
  fallback?: string;
  /** Fail if another program has the sg node open, and keep others out. */
  exclusive?: boolean;
  /** Open the node for reading only. The kernel then refuses most commands to users without CAP_SYS_RAWIO. */
  readOnly?: boolean;
  /** Move and write a tape even while another program has it open through the kernel's tape driver. */
  shareTape?: boolean;
  /** Replaces every command's default timeout. */
  timeoutMs?: number;
  /** How long to wait for a device that says it is becoming ready. */
  readyTimeoutMs?: number;
  /** For a disk or an optical drive whose READ CAPACITY is missing or wrong. It holds for every medium in the drive. */
  capacity?: { blocks: number; blockSize: number };
  /** Write every command and reply to this new file, which `replay:FILE` plays back. */
  record?: string;
  /** False leaves what is read from and written to the medium out of the trace. */
  recordData?: boolean;
  /** Makes a replay's `close` reject if a recorded move, setting or write was never sent. Other addresses ignore it. */
  strictReplay?: boolean;
  /** For a `sim:` address: a directory in which the rig and its media are kept between runs. */
  state?: string;
  /** For an `iscsi://` address. */
  iscsi?: IscsiOptions;
  /** Silent by default, unless SCSI_BRIDGE_LOG names a level. */
  logger?: Logger;
}

const RULES: Rules<OpenOptions> = {
  kind: ["disk", "tape", "optical", "changer", "other"],
  destructive: "boolean",
  fallback: "string",
  exclusive: "boolean",
  readOnly: "boolean",
  shareTape: "boolean",
  readyTimeoutMs: "number",
  capacity: "object",
  record: "string",
  recordData: "boolean",
  strictReplay: "boolean",
  state: "string",
  logger: "object",
  iscsi: "object",
};

function checkCapacity(capacity: NonNullable<OpenOptions["capacity"]>): OpenOptions["capacity"] {
  requireKnownOptions(capacity, { blocks: "number", blockSize: "number" });
  const blockSize = requireInteger("capacity.blockSize", capacity.blockSize, 1, MAX_BLOCK_SIZE);
  const most = Math.floor(Number.MAX_SAFE_INTEGER / blockSize);
  return { blocks: requireInteger("capacity.blocks", capacity.blocks, 1, most), blockSize };
}

/** @internal Each backend is loaded only when it is used, which keeps the command quick to start. */
export async function connect(address: string, options: OpenOptions, logger: Logger): Promise<Transport> {
  if (address.startsWith("sim:"))
    return (await load(() => import("./simulator/address.js"))).openSimulated(address, options);
  if (address.startsWith("replay:"))
    return (await load(() => import("./transport/trace/replay.js"))).openReplay(address, logger, options.strictReplay);
  if (isIscsi(address)) return (await load(() => import("./transport/iscsi/transport.js"))).openIscsi(address, options);
  return (await load(() => import("./transport/linux/hardware.js"))).openHardware(address, options, logger);
}

/** @internal Rejects if no device that is plugged in later could be opened at this address. */
export async function requireBackend(address: string, options: OpenOptions): Promise<void> {
  const { fallback, state } = checkOptions(options, RULES);
  const rule = fallbackRule(address, fallback);
  if (address.startsWith("sim:")) (await load(() => import("./simulator/address.js"))).requireSimulated(address, state);
  else if (isHardware(address) && !isIscsi(address) && rule === "never")
    (await load(() => import("./transport/linux/addon.js"))).loadAddon();
}

/** @internal The transport is closed if the trace cannot be written. */
export async function recorded(
  transport: Transport,
  { record, recordData = true }: OpenOptions,
  logger: Logger,
  bench?: OnBench,
): Promise<Transport> {
  if (record === undefined) return transport;
  try {
    refuseStorageDevice(record, { own: "a trace" });
    noteInUse(record, "a trace");
    return (await load(() => import("./transport/trace/record.js"))).record(
      transport,
      record,
      recordData,
      logger,
      bench,
    );
  } catch (error) {
    // The first failure is the one to report.
    await Promise.allSettled([transport.close()]);
    throw error;
  }
}

/** @internal Resolves with a copy of the given capacity. */
export async function checkOpenOptions(options: OpenOptions): Promise<OpenOptions["capacity"]> {
  const { destructive, exclusive, readOnly, iscsi, capacity } = checkOptions(options, RULES);
  if (iscsi !== undefined) (await load(() => import("./transport/iscsi/address.js"))).checkIscsiOptions(iscsi);
  if (readOnly && destructive) throw invalidArgument("a device is opened readOnly or destructive, not both");
  if (readOnly && exclusive)
    throw invalidArgument("the kernel allows an exclusive open only for writing; drop readOnly");
  return capacity === undefined ? undefined : checkCapacity(capacity);
}

/** Opens a device by its address, or over a transport, which it then owns. */
export function open<Kind extends DeviceKind>(
  target: string | Transport,
  options: OpenOptions & { kind: Kind },
): Promise<Extract<AnyDevice, { kind: Kind }>>;
export function open(target: string | Transport, options?: OpenOptions): Promise<AnyDevice>;
export async function open(target: string | Transport, options: OpenOptions = {}): Promise<AnyDevice> {
  const isAddress = typeof target === "string";
  if (isAddress ? target === "" : typeof (target as Partial<Transport> | undefined)?.execute !== "function") {
    throw invalidArgument('open takes an address such as "/dev/sg3" or "sim:disk", or a Transport');
  }
  const capacity = await checkOpenOptions(options);
  const { kind, destructive, readOnly, timeoutMs, readyTimeoutMs, logger = createLogger() } = options;
  // Every call takes a signal, though `open` has nothing long to stop.
  throwIfAborted((options as CallOptions).signal, isAddress ? withoutSecrets(target) : target.address);
  const settings = { fallback: options.fallback, logger, hasLogger: options.logger !== undefined };
  const connected = isAddress
    ? await connectOrFallBack(target, settings, (address) => connect(address, options, logger))
    : target;
  const transport = await recorded(connected, options, logger);
  const address = transport.address ?? "custom transport";
  for (const note of transport.takeNotes?.() ?? []) logger.warn({ device: address }, note);
  return createDevice(transport, {
    address,
    kind,
    destructive: readOnly ? false : destructive,
    logger,
    timeoutMs,
    readyTimeoutMs,
    capacity,
  });
}
