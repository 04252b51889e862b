// How each kind of disk tells of its health.
import { concat } from "../../base/bytes.js";
import { LogCode } from "../../scsi/spc/log.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { addAtaTranslator } from "./ata-translator.js";
import type { BlockUnit } from "./block-unit.js";
import { Condition } from "./conditions.js";
import { addLogPages, counter, healthOf, transferPages, type Parameters } from "./log-pages.js";
import { addSanitize, selfTestPage, selfTestProgress } from "./self-tests.js";

const PENDING_MEDIUM_ERROR = 0x13;
const MOST_FINDINGS = 2048;

/** The drive's own scan has found every unreadable block. */
function backgroundScanPage(unit: BlockUnit): Parameters {
  const minutes = counter(60 * (healthOf(unit).powerOnHours ?? 0), 4);
  const findings = (unit.medium?.state.unreadable ?? [])
    .slice(0, MOST_FINDINGS)
    .map(
      (lba, index) =>
        [
          index + 1,
          concat([minutes, Uint8Array.of(PENDING_MEDIUM_ERROR, 0x11, 0, 0, 0, 0, 0, 0), counter(lba)]),
        ] as const,
    );
  return [[0, concat([minutes, new Uint8Array(8)])], ...findings];
}

export function addBlockHealth(unit: BlockUnit): void {
  const { type, bus } = unit.description;
  unit.bus = bus && { sas: "SAS", sata: "SATA", usb: "USB", raid: undefined }[bus];
  if (bus === "sata" || bus === "usb") return addAtaTranslator(unit);
  unit.informationalSense = () => {
    const progress = selfTestProgress(unit);
    if (progress !== undefined) return { ...Condition.selfTesting, key: SenseKey.NoSense, progress };
    return healthOf(unit).failurePredicted ? Condition.failurePredicted : undefined;
  };
  if (bus === "raid") return;
  function exception(): Parameters {
    const { failurePredicted, temperature } = healthOf(unit);
    return [[0, Uint8Array.of(failurePredicted ? 0x5d : 0, 0, temperature, 0)]];
  }
  const pages = transferPages(unit);
  pages[LogCode.InformationalExceptions] = exception;
  if (type === "disk") {
    pages[LogCode.SelfTests] = () => selfTestPage(unit);
    pages[LogCode.BackgroundScan] = () => backgroundScanPage(unit);
  }
  addLogPages(unit, pages);
  if (type === "disk") addSanitize(unit);
}
