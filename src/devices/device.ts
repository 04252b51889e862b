import { invalidArgument, shown, type ScsiError } from "../base/errors.js";
import { withoutSecrets } from "../base/text.js";
import { classifyCdb } from "../scsi/catalog.js";
import type { CommandInfo } from "../scsi/command.js";
import type { DefinedCommand } from "../scsi/define.js";
import type { Fields, Values } from "../scsi/layout.js";
import { withModeNames } from "../scsi/page-catalog.js";
import type { DeviceKind, Identity, Inquiry } from "../scsi/spc/inquiry.js";
import type { LogPage } from "../scsi/spc/log.js";
import { ALL_PAGES, PageControl, type ModeData } from "../scsi/spc/mode.js";
import type { Sense } from "../scsi/spc/sense-fields.js";
import type { VpdPage } from "../scsi/spc/vpd.js";
import { partitionPage } from "../scsi/ssc/pages.js";
import type { Backend, Command, Reply } from "../transport/transport.js";
import type { MediumNeed, Operation } from "./core/operation.js";
import { refreshIdentity } from "./core/refresh-identity.js";
import type { Unit } from "./core/unit.js";
import { editModePage, senseModes, type ModeSenseOptions } from "./modes.js";
import { checkOptions, type CallOptions, type WorkOptions } from "./options.js";
import { readInquiry, readLog, readSerials, readVpd } from "./pages.js";
import { readReadiness, readSense, setMediumLock, waitUntilReady, type Readiness } from "./readiness.js";
import { Reservations } from "./reservations.js";
import { sendDefined, type SendOptions, type SendResult } from "./send.js";
import { DriveEvents, type EventSource } from "./watch/events.js";
import type { DeviceEvent, WatchOptions } from "./watch/types.js";
import { Watch } from "./watch/watch.js";

/** A command with the timeout left open. */
export type RawCommand = Omit<Command, "timeoutMs"> & {
  timeoutMs?: number;
  /** Keeps the command from being sent. One that has been sent runs to its end. */
  signal?: AbortSignal;
};

export interface WaitOptions extends WorkOptions {
  /** How long to wait, in place of the one given to `open`. */
  readyTimeoutMs?: number;
}

export const WAITING = { readyTimeoutMs: "number" } as const;
const RAW_COMMAND = { cdb: "object", dataIn: "object", dataOut: "object" } as const;
const MODE_SENSE = { subpage: "number", values: Object.keys(PageControl), size: [6, 10] } as const;

/** What every device can do. Get one from `open`. */
export abstract class Device implements AsyncDisposable {
  abstract readonly kind: DeviceKind;
  /** @internal */
  readonly unit: Unit;
  readonly reservations: Reservations;
  readonly #identityAtOpen: Identity;

  /** @internal */
  constructor(unit: Unit, identity: Identity) {
    this.unit = unit;
    this.#identityAtOpen = identity;
    this.reservations = new Reservations(unit);
  }

