import { concat, hex, NO_BYTES } from "../../base/bytes.js";
import {
  decodePairs,
  encodePairs,
  lengthIn,
  loginPdu,
  MAX_SEGMENT,
  Stage,
  violation,
  type Pairs,
  type Pdu,
} from "../../transport/iscsi/pdu.js";

const Failure = {
  Initiator: 0x0200,
  Authentication: 0x0201,
  NotFound: 0x0203,
  Version: 0x0205,
  MissingParameter: 0x0207,
  NoSession: 0x020a,
};

/** The most that either side may send during login. */
const MAX_TEXT = 8192;
const MAX_BURST = 2 ** 20;
export const PORTAL_GROUP = "1";

/** Our side of keys whose outcome does not depend on the offer: the least that the protocol allows. */
const FIXED = new Map(
  Object.entries({
    InitialR2T: "Yes",
    DataPDUInOrder: "Yes",
    DataSequenceInOrder: "Yes",
    ErrorRecoveryLevel: "0",
    MaxConnections: "1",
    MaxOutstandingR2T: "1",
    DefaultTime2Retain: "0",
    IFMarker: "No",
    OFMarker: "No",
  }),
);
const DECLARED = ["InitiatorName", "InitiatorAlias", "SessionType", "TargetName", "MaxRecvDataSegmentLength"];

/** One connection's login, and what it settled. */
export class Login {
  done = false;
  /** The initiator's name and session id, which reservations go by. */
  port = "";
  /** The longest data segment the initiator takes. */
  maxSegment = 8192;
  maxBurst = 256 * 1024;
  readonly #declared = new Map<string, string>();
  #text = NO_BYTES;
  #introduced = false;
  #declaredSegment = false;

  constructor(
    private readonly targetName: string,
    private readonly session: number,
  ) {}

  get isDiscovery(): boolean {
    return this.#declared.get("SessionType") === "Discovery";
  }

  #answer(key: string, offer: string): string {
    if (["AuthMethod", "HeaderDigest", "DataDigest"].includes(key))
      return offer.split(",").includes("None") ? "None" : "Reject";
    if (key === "MaxBurstLength") return String((this.maxBurst = Math.min(lengthIn(offer), MAX_BURST)));
    if (key === "FirstBurstLength") return String(Math.min(lengthIn(offer), MAX_SEGMENT));
    if (key === "ImmediateData" || key === "DefaultTime2Wait") return offer;
    return FIXED.get(key) ?? "NotUnderstood";
  }

  #refusal(answers: Pairs): number {
    if (!this.#declared.has("InitiatorName") || (!this.isDiscovery && !this.#declared.has("TargetName")))
      return Failure.MissingParameter;
    if (!this.isDiscovery && this.#declared.get("TargetName") !== this.targetName) return Failure.NotFound;
    const [rejected] = answers.find(([, value]) => value === "Reject") ?? [];
    return rejected === undefined ? 0 : rejected === "AuthMethod" ? Failure.Authentication : Failure.Initiator;
  }

  /** The response to one Login request. After `failed`, the connection ends. */
  step({ header, parts }: Pdu): { header: Uint8Array; data?: Uint8Array; failed: boolean } {
    const { transit, continues, stage, nextStage, minVersion, isidHigh, isidLow, session } = loginPdu.decode(header);
    const refuse = (status: number) => ({ header: loginPdu.encode({ isidHigh, isidLow, status }), failed: true });
    if (stage > Stage.Operational || (transit && (continues || nextStage <= stage || nextStage === 2)))
      throw violation("impossible login stages");
    if (minVersion > 0) return refuse(Failure.Version);
    if (session !== 0) return refuse(Failure.NoSession);
    this.#text = concat([this.#text, ...parts]);
    if (this.#text.length > MAX_TEXT) throw violation("too much login text");
    if (continues) return { header: loginPdu.encode({ stage, isidHigh, isidLow }), failed: false };

    const answers: Pairs = [];
    for (const [key, offer] of decodePairs(this.#text)) {
      if (DECLARED.includes(key)) this.#declared.set(key, offer);
      else answers.push([key, this.#answer(key, offer)]);
    }
    this.#text = NO_BYTES;
    const status = this.#refusal(answers);
    if (status !== 0) return refuse(status);
    this.maxSegment = lengthIn(this.#declared.get("MaxRecvDataSegmentLength") ?? "8192");
    if (!this.#introduced && !this.isDiscovery) answers.push(["TargetPortalGroupTag", PORTAL_GROUP]);
    if (!this.#declaredSegment && stage === Stage.Operational)
      answers.push(["MaxRecvDataSegmentLength", String(MAX_SEGMENT)]);
    this.#introduced = true;
    this.port = `${this.#declared.get("InitiatorName")},i,0x${hex(isidHigh, 4)}${hex(isidLow, 8)}`;
    this.#declaredSegment ||= stage === Stage.Operational;
    this.done = transit && nextStage === Stage.FullFeature;
    const stages = { transit, stage, nextStage: transit ? nextStage : 0 };
    return {
      header: loginPdu.encode({ ...stages, isidHigh, isidLow, session: this.done ? this.session : 0 }),
      data: encodePairs(answers),
      failed: false,
    };
  }
}
