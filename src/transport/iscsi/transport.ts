import { toHex } from "../../base/bytes.js";
import { invalidArgument, messageOf, ScsiError } from "../../base/errors.js";
import { withoutSecrets } from "../../base/text.js";
import { u16, u32 } from "../../scsi/layout.js";
import { means } from "../../scsi/refusals.js";
import { readCapacity10 } from "../../scsi/sbc/commands.js";
import { inquiry, testUnitReady } from "../../scsi/spc/commands.js";
import { inquiryData, kindOf } from "../../scsi/spc/inquiry.js";
import { encodeLun } from "../../scsi/spc/luns.js";
import { decodeSenseIfAny, encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { blockLimitsVpd, VpdCode, vpdHeader } from "../../scsi/spc/vpd.js";
import { read6, write6 } from "../../scsi/ssc/commands.js";
import { Status } from "../../scsi/status.js";
import { Handles } from "../handles.js";
import { checkCommand, type Command, type Reply, type Transport } from "../transport.js";
import { parseAddress, type Destination, type IscsiOptions } from "./address.js";
import { logIn } from "./login.js";
import { Session } from "./session.js";

const SPC_3 = 5;
const VPD_ALLOCATION = 252;
const LEAST_BLOCK_BYTES = 512;

/** Resolves with a command's data, which is empty if the command was refused. */
export type Fetch = (cdb: Uint8Array, length: number) => Promise<Uint8Array>;

async function readPage(fetch: Fetch, page: number, allocation: number): Promise<Uint8Array> {
  const reply = await fetch(inquiry.encode({ evpd: true, page }, allocation), allocation);
  const { code, length = 0 } = vpdHeader.decodePresent(reply);
  return reply.subarray(0, code === page ? vpdHeader.length + length : 0);
}

/**
 * The bytes that a disk takes in one command, up to `most`. Some devices hang on a page that they lack, so the Block Limits
 * page is asked only of a disk that claims SPC-3 and lists it.
 */
export async function readTransferLimit(fetch: Fetch, most: number): Promise<number> {
  const standard = await fetch(inquiry.encode({}, inquiryData.length), inquiryData.length);
  const { type, version = 0 } = inquiryData.decodePresent(standard);
  if (type === undefined || kindOf(type) !== "disk" || version < SPC_3) return most;
  const listed = await readPage(fetch, VpdCode.Supported, VPD_ALLOCATION);
  if (!listed.includes(VpdCode.BlockLimits, vpdHeader.length)) return most;
  const limits = await readPage(fetch, VpdCode.BlockLimits, blockLimitsVpd.length);
  const blocks = blockLimitsVpd.decodePresent(limits).maxTransferBlocks;
  if (!blocks || blocks * LEAST_BLOCK_BYTES >= most) return most;
  const capacity = await fetch(readCapacity10.encode({}, 8), 8);
  const blockSize = capacity.length === 8 ? u32(4).read(capacity) : 0;
  return Math.min(most, blocks * (blockSize || LEAST_BLOCK_BYTES));
}

const MAX_TRANSFER_BYTES = 2 ** 20;
const MAX_RECORD_BYTES = 2 ** 24;
const CARRIES_RECORD = [read6.opcode, write6.opcode];
const MAX_CDB_BYTES = 16;
const GREETING_TIMEOUT_MS = 30_000;
const NEXUS_LOST = { key: SenseKey.UnitAttention, asc: 0x29, ascq: 0x07 };
/** How many sessions in a row may end before they have sent a command. */
const MOST_LOGINS = 3;

/** Sends a command of the transport's own, and keeps for the caller any attention that it gets. */
async function ask(session: Session, cdb: Uint8Array, length: number, isGreeting = false) {
  const dataIn = new Uint8Array(length);
  const reply = await session.execute({ cdb, dataIn, timeoutMs: GREETING_TIMEOUT_MS }, true);
  if (!reply) throw new ScsiError("TRANSPORT_FAILED", "the target ended the session as soon as it had begun");
  const sense = decodeSenseIfAny(reply.sense);
  const isAttention = sense?.key === SenseKey.UnitAttention && !(isGreeting && means(sense, "reset"));
  if (reply.sense && (isAttention || sense?.deferred)) session.attentions.add(reply.sense);
  return { sense, data: dataIn.subarray(0, reply.status === Status.Good ? reply.transferred : 0) };
}

/** A new session and the unit's serial number page. The reset that greets every new session is not reported. */
async function connect(destination: Destination): Promise<{ session: Session; unit: string }> {
  const { wire, agreement } = await logIn(destination);
  const session = new Session(wire, agreement, u16(0).read(encodeLun(destination.lun ?? 0)));
  try {
    const serial = await ask(session, inquiry.encode({ evpd: true, page: VpdCode.Serial }, 252), 252, true);
    const { sense } = await ask(session, testUnitReady.encode(), 0, true);
    if (means(sense, "unitNotSupported") && destination.lun !== undefined)
      throw new ScsiError("DEVICE_NOT_FOUND", `the target has no LUN ${destination.lun}`);
    return { session, unit: toHex(serial.data) };
  } catch (error) {
    await session.close();
    throw error;
  }
}

async function connectFirst(destination: Destination) {
  const { session, unit } = await connect(destination);
  try {
    const fetch: Fetch = async (cdb, length) => (await ask(session, cdb, length)).data;
    return { session, unit, maxTransferBytes: await readTransferLimit(fetch, MAX_TRANSFER_BYTES) };
  } catch (error) {
    await session.close();
    throw error;
  }
}

/** Without a LUN, it reaches LUN 0 whether that exists or not, which is enough to ask for the others. */
export async function openDestination(destination: Destination, address: string): Promise<Transport> {
  const first = await connectFirst(destination).catch((error: unknown) => {
    throw error instanceof ScsiError ? error.with({ device: address }) : error;
  });
  let { session } = first;
  const running = new Set<Promise<Reply>>();
  let reconnecting: Promise<void> | undefined;
  let closing: Promise<void> | undefined;

  async function reconnect(timeoutMs: number): Promise<void> {
    const waitMs = Math.ceil((await session.ended) - performance.now());
    if (waitMs > timeoutMs)
      throw new ScsiError(
        "DEVICE_GONE",
        `the target has dropped the connection, and allows no new one for ${Math.ceil(waitMs / 1000)} s`,
      );
    if (waitMs > 0) await new Promise((resolve) => setTimeout(resolve, waitMs));
    const next = await connect(destination).catch((error: unknown) => {
      throw new ScsiError("DEVICE_GONE", `the connection has ended, and a new one failed: ${messageOf(error)}`);
    });
    if (next.unit !== first.unit) {
      await next.session.close();
      throw new ScsiError(
        "DEVICE_GONE",
        "the connection has ended, and another device is now at this address; open it again",
      );
    }
    session.attentions.add(encodeSense(NEXUS_LOST));
    next.session.attentions.inherit(session.attentions);
    session = next.session;
  }

  async function carry(command: Command): Promise<Reply> {
    for (let logins = 0; logins < MOST_LOGINS; logins++) {
      if (!session.takesCommands)
        await (reconnecting ??= reconnect(command.timeoutMs).finally(() => (reconnecting = undefined)));
      const reply = await session.execute(command);
      if (reply) return reply;
    }
    throw new ScsiError("DEVICE_GONE", "the target ends each new session before a command can be sent");
  }

  return {
    backend: "hardware",
    address,
    bus: "iSCSI",
    fillsSharedMemory: true,
    // A host has many names, so the target's name and the unit's serial number stand for it.
    lockName: [destination.port, destination.target, destination.lun, first.unit].join(),
    maxTransferBytes: first.maxTransferBytes,
    maxRecordBytes: MAX_RECORD_BYTES,
    async execute(command) {
      if (closing) throw new ScsiError("CLOSED", "the device is closed");
      checkCommand(command, CARRIES_RECORD.includes(command.cdb?.[0] ?? 0) ? MAX_RECORD_BYTES : MAX_TRANSFER_BYTES);
      const { cdb, dataIn, dataOut, timeoutMs } = command;
      if (cdb.length > MAX_CDB_BYTES) throw invalidArgument(`over iSCSI a CDB has at most ${MAX_CDB_BYTES} bytes`);
      const reply = carry({ cdb: new Uint8Array(cdb), dataIn, dataOut, timeoutMs });
      running.add(reply);
      return reply.finally(() => running.delete(reply));
    },
    close: () => (closing ??= Promise.allSettled(running).then(() => session.close())),
  };
}

const handles = new Map<string, Handles>();

export async function openIscsi(
  address: string,
  options: { iscsi?: IscsiOptions; exclusive?: boolean },
): Promise<Transport> {
  const destination = parseAddress(address, options.iscsi);
  const shown = withoutSecrets(address);
  if (destination.target === undefined)
    throw invalidArgument(`${shown} is a portal; "scsi-bridge list" shows the addresses of its devices`);
  const key = [destination.host, destination.port, destination.target, destination.lun].join();
  if (!handles.has(key)) handles.set(key, new Handles());
  const release = handles.get(key)?.open({ exclusive: options.exclusive ?? false, generation: 0 }, shown);
  try {
    const transport = await openDestination(destination, shown);
    return { ...transport, unit: handles.get(key), close: () => transport.close().finally(release) };
  } catch (error) {
    release?.();
    throw error;
  }
}
