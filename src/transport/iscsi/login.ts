// An initiator's login: CHAP, and then the operational keys.
import { createHash } from "node:crypto";
import { concat, deviceText, hex } from "../../base/bytes.js";
import { messageOf, ScsiError } from "../../base/errors.js";
import type { Destination } from "./address.js";
import {
  decodePairs,
  encodePairs,
  lengthIn,
  loginPdu,
  MAX_INCOMING_SEGMENT,
  MAX_SEGMENT,
  NO_TAG,
  Opcode,
  Stage,
  textPdu,
  violation,
  type Pairs,
} from "./pdu.js";
import { Wire } from "./wire.js";

const ANSWER_TIMEOUT_MS = 5000;
const MOST_STEPS = 32;
const MOST_REDIRECTS = 3;
const MAX_TEXT_BYTES = 2 ** 20;
const RANDOM_ISID = 0x8000;
const MD5 = "5";

const OFFER = {
  HeaderDigest: "None",
  DataDigest: "None",
  MaxRecvDataSegmentLength: String(MAX_INCOMING_SEGMENT),
  ErrorRecoveryLevel: "0",
  DefaultTime2Wait: "0",
  DefaultTime2Retain: "0",
};
const SESSION_OFFER = {
  InitialR2T: "Yes",
  ImmediateData: "Yes",
  MaxBurstLength: String(2 ** 24 - 1024),
  FirstBurstLength: String(MAX_SEGMENT),
  MaxOutstandingR2T: "1",
  MaxConnections: "1",
  DataPDUInOrder: "Yes",
  DataSequenceInOrder: "Yes",
};
const DECLARED = /^(Target(Alias|Address|PortalGroupTag)|CHAP_.)$/;

/** What the login settled. */
export interface Agreement {
  readonly maxSegment: number;
  /** How much of a write may go with its command. */
  readonly immediateBytes: number;
}

class Redirect extends Error {}

const shownText = (text: string) => deviceText(Buffer.from(text.slice(0, 256)));

function refusal(status: number, { target, user, secret, initiatorName }: Destination): ScsiError {
  if (status === 0x0201)
    return new ScsiError(
      "PERMISSION_DENIED",
      user && secret
        ? "the login failed: CHAP authentication refused the user or the secret"
        : "the login failed: the target wants CHAP authentication; give a user and a secret",
    );
  if (status === 0x0202)
    return new ScsiError(
      "PERMISSION_DENIED",
      `the login failed: the target does not admit the initiator ${initiatorName}`,
    );
  if (status === 0x0203 || status === 0x0204)
    return new ScsiError(
      "DEVICE_NOT_FOUND",
      `the login failed: the portal has no target ${target}, or none for the initiator ${initiatorName}`,
    );
  const hint = status >> 8 === 3 ? "the target is out of service" : "it may insist on digests, which are not supported";
  return new ScsiError("TRANSPORT_FAILED", `the login failed with status ${hex(status, 4)}h: ${hint}`);
}

function chapAnswer(said: Map<string, string>, { user = "", secret = "" }: Destination): Pairs {
  const id = Number(said.get("CHAP_I"));
  const text = said.get("CHAP_C") ?? "";
  const challenge = /^0b/i.test(text)
    ? Buffer.from(text.slice(2), "base64")
    : Buffer.from(text.slice(2).padStart(2 * Math.ceil(text.length / 2 - 1), "0"), "hex");
  if (said.get("CHAP_A") !== MD5 || !(id >= 0 && id <= 255) || challenge.length === 0)
    throw violation("a CHAP challenge that is not one for MD5");
  return [
    ["CHAP_N", user],
    ["CHAP_R", `0x${createHash("md5").update(Uint8Array.of(id)).update(secret).update(challenge).digest("hex")}`],
  ];
}

