// A disk's health, from whichever of its log pages, SMART and REQUEST SENSE it has.
import { NO_BYTES } from "../../base/bytes.js";
import { hasCode, tolerate, withCode } from "../../base/errors.js";
import { counted } from "../../base/text.js";
import { means } from "../../scsi/refusals.js";
import { SECTOR_BYTES } from "../../scsi/sat/identify.js";
import { Ata, Smart, SMART_FAILING, SMART_KEY } from "../../scsi/sat/pass-through.js";
import {
  Attribute,
  decodeAttributeTable,
  decodeSelfTestLog,
  SELF_TEST_LOG,
  SELF_TEST_STATUS_AT,
  type SmartAttribute,
} from "../../scsi/sat/smart.js";
import { decodeStatistics, STATISTICS_LOG, usefulPages, type Statistics } from "../../scsi/sat/statistics.js";
import { exceptionsPage } from "../../scsi/spc/mode.js";
import { selfTestResult, type SelfTest } from "../../scsi/spc/self-test.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { Operation } from "../core/operation.js";
import { exceptionOf, readHealth, type Health } from "../health.js";
import { readModePage } from "../modes.js";
import { readReadiness, readSense, type Readiness } from "../readiness.js";
import { AtaDrive, smart } from "./ata.js";
import { countGrownDefects } from "./defects.js";
import { believedFigures } from "./smart-figures.js";

/** A drive aborts the SMART commands that it lacks, and a translator may report that with any sense. */
export const ifAnswered = <T>(work: Promise<T>): Promise<T | undefined> =>
  tolerate(work, withCode("CHECK_CONDITION", "MALFORMED_REPLY"));

const isFailing = ({ preFailure, value, threshold = 0 }: SmartAttribute) =>
  preFailure && threshold > 0 && value <= threshold;

/** The log directory is not asked first, because some SSDs hang on it. A drive without the log aborts the command. */
async function readStatistics(drive: AtaDrive): Promise<Statistics> {
  const readPage = (page: number) =>
    ifAnswered(drive.readIfPresent({ command: Ata.readLogExt, lba: page * 256 + STATISTICS_LOG, extend: true }));
  const list = drive.takesLongCommands && drive.identity.hasGeneralLogs ? await readPage(0) : undefined;
  const sectors: (Uint8Array | undefined)[] = [];
  if (list) {
    for (const page of usefulPages(list)) sectors[page] = await readPage(page);
    return decodeStatistics(sectors);
  }
  // SMART READ LOG always starts at page 0.
  const request = smart(Smart.readLog, STATISTICS_LOG);
  const pages = usefulPages((await ifAnswered(drive.readIfPresent(request))) ?? NO_BYTES);
  const log = pages.length > 0 ? await ifAnswered(drive.read(request, Math.max(...pages) + 1)) : undefined;
  for (const page of pages) sectors[page] = log?.subarray(page * SECTOR_BYTES, (page + 1) * SECTOR_BYTES);
  return decodeStatistics(sectors);
}

