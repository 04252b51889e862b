import { invalidArgument, messageOf, ScsiError, tolerate, withCode } from "../../base/errors.js";
import { decodeText, readNamedFile } from "../../files/text-file.js";
import { optional } from "../../scsi/refusals.js";
import { securityIn, securityOut } from "../../scsi/spc/commands.js";
import * as pages from "../../scsi/ssc/encryption.js";
import type { Operation } from "../core/operation.js";
import { settleWithMedium } from "../readiness.js";

export interface EncryptionStatus {
  readonly supported: boolean;
  readonly encrypting: boolean;
  readonly decrypting: boolean;
  /** Records that are not encrypted can be read too. */
  readonly mixed?: boolean;
  readonly label?: string;
  /** Rises each time that a key is set or cleared. */
  readonly keyInstance?: number;
  /** From `encryption`, if a record is next on the tape and the drive can tell. The label is that of the record's key. */
  readonly nextRecord?: { readonly encrypted: boolean; readonly label?: string };
}

export interface EncryptionKey {
  readonly key: Uint8Array;
  /** Written in the clear with each record, so that the key can be found again. */
  readonly label?: string;
}

const { EncryptionPage, EncryptMode, DecryptMode } = pages;

/** Hex digits on the first line and, as stenc writes it, perhaps a label on the second. No error quotes the file. */
export function readKeyFile(path: string): EncryptionKey {
  if (/^(0x)?[\da-f]{32,}$/i.test(path))
    throw invalidArgument("that looks like a key; put it in a file, and give the file's name");
  const [first = "", label, ...more] = decodeText(readNamedFile(path, "key file", 4096))
    .trim()
    .split(/\s*[\r\n]\s*/);
  const digits = first.replace(/^0x|[ \t:]/gi, "");
  // A key that is wrapped over two lines must not have its second half written to tape as a label.
  if (!/^([\da-f]{2}){16,}$/i.test(digits) || more.length > 0 || /^[\da-f]{32,}$/i.test(label ?? ""))
    throw new ScsiError(
      "INVALID_FILE",
      `${path}: a key file has the key's hex digits on one line, and at most a label on the next`,
    );
  return { key: Buffer.alloc(digits.length / 2, digits, "hex"), label };
}

const readPage = <T>(op: Operation, page: number, decode: (bytes: Uint8Array) => T) =>
  optional(op.fetch(securityIn, { protocol: pages.TAPE_ENCRYPTION, page }, pages.PAGE_BYTES, decode));

export async function readEncryption(op: Operation): Promise<EncryptionStatus> {
  const decode = (page: Uint8Array): EncryptionStatus => {
    const { encrypt, decrypt, keyInstance } = pages.statusPage.decode(page);
    const label = pages.decodeLabel(page, pages.statusPage.length);
    return {
      supported: true,
      encrypting: encrypt === EncryptMode.encrypt,
      decrypting: decrypt >= DecryptMode.decrypt,
      mixed: decrypt === DecryptMode.mixed,
      label,
      keyInstance,
    };
  };
  return (
    (await readPage(op, EncryptionPage.status, decode)) ?? {
      supported: false,
      encrypting: false,
      decrypting: false,
    }
  );
}

/** The drive's setting, and what it says of the next record. */
export async function readEncryptionWithNextRecord(op: Operation): Promise<EncryptionStatus> {
  const status = await readEncryption(op);
  // No record follows one that has just been written, and looking for one could stop a streaming tape.
  if (!status.supported || op.state.hasUnflushedData()) return status;
  const nextRecord = await tolerate(
    readPage(op, EncryptionPage.nextBlock, pages.decodeNextRecord),
    withCode("CHECK_CONDITION", "BAD_STATUS", "MALFORMED_REPLY"),
  );
  return nextRecord ? { ...status, nextRecord } : status;
}

/** For a READ that lacked its key, and so left the tape before the record. It never rejects. */
export async function nextKeyLabel(op: Operation): Promise<string | undefined> {
  const next = await readPage(op.unconditional, EncryptionPage.nextBlock, pages.decodeNextRecord).catch(
    () => undefined,
  );
  return next?.label;
}

/** Without a key it turns encryption off. The drive's own status has to confirm it. */
export async function setEncryption(
  op: Operation,
  secret: EncryptionKey | undefined,
  mixed: boolean,
): Promise<EncryptionStatus> {
  if (secret && !(secret.key instanceof Uint8Array)) throw invalidArgument("a key is a Uint8Array or a Buffer");
  const usable = (await readPage(op, EncryptionPage.capabilities, pages.decodeAlgorithms))?.filter(
    ({ encrypts }) => encrypts === 1 || encrypts === 2,
  );
  const algorithm = usable?.find(({ code }) => code === pages.AES_256_GCM) ?? usable?.[0];
  if (!algorithm) throw op.error("UNSUPPORTED", "the drive does not encrypt, or leaves that to its library");
  const { key = new Uint8Array(algorithm.keyBytes), label = "" } = secret ?? {};
  if (key.length !== algorithm.keyBytes)
    throw op.error(
      "INVALID_ARGUMENT",
      `the drive takes a key of ${algorithm.keyBytes} bytes, and this one has ${key.length}`,
    );
  if (/[^ -~]/.test(label) || label.length > algorithm.maxLabelBytes)
    throw op.error("INVALID_ARGUMENT", `a key's label is up to ${algorithm.maxLabelBytes} printable ASCII characters`);
  const modes = secret && { encrypt: EncryptMode.encrypt, decrypt: mixed ? DecryptMode.mixed : DecryptMode.decrypt };
  const head = pages.setEncryptionPage.encode({
    code: EncryptionPage.set,
    scope: pages.ALL_NEXUSES,
    algorithm: algorithm.index,
    keyLength: key.length,
    ...modes,
  });
  const dataOut = pages.withParts(head, key, ...pages.encodeLabel(label));
  const values = { protocol: pages.TAPE_ENCRYPTION, page: EncryptionPage.set, listLength: dataOut.length };
  await op.send(securityOut, values, { dataOut, effect: "setting" }).finally(() => dataOut.fill(0));
  const status = await readEncryption(op);
  if (status.supported && status.encrypting === (secret !== undefined)) return status;
  throw op.error(
    "MALFORMED_REPLY",
    `the drive accepted the setting, and its status does not show encryption as ${secret ? "on" : "off"}`,
  );
}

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
