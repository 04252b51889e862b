import { NO_BYTES } from "../../base/bytes.js";
import { hasCode } from "../../base/errors.js";
import { isCommand } from "../../scsi/command.js";
import { inquiry, reportLuns } from "../../scsi/spc/commands.js";
import { inquiryData } from "../../scsi/spc/inquiry.js";
import { encodeLunList } from "../../scsi/spc/luns.js";
import { encodeSense } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import type { Target, TargetResponse } from "../target.js";
import { Condition } from "../units/conditions.js";
import type { Request } from "../units/unit.js";

/** Strips the addressing method from a LUN's first two bytes. */
const LUN_MASK = 0x3fff;

function noSuchUnit(cdb: Uint8Array): TargetResponse {
  if (!isCommand(inquiry, cdb) || inquiry.decode(cdb).evpd)
    return { status: Status.CheckCondition, sense: encodeSense(Condition.noSuchUnit), data: NO_BYTES };
  const data = inquiryData.encode({ qualifier: 3, type: 0x1f, responseFormat: 2, additionalLength: 31 });
  return { status: Status.Good, data: data.subarray(0, inquiry.decode(cdb).allocation) };
}

/** The units that a server presents, numbered from 0. */
export class Luns {
  constructor(private readonly targets: readonly Target[]) {}

  async run(lun: number, request: Request): Promise<TargetResponse> {
    const { cdb } = request;
    if (isCommand(reportLuns, cdb))
      return {
        status: Status.Good,
        data: encodeLunList(this.targets.length).subarray(0, reportLuns.decode(cdb).allocation),
      };
    try {
      return (await this.targets[lun & LUN_MASK]?.run(request)) ?? noSuchUnit(cdb);
    } catch (error) {
      if (hasCode(error, "DEVICE_GONE")) return noSuchUnit(cdb);
      throw error;
    }
  }

  /** One unit, or all. False if there is no such unit. */
  reset(lun?: number): boolean {
    const chosen = this.targets.filter((_, number) => lun === undefined || number === (lun & LUN_MASK));
    for (const { unit } of chosen) unit.store.transact(() => unit.reset());
    return chosen.length > 0;
  }

  initiatorLeft(initiator: string): void {
    for (const { unit } of this.targets) unit.initiatorLeft(initiator);
  }
}