/** ACS gives the self-test statuses from 9 to 14 no meaning. */
const isReservedStatus = (status: number) => status >= 9 && status <= 14;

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
  const lastTest = (data[SELF_TEST_STATUS_AT] ?? 0) >> 4;
  const lastFailed = !isReservedStatus(lastTest) && selfTestResult(lastTest) === "failed";
  const statistics = await readStatistics(drive);
  // Early SSDs give no rotation rate, but no SSD has a spin-up time to watch.
  const { rotation } = drive.identity;
  const isSolidState = rotation === 1 || (rotation === 0 && !attributes.some(({ id }) => id === Attribute.spinUpTime));
  const { setAside, ...figures } = believedFigures({ attributes, statistics, isSolidState });
  if (isReservedStatus(lastTest)) setAside.push(`the last self-test's status (${lastTest}): it is a reserved value`);
  return {
    ata,
    ...(hasVerdict
      ? { failurePredicted: key === SMART_FAILING, verdictFrom: "SMART status" }
      : canJudge && { failurePredicted: attributes.some(isFailing), verdictFrom: "SMART attributes" }),
    // A drive whose log cannot be read still tells how its last test ended.
    concerns: lastFailed && !standingFailure(selfTests) ? ["the last self-test failed"] : undefined,
    ...figures,
    setAside: setAside.length > 0 ? setAside : undefined,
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
    uncorrectableErrors,
    temperature = 0,
    referenceTemperature = 0,
    attributes = [],
    enduranceUsedPercent = 0,
  } = health;
  const failed = standingFailure(health.selfTests);
  return [
    failurePredicted && `the drive predicts its own failure${exception ? `: ${exception.text}` : ""}`,
    failed &&
      `a self-test failed at ${failed.hours} hours${failed.lba === undefined ? "" : `, at block ${failed.lba}`}`,
    ...(health.concerns ?? []),
    exception?.asc === 0x0b && MEDIUM_WARNINGS.includes(exception.ascq) && `the drive reports: ${exception.text}`,
    pendingSectors && `${counted(pendingSectors, "pending sector")}`,
    uncorrectedSectors && `${counted(uncorrectedSectors, "uncorrected sector")}`,
    uncorrectableErrors && counted(uncorrectableErrors, "uncorrected error"),
    ...(["read", "write", "verify"] as const).map((name) => {
      const count = Number(health[name]?.uncorrected ?? 0);
      return count && counted(count, `uncorrected ${name} error`);
    }),
    ...attributes.filter(isFailing).map(({ name }) => `the attribute "${name}" has reached its threshold`),
    enduranceUsedPercent >= 100 && `${enduranceUsedPercent}% of the rated endurance is used`,
    referenceTemperature > 0 &&
      temperature > referenceTemperature &&
      `it is at ${temperature} °C, above its limit of ${referenceTemperature} °C`,
  ].filter((concern) => typeof concern === "string");
}

const stated = (health: Health): Health =>
  Object.fromEntries(Object.entries(health).filter(([, value]) => value !== undefined));

/** The method of reporting informational exceptions that keeps them for REQUEST SENSE. */
const ON_REQUEST = 6;

async function reportsOnRequest(op: Operation): Promise<boolean> {
  const page = await ifAnswered(readModePage(op, exceptionsPage));
  return page?.disabled === false && page.reportingMethod === ON_REQUEST;
}

/** A drive that has already failed need not predict it. */
function withFailure(health: Health, sense: Sense | undefined): Health {
  if (sense?.key !== SenseKey.HardwareError && sense?.key !== SenseKey.MediumError) return health;
  return { ...health, concerns: [...new Set([...(health.concerns ?? []), `the drive reports: ${sense.text}`])] };
}

/** A drive for removable media may be empty and sound. */
async function withReadiness(op: Operation, health: Health): Promise<Health> {
  const { ready, state, sense } = await readReadiness(op).catch((error: unknown): Readiness => {
    if (!hasCode(error, "CHECK_CONDITION")) throw error;
    return { ready: false, state: "notReady", sense: error.sense };
  });
  if (ready || (state === "noMedium" && op.runner.learned.removable)) return health;
  return { ...withFailure(health, sense), notReady: sense?.text ?? state };
}

/** A disk that has a verdict in its log pages is never asked for ATA, unless it says that it is. */
export async function triage(op: Operation, saysAta: boolean): Promise<Health> {
  let health = await readHealth(op);
  const mayBeAta = op.state.kind === "disk" && (saysAta || health.failurePredicted === undefined);
  // Only a disk with SCSI's own verdict is asked for its defects, since a USB bridge may hang on that command.
  if (op.state.kind === "disk" && !mayBeAta)
    health = { ...health, grownDefects: await ifAnswered(countGrownDefects(op)) };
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
      [sense, op.state.failurePrediction].find((each) => means(each, "failurePredicted")) ??
      (means(sense, "warning") ? sense : undefined);
    if (warning) health = { ...health, ...exceptionOf(warning.asc, warning.ascq), verdictFrom: "REQUEST SENSE" };
    // A bridge or a translator answers without asking the disk, so silence counts only where failures are promised.
    else if (sense?.key === 0 && health.failurePredicted === undefined && !saysAta && (await reportsOnRequest(op)))
      health = { ...health, failurePredicted: false, verdictFrom: "REQUEST SENSE" };
    health = withFailure(health, sense);
  }
  if (op.state.kind === "disk") health = await withReadiness(op, health);
  const concerns = concernsOf(health);
  const hasVerdict = health.failurePredicted !== undefined && !health.notReady;
  return concerns.length > 0 || hasVerdict ? { ...health, concerns } : health;
}
