import { findParameter, LogCode, type LogPage } from "../scsi/spc/log.js";
import { additionalSenseText } from "../scsi/spc/sense-text.js";
import { decodeTapeAlerts, type TapeAlert } from "../scsi/ssc/tape-alert.js";
import type { CallOptions } from "./options.js";
import { readLogs } from "./pages.js";
import type { Session } from "./session.js";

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
  /** From the informational exceptions page. */
  readonly failurePredicted?: boolean;
  /** Any informational exception, warnings included. */
  readonly exception?: { readonly asc: number; readonly ascq: number; readonly text: string };
  /** Tape drives only. Reading the flags clears them in the drive. */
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

export async function readHealth(session: Session, withAlerts: boolean, options: CallOptions): Promise<Health> {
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
    ...(withAlerts ? [TapeAlert] : []),
  ];
  const pages = await readLogs(session, wanted, options);
  const [asc, ascq = 0, recentTemperature] = findParameter(pages.get(InformationalExceptions), 0)?.bytes ?? [];
  const alertPage = pages.get(TapeAlert);
  return {
    temperature: celsius(findParameter(pages.get(Temperature), 0)?.bytes[1] ?? recentTemperature),
    referenceTemperature: celsius(findParameter(pages.get(Temperature), 1)?.bytes[1]),
    read: countersOf(pages.get(ReadErrors)),
    write: countersOf(pages.get(WriteErrors)),
    verify: countersOf(pages.get(VerifyErrors)),
    nonMediumErrors: findParameter(pages.get(NonMediumErrors), 0)?.value,
    failurePredicted: asc === undefined ? undefined : asc === 0x5d,
    exception: asc ? { asc, ascq, text: additionalSenseText(asc, ascq) } : undefined,
    alerts: alertPage && decodeTapeAlerts(alertPage),
  };
}
