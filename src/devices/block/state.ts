import { tolerate, withCode } from "../../base/errors.js";
import type { CommandInfo } from "../../scsi/command.js";
import { succeeded, type Outcome } from "../../scsi/outcomes.js";
import { startStopUnit } from "../../scsi/sbc/commands.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import type { CommandHooks } from "../core/operation.js";
import { UnitState } from "../core/unit-state.js";

/** What this process knows about a disk or an optical drive. */
export class BlockState extends UnitState {
  isStoppedOnPurpose = false;

  override commandAnswered(
    handle: object,
    command: CommandInfo,
    cdb: Uint8Array,
    outcome: Outcome,
    sense?: Sense,
  ): void {
    super.commandAnswered(handle, command, cdb, outcome, sense);
    if (command.opcode !== startStopUnit.opcode || cdb.length < startStopUnit.length || !succeeded(outcome)) return;
    const { start, loadEject, powerCondition } = startStopUnit.decode(cdb);
    if (powerCondition === 0) this.isStoppedOnPurpose = !start && !loadEject;
  }
}

export const BLOCK_HOOKS: CommandHooks = {
  /** Like Linux's sd with allow_restart. A question about the drive lets it sleep. */
  async restart(op, { category }) {
    const needsMedium =
      category === "blockTransfer" ||
      ((op.ticket.access !== "query" || op.medium !== "any") && category !== "readiness");
    if (!needsMedium || (op.state as BlockState).isStoppedOnPurpose || !op.runner.decide("mendsDriveFaults", true))
      return false;
    const starting = op.with({ hooks: undefined }).unconditional.send(startStopUnit, { start: true });
    return (await tolerate(starting, withCode("CHECK_CONDITION", "PERMISSION_DENIED"))) !== undefined;
  },
};
