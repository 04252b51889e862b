import { toHex } from "../../scsi/bytes.js";
import { invalidArgument, messageOf, ScsiError } from "../../scsi/errors.js";
import { u16 } from "../../scsi/fields.js";
import { inquiry, reportLuns, requestSense, testUnitReady } from "../../scsi/spc/commands.js";
import { encodeLun } from "../../scsi/spc/luns.js";
import { decodeSenseIfAny, encodeSense, senseIs, SenseKey } from "../../scsi/spc/sense.js";
import { VpdCode } from "../../scsi/spc/vpd.js";
import { read6, write6 } from "../../scsi/ssc/commands.js";
import { Status } from "../../scsi/status.js";
import { Handles } from "../handles.js";
import { withoutSecrets } from "../secrets.js";
import { checkCommand, type Command, type Reply, type Transport } from "../transport.js";
import { parseAddress, type Destination, type IscsiOptions } from "./address.js";
import { logIn } from "./login.js";
import { Session } from "./session.js";

const MAX_TRANSFER_BYTES = 2 ** 20;
const MAX_RECORD_BYTES = 2 ** 24;
const CARRIES_RECORD = [read6.opcode, write6.opcode];
const MAX_CDB_BYTES = 16;
const GREETING_TIMEOUT_MS = 30_000;
const NEXUS_LOST = { key: SenseKey.UnitAttention, asc: 0x29, ascq: 0x07 };
const PASSES_ATTENTION = [inquiry.opcode, reportLuns.opcode, requestSense.opcode];

/** A new session, the unit's serial number page, and any attention that is more than the greeting of every new session. */
async function connect(destination: Destination): Promise<{ session: Session; unit: string; pending?: Reply }> {
  const { wire, agreement } = await logIn(destination);
  const session = new Session(wire, agreement, u16(0).read(encodeLun(destination.lun ?? 0)));
  const timeoutMs = GREETING_TIMEOUT_MS;
  try {
    const dataIn = new Uint8Array(252);
    const { transferred } = await session.execute({
      cdb: inquiry.encode({ evpd: true, page: VpdCode.Serial }, dataIn.length),
      dataIn,
      timeoutMs,
    });
    const reply = await session.execute({ cdb: testUnitReady.encode(), timeoutMs });
    const sense = decodeSenseIfAny(reply.sense);
    if (senseIs(sense, 0x25, 0x00) && destination.lun !== undefined)
      throw new ScsiError("DEVICE_NOT_FOUND", `the target has no LUN ${destination.lun}`);
    const isPending = sense?.deferred || (sense?.key === SenseKey.UnitAttention && !senseIs(sense, 0x29));
    return { session, unit: toHex(dataIn.subarray(0, transferred)), pending: isPending ? reply : undefined };
  } catch (error) {
    await session.close();
    throw error;
  }
}

/** Without a LUN, it reaches LUN 0 whether that exists or not, which is enough to ask for the others. */
export async function openDestination(destination: Destination, address: string): Promise<Transport> {
  const first = await connect(destination).catch((error: unknown) => {
    throw error instanceof ScsiError ? error.with({ device: address }) : error;
  });
  let { session } = first;
  const pending = first.pending ? [first.pending] : [];
  const running = new Set<Promise<Reply>>();
  let [reconnecting, closing]: (Promise<void> | undefined)[] = [];

  async function reconnect(): Promise<void> {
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
    session = next.session;
    pending.push(
      { status: Status.CheckCondition, transferred: 0, sense: encodeSense(NEXUS_LOST) },
      ...(next.pending ? [next.pending] : []),
    );
  }

  async function carry(command: Command): Promise<Reply> {
    if (session.isLost) await (reconnecting ??= reconnect().finally(() => (reconnecting = undefined)));
    return (PASSES_ATTENTION.includes(command.cdb[0] ?? 0) ? undefined : pending.shift()) ?? session.execute(command);
  }

  return {
    backend: "hardware",
    address,
    bus: "iSCSI",
    // A host has many names, so the target's name and the unit's serial number stand for it.
    lockName: [destination.port, destination.target, destination.lun, first.unit].join(),
    maxTransferBytes: MAX_TRANSFER_BYTES,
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
