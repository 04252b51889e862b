import type { Clock } from "../base/clock.js";
import { invalidArgument, requireInteger } from "../base/errors.js";
import { MAX_TIMEOUT_MS } from "../base/time.js";
import type { CommandInfo } from "../scsi/command.js";
import type { Identity } from "../scsi/spc/inquiry.js";

export interface Command {
  cdb: Uint8Array;
  /** Filled by the device. */
  dataIn?: Uint8Array;
  /** Sent to the device. */
  dataOut?: Uint8Array;
  timeoutMs: number;
}

/** A command, with what its CDB does not tell a trace. */
export interface CommandWithDefinition extends Command {
  /** For a command that the user has defined. */
  defined?: Pick<CommandInfo, "name" | "effect">;
  /** A watch has sent it, and keeps any unit attention for the next call. */
  isPoll?: true;
  /** The same for all the commands of one call, stream or job. */
  call?: object;
}

export interface Reply {
  /** The SCSI status byte: 0 is GOOD, 2 CHECK CONDITION. */
  status: number;
  sense?: Uint8Array;
  /** The buffer's length less the residual that the adapter reported. */
  transferred: number;
  /** Linux's host and driver status, when the adapter flagged an error beside a status that is still valid. */
  hostStatus?: number;
  driverStatus?: number;
}

export type Backend = "hardware" | "simulator" | "replay" | "custom";

/** @internal Memory that the transport can move data to and from without a copy. */
export interface MappedBuffer {
  readonly bytes: Buffer;
  /** The memory stays safe to touch. */
  release(keepContents: boolean): void;
}

/** A disk, with the addresses by which an enclosure knows it. */
export interface SasDevice {
  readonly address: string;
  readonly serial?: string;
  readonly sasAddresses: string[];
}

/** Choices of commands that depend on the clock, the host or the release, and that a replay has to repeat. */
export interface Decisions {
  asksWhetherIdle: boolean;
  measuresTransferLimit: boolean;
  checksPositionBeforeRecord: boolean;
  checksPositionAfterQuery: boolean;
  firstReadBytes: number;
  reservationKey: string;
  isOwnIscsiSession: boolean;
  /** A failed read is narrowed down by a search, and not by splitting it. */
  searchesForBadBlocks: boolean;
  /** The first bytes of the pattern that `qualify` writes. */
  patternRun: Uint8Array;
  /** Commands are added to check a tape's place or a cartridge's bar code, or to put a tape back. */
  makesSureOfMedium: boolean;
  /** Damage of any kind is read past, with the commands that this takes. */
  readsPastAnyDamage: boolean;
  /** Commands are added to start a disk, to check an erase, or to get round a limit of a drive. */
  mendsDriveFaults: boolean;
  /** `validate` and `qualify` read the enclosures among their devices, and `validate` reads the pages for a baseline. */
  readsBaysAndPages: boolean;
  /** `qualify` reads what follows a blank block. */
  readsPastBlanks: boolean;
  /** `qualify` flushes in the middle of a pass, for its checkpoint. */
  flushesForCheckpoint: boolean;
}

