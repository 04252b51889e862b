// Works out what has happened to a device from its replies.
import { succeeded } from "../../scsi/outcomes.js";
import { means } from "../../scsi/refusals.js";
import { startStopUnit } from "../../scsi/sbc/commands.js";
import { loadUnload } from "../../scsi/ssc/commands.js";
import type { Operation } from "../core/operation.js";
import type { Heard } from "../core/polls.js";
import type { Result } from "../core/runner.js";
import type { DeviceEvent } from "./types.js";

/** The part of a watch that knows one kind of device. */
export interface EventSource {
  hear(reply: Heard): DeviceEvent["type"][];
  /** Finds what the device does not report by itself. `readiness` is the poll's first answer. */
  look?(op: Operation, readiness: Result): Promise<DeviceEvent["type"][]>;
}

const NEEDS_MEDIUM = ["blockTransfer", "tapeRead", "tapeWrite", "space", "locate"];

/** Whether the reply shows a medium. Undefined if it does not tell, as while the drive is loading. */
export function showsMedium({ info, cdb, outcome, sense }: Heard, isTape: boolean): boolean | undefined {
  const { state, cleaning, unformatted } = outcome;
  if (state === "noMedium") return false;
  // A tape that asks for a load has been ejected. A disk that asks for a start has only spun down.
  if (state === "stopped") return !isTape;
  if (state === "notReady") return cleaning || unformatted || means(sense, "incompatibleMedium") ? true : undefined;
  if (!succeeded(outcome)) return undefined;
  if (info.category === "readiness" || NEEDS_MEDIUM.includes(info.category ?? "")) return true;
  if (info.opcode !== loadUnload.opcode || cdb.length < loadUnload.length) return undefined;
  const { start, loadEject } = startStopUnit.decode(cdb);
  return (isTape ? !loadUnload.decode(cdb).load : loadEject && !start) ? false : undefined;
}

export class DriveEvents implements EventSource {
  #hasMedium?: boolean;
  /** The drive has reported a new medium, and has not said since how it stands. */
  #hasNewMedium = false;

  constructor(private readonly isTape: boolean) {}

  hear(reply: Heard): DeviceEvent["type"][] {
    const { verdict, unitEvent } = reply.outcome;
    const isArrival = verdict === "unitAttention" && unitEvent === "mediumChanged" && !means(reply.sense, "noMedium");
    this.#hasNewMedium ||= isArrival;
    const has = showsMedium(reply, this.isTape);
    if (has === undefined) return [];
    const [had, isNew] = [this.#hasMedium, this.#hasNewMedium];
    this.#hasMedium = has;
    this.#hasNewMedium = false;
    if (has) return had === false ? ["mediumInserted"] : isNew ? ["mediumChanged"] : [];
    if (had) return ["mediumRemoved"];
    const awaitsLoad = reply.outcome.state === "stopped" || means(reply.sense, "mediumLoadable");
    return isNew && had === false && !awaitsLoad ? ["mediumInserted", "mediumRemoved"] : [];
  }
}
