import { concat } from "../../base/bytes.js";
import { u64 } from "../../scsi/layout.js";
import { logSense } from "../../scsi/spc/commands.js";
import { encodeLogPage, encodeLogParameter, LogCode } from "../../scsi/spc/log.js";
import { failField } from "./conditions.js";
import type { Unit } from "./unit.js";

export type Parameters = (readonly [code: number, value: Uint8Array])[];

/** What a test can set and the device then reports. */
export interface HealthState {
  temperature: number;
  failurePredicted: boolean;
  /** TapeAlert flag numbers, from 1. */
  alerts: number[];
  bytesRead: number;
  bytesWritten: number;
  readErrors: number;
  powerOnHours?: number;
  selfTestFails?: boolean;
}

export const healthOf = (unit: Unit): HealthState =>
  unit.store.document(`health/${unit.name}`, () => ({
    temperature: 35,
    failurePredicted: false,
    bytesRead: 0,
    bytesWritten: 0,
    readErrors: 0,
    ...unit.description.health,
    alerts: [...(unit.description.health?.alerts ?? [])],
  }));

export function counter(value: number, width = 8): Uint8Array {
  const bytes = new Uint8Array(8);
  u64(0).write(bytes, Math.min(value, 2 ** (8 * width) - 1), "counter");
  return bytes.subarray(8 - width);
}

const errorCounters = (bytes: number, uncorrected: number): Parameters =>
  [0, 0, 0, 0, 0, bytes, uncorrected].map((value, code) => [code, counter(value, code === 5 ? 8 : 4)]);

export const transferPages = (unit: Unit): Record<number, () => Parameters> => ({
  [LogCode.WriteErrors]: () => errorCounters(healthOf(unit).bytesWritten, 0),
  [LogCode.ReadErrors]: () => errorCounters(healthOf(unit).bytesRead, healthOf(unit).readErrors),
  [LogCode.NonMediumErrors]: () => [[0, counter(0, 4)]],
});

/** Reading the page clears it, as on a real drive. */
export function tapeAlertPage(unit: Unit): Parameters {
  const raised = healthOf(unit).alerts.splice(0);
  return Array.from({ length: 64 }, (_, index) => [index + 1, Uint8Array.of(raised.includes(index + 1) ? 1 : 0)]);
}

const REFERENCE_CELSIUS = 65;
const BINARY_LIST = 0x03;
const BINARY_PAGES: number[] = [
  LogCode.Temperature,
  LogCode.SelfTests,
  LogCode.SolidState,
  LogCode.BackgroundScan,
  LogCode.InformationalExceptions,
];

export function addLogPages(unit: Unit, extraPages: Record<number, () => Parameters>): void {
  const pages: Record<number, () => Parameters> = {
    [LogCode.Temperature]: () => [
      [0, Uint8Array.of(0, healthOf(unit).temperature)],
      [1, Uint8Array.of(0, REFERENCE_CELSIUS)],
    ],
    ...extraPages,
  };
  const { logPages } = unit.description;
  const has = (page: number) => logPages?.includes(page) ?? true;
  unit.on(logSense, ({ page, subpage, firstParameter }) => {
    if (subpage !== 0) failField(3);
    if (page === LogCode.Supported)
      return encodeLogPage(page, Uint8Array.from([page, ...Object.keys(pages).map(Number).filter(has)]));
    const parameters = ((has(page) ? pages[page]?.() : undefined) ?? failField(2)).filter(
      ([code]) => code >= firstParameter,
    );
    const control = BINARY_PAGES.includes(page) ? BINARY_LIST : 0;
    return encodeLogPage(page, concat(parameters.map(([code, value]) => encodeLogParameter(code, value, control))));
  });
}