/** Carries commands to one logical unit. */
export interface Transport {
  /** Rejects only when no SCSI status came back. */
  execute(command: Command): Promise<Reply>;
  /** Waits for the commands already accepted. */
  close(): Promise<void>;
  /** `custom` when absent, which the destructive guard treats as hardware. */
  readonly backend?: Backend;
  /** For messages. */
  readonly address?: string;
  /** When known without asking the device, `open` sends no INQUIRY. */
  readonly identity?: Identity;
  /** What one command is sure to carry. */
  readonly maxTransferBytes?: number;
  /** A tape record cannot be split, so one up to this size is tried, and left to the system to refuse. */
  readonly maxRecordBytes?: number;
  /** Called before each destructive command. Rejects with DEVICE_IN_USE if something else holds the device. */
  claim?(): Promise<void>;
  /** @internal What whoever opens the device should be told. */
  takeNotes?(): string[];
  /** @internal True while `claim` would resolve without looking. */
  claimHolds?(): boolean;
  /**
   * @internal Keeps programs that use the kernel's tape driver away, until the returned function is called. Rejects with
   * DEVICE_IN_USE if one has the tape.
   */
  holdTapeDriver?(): Promise<() => Promise<void>>;
  /** @internal Why a watch should send nothing now, if there is a reason. Rejects if the device has gone. */
  whyNotPoll?(): Promise<string | undefined>;
  /** @internal A test's clock, which waits and timeouts follow too. */
  readonly clock?: Clock;
  /** @internal The kernel's number for the medium in a removable disk. It is another after a change. */
  mediumSequence?(): string | undefined;
  /** @internal The same text in every process that can reach this logical unit. */
  readonly lockName?: string;
  /** @internal Present in a replay. It gives what the recorded run decided at this point, if the trace shows that. */
  recordedDecision?<Name extends keyof Decisions>(name: Name): Decisions[Name] | undefined;
  /** @internal Undefined when no such memory can be had. */
  mapBuffer?(bytes: number): MappedBuffer | undefined;
  /** @internal It reads into a SharedArrayBuffer without a copy. */
  readonly fillsSharedMemory?: boolean;
  /** @internal Where the system knows: `USB`, `SATA`, `SAS`, `iSCSI` or `Fibre Channel`. */
  readonly bus?: string;
  /** @internal Where the system knows, in hex. */
  readonly sasAddress?: string;
  /** @internal The disks that the system knows on SAS. It sends no command. */
  listSasDevices?(): Promise<SasDevice[]>;
  /** @internal How the limits on a transfer could be raised. */
  readonly limitRemedy?: string;
  /** @internal The same object for every transport of this process that leads to one logical unit. */
  readonly unit?: object;
}

/** What a wrapper passes on unchanged. Mapped buffers are left out, since they are not for every `execute`. */
export function propertiesOf(transport: Transport): Omit<Transport, "execute" | "close"> {
  const { backend, address, identity, maxTransferBytes, maxRecordBytes, unit, bus, limitRemedy, lockName, clock } =
    transport;
  return {
    ...{ backend, address, identity, maxTransferBytes, maxRecordBytes, unit, bus, limitRemedy, lockName, clock },
    sasAddress: transport.sasAddress,
    listSasDevices: transport.listSasDevices?.bind(transport),
    recordedDecision: transport.recordedDecision?.bind(transport),
    holdTapeDriver: transport.holdTapeDriver?.bind(transport),
    mediumSequence: transport.mediumSequence?.bind(transport),
    takeNotes: transport.takeNotes?.bind(transport),
    whyNotPoll: transport.whyNotPoll?.bind(transport),
    claimHolds: transport.claimHolds?.bind(transport),
    claim: transport.claim?.bind(transport),
  };
}

/** A transport that names no limit is assumed to carry 1 MiB. */
export const maxTransferOf = ({ maxTransferBytes = 2 ** 20 }: Transport): number => maxTransferBytes;

const MIN_CDB_LENGTH = 6;
const MAX_CDB_LENGTH = 32;

/** Every transport refuses the same commands, so that a mistake shows in CI as it would on hardware. */
export function checkCommand({ cdb, dataIn, dataOut, timeoutMs }: Command, maxTransferBytes: number): void {
  if (!(cdb instanceof Uint8Array)) throw invalidArgument("cdb must be a Uint8Array or a Buffer");
  if (cdb.length < MIN_CDB_LENGTH || cdb.length > MAX_CDB_LENGTH) {
    throw invalidArgument(`a CDB has ${MIN_CDB_LENGTH} to ${MAX_CDB_LENGTH} bytes, not ${cdb.length}`);
  }
  requireInteger("timeoutMs", timeoutMs, 1, MAX_TIMEOUT_MS);
  const data = dataIn ?? dataOut;
  if (data === undefined) return;
  if (dataIn && dataOut) throw invalidArgument("a command takes dataIn or dataOut, not both");
  if (!(data instanceof Uint8Array)) throw invalidArgument("dataIn and dataOut must be a Uint8Array or a Buffer");
  if (data.length <= maxTransferBytes) return;
  throw invalidArgument(
    `${data.length} bytes is more than the ${maxTransferBytes} that the adapter carries in one command`,
  );
}
