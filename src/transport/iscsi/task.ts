import { types } from "node:util";
import { concat } from "../../base/bytes.js";
import type { ScsiError } from "../../base/errors.js";
import { u16 } from "../../scsi/layout.js";
import type { Command, Reply } from "../transport.js";
import { responsePdu, transferPdu, type Pdu } from "./pdu.js";

export interface Task {
  readonly command: Command;
  /** Whether it is sent even while an attention is waiting. */
  readonly passesAttention: boolean;
  readonly resolve: (reply: Reply | undefined) => void;
  readonly reject: (error: ScsiError) => void;
  timer: NodeJS.Timeout;
  /** Once it has been sent. */
  commandNumber?: number;
  received: number;
  timedOut?: boolean;
}

/** How much of the command's data the target says that it has moved. */
export function claimedBy({ command: { dataIn, dataOut } }: Task, header: Uint8Array): number {
  const { underflow, residual } = responsePdu.fields;
  return Math.max(0, ((dataIn ?? dataOut)?.length ?? 0) - (underflow.read(header) ? residual.read(header) : 0));
}

/** A target may pad its data and disown the rest, or claim more than has passed, so the lesser count holds. */
export const transferredBy = (task: Task, header: Uint8Array): number =>
  Math.min(task.received, claimedBy(task, header));

/** The data segment of a response or an event is the sense data, after its length. */
export function senseIn(parts: Uint8Array[]): Uint8Array | undefined {
  const data = concat(parts);
  const sense = data.length > 2 ? Uint8Array.from(data.subarray(2, 2 + u16(0).read(data))) : undefined;
  return sense?.length ? sense : undefined;
}

/** Whether a Data-In PDU continues the task's data, and fits. */
export const isNextData = ({ command, received }: Task, { header, dataLength }: Pdu): boolean =>
  transferPdu.fields.offset.read(header) === received && received + dataLength <= (command.dataIn?.length ?? 0);

/** The socket keeps a bare pointer to the memory that it reads into. Only shared memory cannot be transferred and freed meanwhile. */
export function placeInSharedMemory(task: Task | undefined, pdu: Pdu): Uint8Array | undefined {
  if (!task || task.timedOut || !types.isSharedArrayBuffer(task.command.dataIn?.buffer) || !isNextData(task, pdu))
    return undefined;
  return task.command.dataIn.subarray(task.received, task.received + pdu.dataLength);
}
