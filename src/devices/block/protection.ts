// The protection type that a format asks for, and the one that it has given.
import { ScsiError } from "../../base/errors.js";
import { isIllegalRequest, means } from "../../scsi/refusals.js";
import { capacity16Data } from "../../scsi/sbc/capacity.js";
import { formatUnit, readCapacity16 } from "../../scsi/sbc/commands.js";
import type { Operation } from "../core/operation.js";
import { readInquiry } from "../pages.js";

export type ProtectionType = 0 | 1 | 2 | 3;

const readProtection = (op: Operation) =>
  op.fetch(readCapacity16, {}, capacity16Data.length, (reply) => {
    const { isProtected, protectionCode } = capacity16Data.decode(reply);
    return isProtected ? protectionCode + 1 : 0;
  });

/**
 * The type that was asked for, or else the one that the medium has. Undefined where there is none to set or to check:
 * the drive has no protection, or cannot tell its type.
 */
export async function chooseProtection(op: Operation, asked?: ProtectionType): Promise<ProtectionType | undefined> {
  if (op.state.kind !== "disk" || !(await readInquiry(op)).protect) {
    if (!asked) return undefined;
    throw op.error("UNSUPPORTED", "the drive does not support protection information, and nothing was changed");
  }
  // A handle that was given its capacity never sends READ CAPACITY.
  if (op.runner.settings.capacity) {
    if (asked)
      throw op.error(
        "INVALID_ARGUMENT",
        "the capacity was given, so the protection could not be read back; open the disk without it",
      );
    if (asked === undefined)
      op.warn("the capacity was given, so the protection type is not read, and the disk is formatted without");
    return undefined;
  }
  if (asked !== undefined) return asked;
  const current = await readProtection(op).catch((error: unknown) => {
    if (!means(error, "unformatted") && !isIllegalRequest(error)) throw error;
    op.warn("the drive does not tell its protection type, so it is formatted without; --protection sets one");
  });
  if (current === undefined || current <= 3) return current as ProtectionType | undefined;
  throw op.error("UNSUPPORTED", `the drive reports the unknown protection type ${current}; name one with --protection`);
}

export async function requireProtection(op: Operation, wanted: ProtectionType): Promise<void> {
  const found = await readProtection(op).catch((error: unknown) => {
    // A drive without READ CAPACITY(16) cannot be formatted with protection.
    if (wanted === 0 && isIllegalRequest(error)) return 0;
    throw error instanceof ScsiError ? error.with({}, "the format has ended, but its protection is not known") : error;
  });
  if (found !== wanted)
    throw op.error(
      "UNSUPPORTED",
      `the drive accepted protection type ${wanted}, but has formatted the medium with type ${found}`,
      formatUnit.name,
    );
}
