import { messageOf } from "../../base/errors.js";
import type { Operation } from "../core/operation.js";
import { settleWithMedium } from "../readiness.js";
import { readEncryption, setEncryption, type EncryptionKey } from "./encryption.js";

/** Has the key in the drive only while `records` are read. Plain records can be read too. */
export async function* withKey<T>(
  op: Operation,
  key: EncryptionKey,
  records: AsyncGenerator<T, void>,
): AsyncGenerator<T, void> {
  await settleWithMedium(op);
  if ((await readEncryption(op)).encrypting)
    op.warn("this key replaces the one in the drive, which will have none afterwards");
  const sentBefore = op.runner.changesSent;
  try {
    await setEncryption(op, key, true);
    yield* records;
  } finally {
    if (op.runner.changesSent > sentBefore)
      await setEncryption(op.unstoppable, undefined, false).catch((error: unknown) =>
        op.warn(`the key could not be cleared after the read: ${messageOf(error)}`),
      );
  }
}
