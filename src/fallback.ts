// When a simulated or replayed device stands in for a real one.
import { hasCode, invalidArgument, shown, type ScsiError } from "./base/errors.js";
import type { Logger } from "./base/logger.js";
import { withoutSecrets } from "./base/text.js";
import type { Transport } from "./transport/transport.js";

export const isIscsi = (address: string): boolean => /^iscsi:/i.test(address);
export const isHardware = (address: string): boolean => !/^(sim|replay):/.test(address);

/** What SCSI_BRIDGE_BACKEND asks for. A mistyped value is refused, since it was meant to rule something out. */
export function chosenBackend(): "hardware" | "simulator" | undefined {
  const value = process.env.SCSI_BRIDGE_BACKEND || undefined;
  if (value === undefined || value === "hardware" || value === "simulator") return value;
  throw invalidArgument(`SCSI_BRIDGE_BACKEND must be "hardware" or "simulator", not ${shown(value)}`);
}

/** When the fallback that was given for this address is taken. */
export function fallbackRule(address: string, fallback: string | undefined): "never" | "ifAbsent" | "always" {
  if (fallback === undefined) return "never";
  if (isHardware(fallback))
    throw invalidArgument(`a fallback is a sim: or replay: address, not "${withoutSecrets(fallback)}"`);
  const backend = chosenBackend();
  if (!isHardware(address) || backend === "hardware") return "never";
  return backend === "simulator" ? "always" : "ifAbsent";
}

/** Only a portal that cannot be reached is absent. One that answers and refuses is a mistake to be mended. */
const isAbsent = (address: string, error: unknown): error is ScsiError =>
  hasCode(error, "DEVICE_NOT_FOUND", "ADDON_UNAVAILABLE") && !(isIscsi(address) && error.errno === undefined);

interface Settings {
  readonly fallback: string | undefined;
  readonly logger: Logger;
  /** Whether the caller has chosen where warnings go. */
  readonly hasLogger: boolean;
}

export async function connectOrFallBack(
  address: string,
  settings: Settings,
  connect: (address: string) => Promise<Transport>,
): Promise<Transport> {
  const { fallback } = settings;
  const rule = fallbackRule(address, fallback);
  if (fallback === undefined || !isHardware(address)) return connect(address);
  const device = withoutSecrets(address);
  let reason = "SCSI_BRIDGE_BACKEND is simulator";
  if (rule !== "always") {
    try {
      return await connect(address);
    } catch (error) {
      if (!isAbsent(address, error)) throw error;
      if (rule === "never") throw error.with({}, "SCSI_BRIDGE_BACKEND is hardware, so the fallback is not taken");
      reason = error.message;
    }
  }
  announceFallback(
    `${device} is not ${rule === "always" ? "opened" : "available"}`,
    { device, fallback, reason },
    settings,
  );
  return connect(fallback);
}

export function announceFallback(
  what: string,
  fields: { device: string; fallback: string; reason: string },
  { logger, hasLogger }: Omit<Settings, "fallback">,
): void {
  const message = `${what}; using ${fields.fallback} in its place`;
  logger.warn(fields, message);
  if (!hasLogger && logger.isLevelEnabled?.("warn") === false)
    process.emitWarning(message, { type: "ScsiBridgeWarning", code: "SCSI_BRIDGE_FALLBACK", detail: fields.reason });
}
