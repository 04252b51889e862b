import { randomInt } from "node:crypto";
import { hostname } from "node:os";
import { invalidArgument, requireInteger } from "../../base/errors.js";
import { requireKnownOptions } from "../../base/option-rules.js";
import { withoutSecrets } from "../../base/text.js";

export interface IscsiOptions {
  /** For CHAP. Those in the address come first, and then SCSI_BRIDGE_ISCSI_USER and SCSI_BRIDGE_ISCSI_SECRET. */
  user?: string;
  secret?: string;
  /** By default SCSI_BRIDGE_ISCSI_NAME, or one made from the host's name. */
  initiatorName?: string;
  /** By default SCSI_BRIDGE_ISCSI_SESSION, or a random one. A login ends any other session with the same name, id and LUN. */
  sessionId?: number;
}

export interface Destination {
  readonly host: string;
  readonly port: number;
  /** Absent for discovery. */
  readonly target?: string;
  readonly lun?: number;
  readonly user?: string;
  readonly secret?: string;
  readonly initiatorName: string;
  readonly sessionId: number;
}

const STANDARD_PORT = 3260;
const SHAPE = /^iscsi:\/\/(?:(.*)@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?(?:\/(?:([!-.0-?A-~]{1,223})\/(\d+))?)?$/i;

/** As in libiscsi, a colon parts them only where there is no %, since a user is often an iqn. */
function credentialsIn(address: string): (string | undefined)[] {
  const both = SHAPE.exec(address)?.[1];
  if (both === undefined) return [];
  const at = both.indexOf(both.includes("%") ? "%" : ":");
  return at < 0 ? [both] : [both.slice(0, at), both.slice(at + 1)];
}

export function checkIscsiOptions(options: IscsiOptions): void {
  // The usual complaints would quote a secret, whether it is of the wrong type or given in place of the options.
  if (typeof options !== "object") throw invalidArgument("iSCSI options are given as an object");
  requireKnownOptions(options, {
    user: "string",
    secret: "unchecked",
    initiatorName: "string",
    sessionId: "unchecked",
  });
  if (typeof (options.secret ?? "") !== "string") throw invalidArgument("a CHAP secret is a string");
}

/** No error quotes the address, since a mistyped one may hide a secret anywhere. */
export function parseAddress(address: string, options: IscsiOptions = {}): Destination {
  checkIscsiOptions(options);
  const [matched, , host = "", port, target, lun] = SHAPE.exec(address) ?? [];
  if (!matched)
    throw invalidArgument(
      "an iSCSI address is iscsi://[user%secret@]host[:port]/iqn/lun, and a portal's ends before the iqn",
    );
  if (credentialsIn(withoutSecrets(address))[1] !== undefined)
    throw invalidArgument(
      "with this user's name the secret could not be kept out of messages; give it in SCSI_BRIDGE_ISCSI_SECRET",
    );
  const [user, secret] = credentialsIn(address);
  // CI systems set a variable that has no value to nothing.
  const env = Object.fromEntries(Object.entries(process.env).filter(([, value]) => value !== ""));
  // Looking at a portal's devices must not end the sessions that are working on them.
  const fixedId = target === undefined ? undefined : (options.sessionId ?? env.SCSI_BRIDGE_ISCSI_SESSION);
  const destination = {
    host: host.replace(/[[\]]/g, ""),
    port: requireInteger("the port", Number(port ?? STANDARD_PORT), 1, 0xffff),
    target,
    lun: lun === undefined ? undefined : requireInteger("the LUN", Number(lun), 0, 0x3fff),
    user: user ?? options.user ?? env.SCSI_BRIDGE_ISCSI_USER ?? env.LIBISCSI_CHAP_USERNAME,
    secret: secret ?? options.secret ?? env.SCSI_BRIDGE_ISCSI_SECRET ?? env.LIBISCSI_CHAP_PASSWORD,
    initiatorName:
      options.initiatorName ??
      env.SCSI_BRIDGE_ISCSI_NAME ??
      `iqn.2026-12.invalid.scsi-bridge:${hostname()
        .toLowerCase()
        .replace(/[^a-z\d.-]/g, "-")}`,
    sessionId: requireInteger("the session id", Number(fixedId ?? randomInt(2 ** 32)), 0, 2 ** 32 - 1),
  };
  if (user !== undefined && !destination.secret)
    throw invalidArgument("the address has a user and no secret; give that after a %, or in SCSI_BRIDGE_ISCSI_SECRET");
  return destination;
}
