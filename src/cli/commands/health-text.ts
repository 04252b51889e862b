import { humanBytes, table } from "../../base/text.js";
import type { Device } from "../../devices/device.js";
import { judgeHealth, type ErrorCounters, type Health } from "../../devices/health.js";
import type { SelfTest } from "../../scsi/spc/self-test.js";
import { Exit } from "../exit-codes.js";
import { outline } from "../format.js";

function requireHealth(device: Device, health: Health): Health {
  if (Object.values(health).some((value) => value !== undefined)) return health;
  throw device.unit.error("UNSUPPORTED", "the drive has none of the log pages that report health");
}

export function describeSelfTest({ kind, result, hours, segment, lba, reason }: SelfTest): string {
  const name = `${{ short: "short", long: "long (extended)", other: "other" }[kind]} self-test`;
  if (result === "inProgress") return `${name} in progress`;
  const details = [segment && `in segment ${segment}`, lba !== undefined && `at block ${lba}`, reason];
  return [`${name} ${result} at ${hours} hours`, ...details].filter(Boolean).join(", ");
}

const describeCounters = ({ corrected, uncorrected, bytesProcessed }: ErrorCounters) =>
  [
    corrected !== undefined && `${corrected} corrected`,
    uncorrected !== undefined && `${uncorrected} uncorrected`,
    bytesProcessed !== undefined && `in ${humanBytes(Number(bytesProcessed))}`,
  ]
    .filter(Boolean)
    .join(", ");

const section = (title: string, lines: string[] | undefined) =>
  lines?.length ? [`${title}:`, ...lines.map((line) => `  ${line}`)] : [];

function describeHealth({ identity, address, backend }: Device, health: Health): string {
  const { concerns, selfTests, attributes, alerts, ata } = health;
  const unit = (value: number | undefined, name: string) => (value === undefined ? undefined : `${value}${name}`);
  const summary = outline({
    device: `${identity.vendor} ${identity.product} (${address}, ${backend})`,
    ataDrive: ata && `${ata.model}, serial ${ata.serial}, firmware ${ata.firmware}`,
    notReady: health.notReady,
    failurePredicted: health.failurePredicted,
    verdictFrom: health.verdictFrom,
    exception: health.exception?.text,
    temperature: unit(health.temperature, " °C"),
    referenceTemperature: unit(health.referenceTemperature, " °C"),
    poweredOn: unit(health.powerOnHours, " hours"),
    enduranceUsed: unit(health.enduranceUsedPercent, "%"),
    reallocatedSectors: health.reallocatedSectors,
    pendingSectors: health.pendingSectors,
    uncorrectedSectors: health.uncorrectedSectors,
    uncorrectableErrors: health.uncorrectableErrors,
    grownDefects: health.grownDefects,
    readErrors: health.read && describeCounters(health.read),
    writeErrors: health.write && describeCounters(health.write),
    verifyErrors: health.verify && describeCounters(health.verify),
    nonMediumErrors: health.nonMediumErrors,
    alerts: alerts?.length === 0 ? "none" : undefined,
  });
  const rows = attributes?.map(({ id, name, value, worst, threshold = "-", raw }) => [
    id,
    name,
    value,
    worst,
    threshold,
    raw,
  ]);
  return [
    summary,
    ...section(
      "alerts",
      alerts?.map(
        ({ flag, name, severity = "unassigned", advice = "" }) => `${severity}: ${name} (flag ${flag}). ${advice}`,
      ),
    ),
    ...section("self-tests, newest first", selfTests?.map(describeSelfTest)),
    ...section(
      "attributes",
      rows && table([["ID", "NAME", "VALUE", "WORST", "THRESHOLD", "RAW"], ...rows]).split("\n"),
    ),
    ...section("figures set aside", health.setAside),
    ...section("concerns", concerns),
  ].join("\n");
}

function whyNoVerdict({ kind }: Device, { notReady }: Health): string {
  if (notReady) return `the disk is not ready (${notReady})`;
  return kind === "tape" || kind === "changer"
    ? "the device has no TapeAlert page and gives no verdict on its health"
    : "the drive gives no verdict on its health";
}

/** What the `health` verb prints and exits with. With `check`, a device that gives no verdict is an error. */
export function healthResult(
  device: Device,
  found: Health,
  check = false,
): { json: Health; text: string; exitCode: number } {
  const { verdict, concerns } = judgeHealth(found);
  if (check && verdict === "unknown")
    throw device.unit.error("UNSUPPORTED", `${whyNoVerdict(device, found)}, so it cannot be called sound`);
  const health = check ? { ...found, concerns } : requireHealth(device, found);
  const isBad = check
    ? verdict === "bad"
    : health.failurePredicted && device.kind !== "tape" && device.kind !== "changer";
  return { json: health, text: describeHealth(device, health), exitCode: isBad ? Exit.Negative : Exit.Success };
}
