// The ATA drive behind a SATA adapter or a USB bridge, as far as pass-through reaches it.
import { checksumOf, SECTOR_BYTES } from "../../scsi/sat/identify.js";
import {
  Ata,
  AtaSanitize,
  passThrough12,
  passThrough16,
  SanitizeError,
  SanitizeStatus,
  Smart,
  SMART_FAILING,
  SMART_KEY,
} from "../../scsi/sat/pass-through.js";
import { Attribute, ATTRIBUTE_BYTES, OfflineTest, SELF_TEST_LOG, SELF_TEST_STATUS_AT } from "../../scsi/sat/smart.js";
import { STATISTICS, STATISTICS_LOG, SUPPORTED_AND_VALID } from "../../scsi/sat/statistics.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { BlockUnit } from "./block-unit.js";
import { Condition, fail } from "./conditions.js";
import { serialOf } from "./identification.js";
import { healthOf } from "./log-pages.js";
import { eraseEverything, selfTestProgress, selfTests, startSelfTest, stopSelfTest } from "./self-tests.js";

type Registers = ReturnType<typeof passThrough12.decode> & { extend?: boolean };

const READY = 0x50;
const CHECK_POWER_MODE = 0xe5;
const ENABLE_SMART = 0xd8;

const abort = (lba = 0): never =>
  fail({
    key: SenseKey.AbortedCommand,
    asc: 0,
    ascq: 0,
    ata: { status: READY | 1, error: 4, count: 0, lba, extended: false },
  });

function sector(fill: (bytes: Buffer) => void): Uint8Array {
  const bytes = Buffer.alloc(SECTOR_BYTES);
  fill(bytes);
  bytes[SECTOR_BYTES - 1] = checksumOf(bytes);
  return bytes;
}

export const identifyData = (unit: BlockUnit): Uint8Array =>
  sector((bytes) => {
    const text = (word: number, words: number, value: string) =>
      bytes.set(Buffer.from(value.padEnd(2 * words).slice(0, 2 * words), "latin1").swap16(), 2 * word);
    text(10, 10, serialOf(unit));
    text(23, 4, unit.revision);
    text(27, 20, unit.identity.product);
    // Addressing by block, sanitizing, ACS-2, SMART with its self-tests, general purpose logs, and 48-bit addresses.
    const words = {
      49: 0x0300,
      59: 0xf000,
      80: 0x03f0,
      82: 0x0001,
      83: 0x4400,
      84: 0x4022,
      85: 0x0001,
      86: 0x0400,
      87: 0x4022,
      217: unit.description.rotationRate ?? 7200,
      255: 0x00a5,
    };
    for (const [word, value] of Object.entries(words)) bytes.writeUInt16LE(value, 2 * Number(word));
    bytes.writeBigUInt64LE(BigInt(unit.medium?.state.blocks ?? 0), 200);
  });

function attributesOf(unit: BlockUnit): [id: number, raw: number, value: number, threshold: number][] {
  const { failurePredicted, temperature, powerOnHours = 0, readErrors } = healthOf(unit);
  return [
    [Attribute.reallocated, unit.medium?.defects.grown.length ?? 0, failurePredicted ? 5 : 100, 10],
    [Attribute.hours, powerOnHours, 100, 0],
    [Attribute.reportedUncorrectable, readErrors, 100, 0],
    [Attribute.temperature, temperature, 100, 0],
    [Attribute.pending, unit.medium?.state.unreadable.length ?? 0, 100, 0],
    [Attribute.uncorrectable, 0, 100, 0],
  ];
}

const smartData = (unit: BlockUnit) =>
  sector((bytes) => {
    for (const [index, [id, raw, value, threshold]] of attributesOf(unit).entries()) {
      bytes.set([id, threshold > 0 ? 3 : 2, 0, value, value], 2 + index * ATTRIBUTE_BYTES);
      bytes.writeUIntLE(raw, 7 + index * ATTRIBUTE_BYTES, 6);
    }
    const tenthsLeft = Math.min(9, Math.ceil(10 * (1 - (selfTestProgress(unit) ?? 1))));
    const [last] = selfTests(unit);
    const result = last && unit.has("staysInSelfTest") ? 0xf : (last?.result ?? 0);
    bytes[SELF_TEST_STATUS_AT] = (result << 4) | tenthsLeft;
    // It has self-tests, of 2 and 60 minutes.
    bytes.set([0x11, 0, 0, 0, 0, 2, 60], 367);
  });

const thresholds = (unit: BlockUnit) =>
  sector((bytes) =>
    attributesOf(unit).forEach(([id, , , threshold], index) => bytes.set([id, threshold], 2 + index * ATTRIBUTE_BYTES)),
  );

const selfTestLog = (unit: BlockUnit) =>
  sector((bytes) => {
    const tests = selfTests(unit).toReversed();
    for (const [index, { code, result, hours, lba = 0xffffffff }] of tests.entries()) {
      const at = 2 + index * SELF_TEST_LOG.entryBytes;
      bytes.set([code, result << 4, hours & 0xff, hours >> 8], at);
      bytes.writeUInt32LE(Math.min(lba, 0xffffffff), at + 5);
    }
    bytes[0] = 1;
    bytes[SELF_TEST_LOG.indexAt] = tests.length;
  });

