// A disk's health, from whichever of its log pages, SMART and REQUEST SENSE it has.
import { NO_BYTES } from "../../scsi/bytes.js";
import { hasCode } from "../../scsi/errors.js";
import { Smart, SMART_FAILING, SMART_KEY } from "../../scsi/sat/pass-through.js";
import {
  Attribute,
  decodeAttributeTable,
  decodeSelfTestLog,
  SELF_TEST_LOG,
  SELF_TEST_STATUS_AT,
  type SmartAttribute,
} from "../../scsi/sat/smart.js";
import { selfTestResult, type SelfTest } from "../../scsi/spc/self-test.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { counted } from "../../scsi/text.js";
import type { Operation } from "../core/operation.js";
import { exceptionOf, readHealth, type Health } from "../health.js";
import { readSense } from "../readiness.js";
import { AtaDrive, smart } from "./ata.js";

/** A drive aborts the SMART commands that it lacks, and a translator may report that with any sense. */
export const ifAnswered = <T>(work: Promise<T>): Promise<T | undefined> =>
  work.catch((error: unknown) => {
    if (!hasCode(error, "CHECK_CONDITION", "MALFORMED_REPLY")) throw error;
    return undefined;
  });

const isFailing = ({ preFailure, value, threshold = 0 }: SmartAttribute) =>
  preFailure && threshold > 0 && value <= threshold;

async function readSmart(drive: AtaDrive): Promise<Health> {
  const { model, serial, firmware } = drive.identity;
  const ata = { model, serial, firmware };
  if (drive.identity.smart !== "enabled") return { ata };
  const data = await drive.read(smart(Smart.readData));
  const attributes = decodeAttributeTable(
    data,
    (await ifAnswered(drive.read(smart(Smart.readThresholds, 1)))) ?? NO_BYTES,
  );
  const status = (await ifAnswered(drive.run(smart(Smart.returnStatus), "none")))?.lba ?? 0;
  const key = (status % 2 ** 24) & ~0xff;
  const hasVerdict = key === SMART_KEY || key === SMART_FAILING;
  const log = await ifAnswered(drive.read(smart(Smart.readLog, SELF_TEST_LOG.address)));
  const selfTests = log && decodeSelfTestLog(log);
  // Without thresholds, no attribute could ever fail.
  const canJudge = attributes.some(({ preFailure, threshold = 0 }) => preFailure && threshold > 0);
  const lastFailed = selfTestResult((data[SELF_TEST_STATUS_AT] ?? 0) >> 4) === "failed";
  /** Vendors keep other figures in the upper bytes. */
  const raw = (id: number, bits: number) =>
    attributes.filter((each) => each.id === id).map((each) => each.raw % 2 ** bits)[0];
  return {
    ata,
    ...(hasVerdict
      ? { failurePredicted: key === SMART_FAILING, verdictFrom: "SMART status" }
      : canJudge && { failurePredicted: attributes.some(isFailing), verdictFrom: "SMART attributes" }),
    // A drive whose log cannot be read still tells how its last test ended.
    concerns: lastFailed && !standingFailure(selfTests) ? ["the last self-test failed"] : undefined,
    temperature: raw(Attribute.temperature, 8) ?? raw(Attribute.airflow, 8),
    powerOnHours: raw(Attribute.hours, 24),
    reallocatedSectors: raw(Attribute.reallocated, 16),
    pendingSectors: raw(Attribute.pending, 32),
    uncorrectedSectors: raw(Attribute.uncorrectable, 32),
    selfTests,
    attributes,
  };
}

/** A long test that passed later has read everything that an earlier one failed on. */
function standingFailure(tests: readonly SelfTest[] = []): SelfTest | undefined {
  const telling = tests.find(({ kind, result }) => result === "failed" || (kind === "long" && result === "passed"));
  return telling?.result === "failed" ? telling : undefined;
}

/** The qualifiers of a failed background self-test, and of scans that met a medium error. */
const MEDIUM_WARNINGS = [3, 4, 5];

function concernsOf(health: Health): string[] {
  const {
    failurePredicted,
    exception,
    pendingSectors,
    uncorrectedSectors,
    attributes = [],
    enduranceUsedPercent = 0,
  } = health;
  const failed = standingFailure(health.selfTests);
  const reported = (attributes.find(({ id }) => id === Attribute.reportedUncorrectable)?.raw ?? 0) % 2 ** 16;
  return [
    failurePredicted && `the drive predicts its own failure${exception ? `: ${exception.text}` : ""}`,
    failed &&
      `a self-test failed at ${failed.hours} hours${failed.lba === undefined ? "" : `, at block ${failed.lba}`}`,
    ...(health.concerns ?? []),
    exception?.asc === 0x0b && MEDIUM_WARNINGS.includes(exception.ascq) && `the drive reports: ${exception.text}`,
    pendingSectors && `${counted(pendingSectors, "pending sector")}`,
    uncorrectedSectors && `${counted(uncorrectedSectors, "uncorrected sector")}`,
    reported && counted(reported, "uncorrected error"),
    ...(["read", "write", "verify"] as const).map((name) => {
      const count = Number(health[name]?.uncorrected ?? 0);
      return count && counted(count, `uncorrected ${name} error`);
    }),
    ...attributes.filter(isFailing).map(({ name }) => `the attribute "${name}" has reached its threshold`),
    enduranceUsedPercent >= 100 && `${enduranceUsedPercent}% of the rated endurance is used`,
  ].filter((concern) => typeof concern === "string");
}

const stated = (health: Health): Health =>
  Object.fromEntries(Object.entries(health).filter(([, value]) => value !== undefined));

/** A disk that has a verdict in its log pages is never asked for ATA, unless it says that it is. */
export async function triage(op: Operation, saysAta: boolean): Promise<Health> {
  let health = await readHealth(op);
  const mayBeAta = op.state.kind === "disk" && (saysAta || health.failurePredicted === undefined);
  const drive = mayBeAta ? await AtaDrive.find(op) : undefined;
  if (drive)
    health = {
      ...health,
      ...stated(await readSmart(drive)),
      ...(health.failurePredicted && { failurePredicted: true }),
    };
  else if (!health.failurePredicted && op.state.kind === "disk") {
    const sense = await ifAnswered(readSense(op));
    const warning =
      [sense, op.state.failurePrediction].find((each) => each?.asc === 0x5d) ??
      (sense?.asc === 0x0b ? sense : undefined);
    if (warning) health = { ...health, ...exceptionOf(warning.asc, warning.ascq), verdictFrom: "REQUEST SENSE" };
    // An ATA disk's translator may answer for it, and then its silence is no verdict.
    else if (sense?.key === 0 && health.failurePredicted === undefined && !saysAta)
      health = { ...health, failurePredicted: false, verdictFrom: "REQUEST SENSE" };
    // A drive that has already failed need not predict it.
    if (sense?.key === SenseKey.HardwareError || sense?.key === SenseKey.MediumError)
      health = { ...health, concerns: [`the drive reports: ${sense.text}`] };
  }
  const concerns = concernsOf(health);
  return concerns.length > 0 || health.failurePredicted !== undefined ? { ...health, concerns } : health;
}