  /** As the device last gave it. It is read again when the device reports new firmware, and by `inquiry`. */
  get identity(): Identity {
    return this.unit.state.identity.latestOf(this.#identityAtOpen);
  }

  /** The address in use, which after a fallback is the fallback's. */
  get address(): string {
    return this.unit.runner.settings.address;
  }

  get backend(): Backend {
    return this.unit.transport.backend ?? "custom";
  }

  /** The most data that one command can carry. */
  get maxTransferBytes(): number {
    return this.unit.runner.maxTransferBytes;
  }

  /** Sends any CDB, once. Like a transport, it resolves with whatever status came back. */
  async execute(command: RawCommand, options?: CallOptions): Promise<Reply> {
    const { runner, state } = this.unit;
    if (!(command?.cdb instanceof Uint8Array))
      throw this.unit.error("INVALID_ARGUMENT", "cdb must be a Uint8Array or a Buffer");
    const { dataIn, dataOut, timeoutMs, signal } = checkOptions(command, RAW_COMMAND);
    // What is sent later must be what the guard saw, whatever the caller does with its CDB meanwhile.
    const cdb = new Uint8Array(command.cdb);
    const info = classifyCdb(state.kind, cdb);
    const length = (dataIn ?? dataOut)?.length;
    const access = info.effect === "none" ? "query" : "shared";
    // Nothing may overtake a write that is waiting for the guard.
    const alone = info.effect === "destructive" && runner.guardMustWait;
    const beginning = this.unit.begin({ access, alone, medium: "any" }, signal ? { ...options, signal } : options);
    const { op, end } = "op" in beginning ? beginning : await beginning;
    try {
      if ((dataIn ?? dataOut)?.length !== length) throw bufferLost(op, info.name);
      const timeout = runner.timeoutFor(info, timeoutMs ?? op.timeoutMs);
      const { reply } = await runner.execute(op, info, { cdb, dataIn, dataOut, timeoutMs: timeout });
      // Nothing is sent unasked between the parts of a firmware download.
      if (state.identity.doubt === "reported") await refreshIdentity(op);
      return reply;
    } finally {
      void end();
    }
  }

  /** Sends a command of your own, with the guard, the repeats and the errors that ours have. */
  send<F extends Fields, R extends Fields>(
    command: DefinedCommand<F, R>,
    fields: Partial<Values<F>> = {},
    options: SendOptions = {},
  ): Promise<SendResult<Values<R>>> {
    return sendDefined(this.unit, command, fields, options, this.mediumFor.bind(this));
  }

  /** @internal What a command that the caller has defined needs of the medium. */
  protected mediumFor({ effect }: CommandInfo, _cdb: Uint8Array): MediumNeed {
    return effect === "destructive" ? "same" : "any";
  }

  inquiry(options?: CallOptions): Promise<Inquiry> {
    return this.unit.query(readInquiry, options);
  }

  vpd(page: number, options?: CallOptions): Promise<VpdPage> {
    return this.unit.query((op) => readVpd(op, page), options);
  }

  serialNumber(options?: CallOptions): Promise<string | undefined> {
    return this.unit.query(async (op) => (await readSerials(op))[0], options);
  }

  /** How the device stands now. Unit attentions are cleared on the way. */
  testUnitReady(options?: CallOptions): Promise<Readiness> {
    return this.unit.query(readReadiness, options);
  }

  /** Waits while the device is becoming ready or is busy, and rejects with the reason if it ends up anything but ready. */
  waitUntilReady(options: WaitOptions = {}): Promise<void> {
    return this.unit.run({ access: "query", options: WAITING }, options, (op) =>
      waitUntilReady(op, options.readyTimeoutMs),
    );
  }

  /** Yields each change from now on. It ends when the device has gone or is closed. */
  watch(options: WatchOptions = {}): AsyncIterableIterator<DeviceEvent> {
    return new Watch(this.unit, this.newEventSource(), options);
  }

  /** @internal */
  newEventSource(_reportsOwnMoves = true): EventSource {
    return new DriveEvents(this.kind === "tape");
  }

  requestSense(options: CallOptions = {}): Promise<Sense> {
    return this.unit.query(readSense, options);
  }

  /** One mode page, or by default all of them. */
  modeSense(page = ALL_PAGES, options?: ModeSenseOptions): Promise<ModeData> {
    return this.unit.run({ access: "query", options: MODE_SENSE }, options, async (op) =>
      withModeNames(await senseModes(op, page, options), this.kind),
    );
  }

  /** Reads a mode page, lets `change` alter its bytes in place, and sends it back. Counts as destructive. */
  changeModePage(
    page: number,
    change: (bytes: Uint8Array) => void,
    options: CallOptions & { subpage?: number; save?: boolean } = {},
  ): Promise<void> {
    // Selecting a tape's partition page may format the cartridge.
    const medium = this.kind === "tape" && page === partitionPage.code ? "loaded" : "any";
    return this.unit.run(
      { access: "shared", medium, alone: true, options: { subpage: "number", save: "boolean" } },
      options,
      (op) => editModePage(op, page, change, { ...options, effect: "destructive" }),
    );
  }

  logSense(page: number, options: CallOptions & { subpage?: number } = {}): Promise<LogPage> {
    return this.unit.run({ access: "query", options: { subpage: "number" } }, options, (op) =>
      readLog(op, page, options.subpage),
    );
  }

  /** Keeps the medium in, or a changer's mail slots and magazines shut. The lock outlasts `close`, and is restored after a reset. */
  lock(options: CallOptions = {}): Promise<void> {
    return this.unit.run({ access: "query", alone: true }, options, (op) => setMediumLock(op, true));
  }

  unlock(options: CallOptions = {}): Promise<void> {
    return this.unit.run({ access: "query", alone: true }, options, (op) => setMediumLock(op, false));
  }

  /**
   * Waits for the calls already made, a backup among them, and cuts short a stream that has not been ended. Calling it
   * again does no harm.
   */
  close(): Promise<void> {
    return this.unit.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** A printer, or any other type that is no drive and no changer. */
export class OtherDevice extends Device {
  readonly kind = "other";
}

export interface EjectOptions extends CallOptions {
  /** Lift a lock first. Without it, a locked drive refuses. */
  force?: boolean;
}

/** For a call that waited for the lock. */
export const bufferLost = (op: Operation, command: string): ScsiError =>
  op.error("BUFFER_LOST", "its buffer was transferred or resized before the command was sent", command);

const A_KIND = {
  disk: "disk",
  tape: "tape drive",
  optical: "optical drive",
  changer: "changer",
  other: "other device",
};

/** For a function that JavaScript may call with an address, a promise or a device of another kind. Without `kinds`, any will do. */
export function requireDevice(taker: string, device: unknown, ...kinds: DeviceKind[]): void {
  if (device instanceof Device && (kinds.length === 0 || kinds.includes(device.kind))) return;
  const wanted = kinds.map((kind) => A_KIND[kind]).join(" or ") || "device";
  const given =
    device instanceof Device ? `the ${A_KIND[device.kind]} ${device.address}` : withoutSecrets(shown(device));
  throw invalidArgument(`${taker} takes an open ${wanted}, as \`await open(address)\` gives, not ${given}`);
}