async function negotiate(wire: Wire, destination: Destination): Promise<Agreement> {
  const { target, user, secret, initiatorName, sessionId, lun = 0 } = destination;
  // Each LUN has a session of its own, and with one id the login to a changer would end that to its drive.
  const isid = { isidHigh: RANDOM_ISID | (lun & 0xff), isidLow: (sessionId ^ ((lun >> 8) << 24)) >>> 0 };
  const said = new Map<string, string>();
  const offered = new Set<string>();
  let stage: number = Stage.Security;
  let steps = 0;
  let owed: Pairs = [];

  /** One exchange, with however many PDUs the answer takes. */
  async function exchange(pairs: Pairs, transit: boolean): Promise<void> {
    for (const [key] of pairs) offered.add(key);
    const parts: Uint8Array[] = [];
    for (let data: Uint8Array | undefined = encodePairs([...owed, ...pairs]), more = true; more; data = undefined) {
      if (++steps > MOST_STEPS) throw violation("a login that does not end");
      const stages = {
        transit,
        stage,
        nextStage: !transit ? 0 : stage === Stage.Security ? Stage.Operational : Stage.FullFeature,
      };
      const answer = await wire.ask(Opcode.Login, loginPdu.encode({ ...stages, ...isid }), data, ANSWER_TIMEOUT_MS);
      if (answer.opcode !== Opcode.LoginResponse) throw violation("something other than a login response");
      const fields = loginPdu.decode(answer.header);
      parts.push(...answer.parts);
      if (fields.status >> 8 === 1) throw new Redirect(new Map(decodePairs(concat(parts))).get("TargetAddress"));
      if (fields.status !== 0) throw refusal(fields.status, destination);
      more = fields.continues;
      if (fields.transit) stage = fields.nextStage;
    }
    const answers = decodePairs(concat(parts));
    for (const [key, value] of answers) said.set(key, value);
    owed = answers
      .filter(([key]) => !offered.has(key) && !DECLARED.test(key) && !(key in OFFER) && !(key in SESSION_OFFER))
      .map(([key]) => [key, key.endsWith("Marker") ? "No" : "NotUnderstood"]);
    for (const [key] of owed) offered.add(key);
  }

  const hasSecret = Boolean(user && secret);
  const kind: Pairs = target
    ? [
        ["SessionType", "Normal"],
        ["TargetName", target],
      ]
    : [["SessionType", "Discovery"]];
  await exchange([["InitiatorName", initiatorName], ...kind, ["AuthMethod", hasSecret ? "CHAP,None" : "None"]], true);
  if (said.get("AuthMethod") === "CHAP" && hasSecret) {
    await exchange([["CHAP_A", MD5]], false);
    await exchange(chapAnswer(said, destination), true);
  } else if ((said.get("AuthMethod") ?? "None") !== "None") throw refusal(0x0201, destination);
  while (stage === Stage.Security) await exchange([], true);
  for (
    let pairs: Pairs = Object.entries({ ...OFFER, ...(target && SESSION_OFFER) });
    stage !== Stage.FullFeature;
    pairs = []
  )
    await exchange(pairs, true);

  for (const key of ["HeaderDigest", "DataDigest"])
    if ((said.get(key) ?? "None") !== "None")
      throw new ScsiError(
        "UNSUPPORTED",
        `the target insists on a ${key}, and digests are not supported; allow None there, or use the kernel's initiator`,
      );
  const length = (key: string, standard: number) =>
    /^\d|^0x/.test(said.get(key) ?? "") ? lengthIn(said.get(key) ?? "") : standard;
  const maxSegment = length("MaxRecvDataSegmentLength", 8192);
  return {
    maxSegment,
    immediateBytes:
      said.get("ImmediateData") === "No"
        ? 0
        : Math.min(maxSegment, length("FirstBurstLength", 65536), length("MaxBurstLength", MAX_SEGMENT), MAX_SEGMENT),
  };
}

export async function logIn(destination: Destination, redirects = 0): Promise<{ wire: Wire; agreement: Agreement }> {
  const wire = new Wire(destination.host, destination.port);
  try {
    return { wire, agreement: await negotiate(wire, destination) };
  } catch (error) {
    wire.end(error as Error);
    const [, host, port = "3260"] =
      error instanceof Redirect
        ? (/^\[?([\w.-]+|[\da-f:]+)\]?(?::(\d{1,5}))?(?:,\d+)?$/i.exec(error.message) ?? [])
        : [];
    if (host && Number(port) <= 0xffff && redirects < MOST_REDIRECTS)
      return logIn({ ...destination, host, port: Number(port) }, redirects + 1);
    if (error instanceof ScsiError) throw error;
    const errno = (error as NodeJS.ErrnoException).code;
    if (wire.connected)
      throw new ScsiError(
        "TRANSPORT_FAILED",
        `the login failed: ${error instanceof Redirect ? "its redirection cannot be followed" : messageOf(error)}`,
      );
    // The portal did answer, so this is a failed login, which no fallback may hide.
    if (redirects > 0)
      throw new ScsiError(
        "TRANSPORT_FAILED",
        `the login failed: it was redirected to ${destination.host} port ${destination.port}, which cannot be reached (${errno})`,
      );
    throw new ScsiError(
      "DEVICE_NOT_FOUND",
      errno === "ECONNREFUSED" ? "the portal refused the connection" : `the portal cannot be reached (${errno})`,
      { errno },
    );
  }
}

/** The names of a portal's targets. */
export async function listTargets(portal: Destination): Promise<string[]> {
  const { wire } = await logIn(portal);
  const parts: Uint8Array[] = [];
  try {
    for (let transferTag = NO_TAG, bytes = 0, more = true; more;) {
      const question = parts.length === 0 ? encodePairs([["SendTargets", "All"]]) : undefined;
      const answer = await wire.ask(
        Opcode.Text,
        textPdu.encode({ final: true, transferTag }),
        question,
        ANSWER_TIMEOUT_MS,
      );
      if (answer.opcode !== Opcode.TextResponse || (bytes += answer.dataLength + 1024) > MAX_TEXT_BYTES)
        throw violation("no list of targets, or one without end");
      parts.push(...answer.parts);
      transferTag = textPdu.decode(answer.header).transferTag;
      more = !answer.final;
    }
    return decodePairs(concat(parts)).flatMap(([key, name]) => (key === "TargetName" ? [shownText(name)] : []));
  } catch (error) {
    throw error instanceof ScsiError
      ? error
      : new ScsiError("TRANSPORT_FAILED", `discovery failed: ${messageOf(error)}`);
  } finally {
    wire.end(new Error("discovery is over"));
  }
}
