import type Pino from "pino";
import { invalidArgument } from "./errors.js";
import { requireDependency } from "./installed.js";

type Log = (fields: object, message: string) => void;

/** The part of a pino logger that is used. Any pino logger fits. */
export interface Logger {
  trace: Log;
  debug: Log;
  info?: Log;
  warn: Log;
  isLevelEnabled?(level: string): boolean;
}

export const LOG_LEVELS = ["silent", "warn", "debug", "trace"];

const ignore: Log = () => undefined;
const silent: Logger = { trace: ignore, debug: ignore, warn: ignore, isLevelEnabled: () => false };

/** pino on stderr, or on `stream`. It is loaded only when there is something to log, which keeps start-up short. */
export function createLogger(
  level = process.env.SCSI_BRIDGE_LOG || "silent",
  stream?: { write(line: string): void },
): Logger {
  if (level === "silent") return silent;
  const pino = requireDependency("pino") as typeof Pino;
  if (!(level in pino.levels.values))
    throw invalidArgument(`"${level}" is not a log level; use ${LOG_LEVELS.join(", ")}`);
  if (stream) return pino({ level, base: null }, stream);
  const stderr = pino.destination({ fd: 2, sync: true });
  const logger = pino({ level, base: null }, stderr);
  // Without a listener the error would be thrown into the command that is being logged.
  stderr.on("error", () => (logger.level = "silent"));
  return logger;
}