const LOG_DIRECTORY = 0x00;
const STATISTICS_PAGES = 5;

function statisticsLog(unit: BlockUnit): Buffer {
  const { powerOnHours = 0, readErrors } = healthOf(unit);
  const log = Buffer.alloc(STATISTICS_PAGES * SECTOR_BYTES);
  const figures = [
    [STATISTICS.powerOnHours, powerOnHours],
    [STATISTICS.uncorrectableErrors, readErrors],
  ] as const;
  log.set([1, 0, 0, 0, 0, 0, 0, 0, figures.length + 1, 0, ...figures.map(([{ page }]) => page)]);
  for (const [{ page, offset, bytes }, value] of figures) {
    const at = page * SECTOR_BYTES;
    log.set([1, 0, page], at);
    log.writeUIntLE(value, at + offset, bytes);
    log[at + offset + 7] = SUPPORTED_AND_VALID;
  }
  return log;
}

/** Only SMART READ LOG reaches the self-test log. */
function readLog(unit: BlockUnit, { command, lba, count }: Registers): Uint8Array {
  const isSmart = command === Ata.smart;
  const logs = new Map<number, Uint8Array>([[STATISTICS_LOG, statisticsLog(unit)]]);
  if (isSmart) logs.set(SELF_TEST_LOG.address, selfTestLog(unit));
  const directory = Buffer.alloc(SECTOR_BYTES);
  directory[0] = 1;
  for (const [address, log] of logs) directory[2 * address] = log.length / SECTOR_BYTES;
  const log = logs.set(LOG_DIRECTORY, directory).get(lba % 256) ?? abort();
  const first = isSmart ? 0 : Math.floor(lba / 256);
  const end = (first + count) * SECTOR_BYTES;
  return count > 0 && end <= log.length ? log.subarray(first * SECTOR_BYTES, end) : abort();
}

type AtaResult = Uint8Array | { lba?: number; count?: number };

function smart(unit: BlockUnit, registers: Registers): AtaResult {
  const { features, lba } = registers;
  const low = lba % 256;
  if (lba - low !== SMART_KEY) abort();
  if (features === Smart.readData) return smartData(unit);
  if (features === Smart.readThresholds) return thresholds(unit);
  if (features === Smart.readLog) return readLog(unit, registers);
  if (features === Smart.returnStatus) return { lba: healthOf(unit).failurePredicted ? SMART_FAILING : SMART_KEY };
  if (features === ENABLE_SMART) return {};
  if (features !== Smart.executeOffline || !Object.values<number>(OfflineTest).includes(low)) abort();
  stopSelfTest(unit);
  if (low !== OfflineTest.abort) startSelfTest(unit, low);
  return {};
}

function sanitize(unit: BlockUnit, { features, lba }: Registers): AtaResult {
  if (unit.has("sanitizeFrozen"))
    return features === AtaSanitize.status.features
      ? { count: SanitizeStatus.frozen, lba: 0xffff }
      : abort(SanitizeError.frozen);
  const state = unit.store.document(`sanitize/${unit.name}`, () => ({ begun: false }));
  if (features !== AtaSanitize.status.features) {
    if (!Object.values(AtaSanitize).some((each) => each.features === features && "lba" in each && each.lba === lba))
      abort(SanitizeError.unsupported);
    if (!unit.has("sanitizeFails")) eraseEverything(unit);
    unit.staysBusy("format", Condition.sanitizing);
    state.begun = true;
  }
  const progress = unit.workInProgress()?.progress;
  if (progress !== undefined) return { count: SanitizeStatus.inProgress, lba: Math.floor(progress * 0xffff) };
  if (state.begun && unit.has("sanitizeFails") && features === AtaSanitize.status.features)
    abort(SanitizeError.unsuccessful);
  return { count: state.begun ? SanitizeStatus.succeeded : 0, lba: 0xffff };
}

export function addAtaTranslator(unit: BlockUnit): void {
  const commands: Record<number, (registers: Registers) => AtaResult> = {
    [Ata.identify]: () => identifyData(unit),
    [Ata.smart]: (registers) => smart(unit, registers),
    [Ata.readLogExt]: (registers) => readLog(unit, registers),
    [Ata.sanitize]: (registers) => sanitize(unit, registers),
    [CHECK_POWER_MODE]: () => ({ count: 0xff }),
  };
  function pass(registers: Registers): Uint8Array | undefined {
    const answer = commands[registers.command]?.(registers) ?? abort();
    const [data, returned] = answer instanceof Uint8Array ? [answer, {}] : [undefined, answer];
    if (!registers.checkCondition) return data;
    const ata = { status: READY, error: 0, count: 0, lba: 0, extended: registers.extend ?? false, ...returned };
    return fail({ key: SenseKey.RecoveredError, asc: 0, ascq: 0x1d, ata }, undefined, data);
  }
  unit.on(passThrough16, pass);
  unit.on(passThrough12, pass);
}
