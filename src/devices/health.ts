import { optional } from "../scsi/refusals.js";
import type { AtaIdentity } from "../scsi/sat/identify.js";
import type { SmartAttribute } from "../scsi/sat/smart.js";
import { findParameter, LogCode, type LogPage } from "../scsi/spc/log.js";
import { decodeSelfTest, type SelfTest } from "../scsi/spc/self-test.js";
import { additionalSenseText } from "../scsi/spc/sense-text.js";
import { decodeTapeAlerts, type TapeAlert } from "../scsi/ssc/tape-alert.js";
import type { Operation } from "./core/operation.js";
import { readLog, readLogs } from "./pages.js";

export interface ErrorCounters {
  readonly corrected?: bigint;
  readonly uncorrected?: bigint;
  readonly bytesProcessed?: bigint;
}

/** What the device does not report is absent, which is not the same as zero. */
export interface Health {
  /** Degrees Celsius. */
  readonly temperature?: number;
  readonly referenceTemperature?: number;
  readonly read?: ErrorCounters;
  readonly write?: ErrorCounters;
  readonly verify?: ErrorCounters;
  readonly nonMediumErrors?: bigint;
  readonly failurePredicted?: boolean;
  /** Where that comes from, if not from the informational exceptions page. */
  readonly verdictFrom?: "SMART status" | "SMART attributes" | "REQUEST SENSE";
  /** Disks: why a careful operator would replace it, or cool it. Absent if it gives no verdict and nothing else is wrong. */
  readonly concerns?: string[];
  readonly powerOnHours?: number;
  readonly enduranceUsedPercent?: number;
  readonly reallocatedSectors?: number;
  readonly pendingSectors?: number;
  readonly uncorrectedSectors?: number;
  /** Of an ATA drive: the commands that it has ended with an uncorrectable error. */
  readonly uncorrectableErrors?: number;
  /** Of a SCSI disk: the entries in its grown defect list. */
  readonly grownDefects?: number;
  /** Figures that the drive gave and that were not believed, each with the reason. */
  readonly setAside?: string[];
  /** Why a disk is not ready. It is then not called sound, so `concerns` is absent unless there are some. */
  readonly notReady?: string;
  /** The newest first. */
  readonly selfTests?: SelfTest[];
  /** Of an ATA drive. */
  readonly ata?: AtaIdentity;
  readonly attributes?: SmartAttribute[];
  /** Any informational exception, warnings included. */
  readonly exception?: { readonly asc: number; readonly ascq: number; readonly text: string };
  /** Tape drives and changers. Reading the flags clears them in the device. */
  readonly alerts?: TapeAlert[];
}

const UNKNOWN_TEMPERATURE = 0xff;
const Counter = { Corrected: 3, BytesProcessed: 5, Uncorrected: 6 };

function countersOf(page: LogPage | undefined): ErrorCounters | undefined {
  const value = (code: number) => findParameter(page, code)?.value;
  return (
    page && {
      corrected: value(Counter.Corrected),
      uncorrected: value(Counter.Uncorrected),
      bytesProcessed: value(Counter.BytesProcessed),
    }
  );
}

const celsius = (byte: number | undefined) => (byte === UNKNOWN_TEMPERATURE ? undefined : byte);

export const exceptionOf = (asc: number | undefined, ascq: number): Health => ({
  failurePredicted: asc === undefined ? undefined : asc === 0x5d,
  exception: asc ? { asc, ascq, text: additionalSenseText(asc, ascq) } : undefined,
});

export const selfTestsOf = (page: LogPage | undefined): SelfTest[] | undefined =>
  page?.parameters.flatMap(({ bytes }) => decodeSelfTest(bytes) ?? []);

async function diskHealth(op: Operation, pages: Map<number, LogPage>): Promise<Health> {
  const scan = pages.get(LogCode.BackgroundScan);
  const { status, findings = [] } = (scan?.fields ?? {}) as {
    status?: { powerOnMinutes?: number };
    findings?: { reassignment?: string }[];
  };
  const listed = scan && (await optional(readLog(op, scan.code, 1)));
  const pending = listed?.subpage === 1 ? findParameter(listed, 0)?.value : undefined;
  return {
    selfTests: selfTestsOf(pages.get(LogCode.SelfTests)),
    powerOnHours: status?.powerOnMinutes && Math.floor(status.powerOnMinutes / 60),
    enduranceUsedPercent: findParameter(pages.get(LogCode.SolidState), 1)?.bytes[3],
    pendingSectors:
      scan && Number(pending ?? findings.filter(({ reassignment }) => reassignment?.startsWith("pending")).length),
  };
}

export async function readHealth(op: Operation): Promise<Health> {
  const { kind } = op.state;
  const { Temperature, ReadErrors, WriteErrors, VerifyErrors, NonMediumErrors, InformationalExceptions, TapeAlert } =
    LogCode;
  // TapeAlert comes last: a failure after it would lose the flags.
  const wanted = [
    Temperature,
    ReadErrors,
    WriteErrors,
    VerifyErrors,
    NonMediumErrors,
    InformationalExceptions,
    ...(kind === "tape" || kind === "changer" ? [TapeAlert] : []),
    ...(kind === "disk" ? [LogCode.SelfTests, LogCode.SolidState, LogCode.BackgroundScan] : []),
  ];
  const pages = await readLogs(op, wanted);
  const [asc, ascq = 0, recentTemperature] = findParameter(pages.get(InformationalExceptions), 0)?.bytes ?? [];
  const alertPage = pages.get(TapeAlert);
  return {
    temperature: celsius(findParameter(pages.get(Temperature), 0)?.bytes[1] ?? recentTemperature),
    referenceTemperature: celsius(findParameter(pages.get(Temperature), 1)?.bytes[1]),
    read: countersOf(pages.get(ReadErrors)),
    write: countersOf(pages.get(WriteErrors)),
    verify: countersOf(pages.get(VerifyErrors)),
    nonMediumErrors: findParameter(pages.get(NonMediumErrors), 0)?.value,
    ...exceptionOf(asc, ascq),
    ...(kind === "disk" && (await diskHealth(op, pages))),
    alerts: alertPage && decodeTapeAlerts(alertPage, kind),
  };
}

export interface HealthVerdict {
  /** `unknown` is no pass: the device said nothing that could have shown a fault. */
  verdict: "good" | "bad" | "unknown";
  /** Empty unless the verdict is `bad`. */
  concerns: string[];
}

/** Judges what `health()` of a disk, a tape drive or a changer gave. */
export function judgeHealth({ concerns: found, alerts, failurePredicted, exception }: Health): HealthVerdict {
  const critical = (alerts ?? []).filter(({ severity }) => severity === "critical");
  // A tape device uses 5D/00 to say that some TapeAlert flag is set, of any severity, so its flags decide.
  const isPredicted = failurePredicted && !(alerts?.length && exception?.ascq === 0);
  const concerns = [
    ...(found ?? (isPredicted ? ["the device predicts its own failure"] : [])),
    ...critical.map(({ flag, name }) => `critical TapeAlert: ${name} (flag ${flag})`),
  ];
  if (concerns.length > 0) return { verdict: "bad", concerns };
  return { verdict: found || alerts ? "good" : "unknown", concerns };
}
