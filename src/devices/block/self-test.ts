import { isDeepStrictEqual } from "node:util";
import { hasCode } from "../../base/errors.js";
import { hours } from "../../base/time.js";
import { Smart } from "../../scsi/sat/pass-through.js";
import { decodeSelfTestLog, OfflineTest, SELF_TEST_LOG, SELF_TEST_STATUS_AT } from "../../scsi/sat/smart.js";
import { sendDiagnostic } from "../../scsi/spc/commands.js";
import { LogCode } from "../../scsi/spc/log.js";
import { SelfTestCode, type SelfTest } from "../../scsi/spc/self-test.js";
import type { Operation } from "../core/operation.js";
import { selfTestsOf } from "../health.js";
import type { WorkOptions } from "../options.js";
import { readLogs } from "../pages.js";
import { readSense } from "../readiness.js";
import { AtaDrive, smart } from "./ata.js";
import { ifAnswered } from "./triage.js";

export interface SelfTestOptions extends WorkOptions {
  /** False resolves as soon as the test has begun. `health` shows its result later. */
  wait?: boolean;
}

interface Look {
  readonly tests: SelfTest[];
  /** Where the newest entry is, in a log that is a ring. */
  readonly newestAt?: number;
  /** Present while the drive says that a test runs. */
  readonly percent?: number;
  /** It says so with nothing left to do, which some Samsung disks go on saying after the test. Only the log can tell. */
  readonly mayHaveEnded?: boolean;
}

const hasNewEntry = (before: Look, now: Look) =>
  now.newestAt !== before.newestAt || !isDeepStrictEqual(now.tests, before.tests);

interface Tester {
  order(what: "short" | "long" | "abort"): Promise<unknown>;
  look(): Promise<Look>;
}

/** How many looks a drive gets to show that it has begun. */
const LOOKS_AT_START = 9;

/** The long test of a large disk takes days, and longer while the disk is in use. */
const LONGEST_TEST_MS = hours(14 * 24);

async function pollTest<T>(op: Operation, probe: (round: number) => Promise<T | undefined>): Promise<T> {
  const result = await op.poll({ limitMs: LONGEST_TEST_MS }, probe);
  if (result === undefined) throw op.error("TIMEOUT", "the self-test has not ended after 14 days");
  return result;
}

function scsiTester(op: Operation): Tester {
  return {
    order: (what) => op.send(sendDiagnostic, { code: SelfTestCode[what] }, { effect: "motion" }),
    async look() {
      const tests = selfTestsOf((await readLogs(op, [LogCode.SelfTests])).get(LogCode.SelfTests));
      // Taken for empty, a log that was refused once would make its old entries look new.
      if (!tests) throw op.error("MALFORMED_REPLY", "the drive gave its log of self-tests, and now refuses it");
      if (tests[0]?.result !== "inProgress") return { tests };
      return { tests, percent: Math.floor(100 * ((await ifAnswered(readSense(op)))?.progress ?? 0)) };
    },
  };
}

function ataTester(drive: AtaDrive): Tester {
  return {
    order: (what) => drive.run(smart(Smart.executeOffline, OfflineTest[what]), "motion"),
    async look() {
      const status = (await drive.read(smart(Smart.readData)))[SELF_TEST_STATUS_AT] ?? 0;
      const log = await drive.read(smart(Smart.readLog, SELF_TEST_LOG.address));
      const tests = decodeSelfTestLog(log);
      return {
        tests,
        newestAt: log[SELF_TEST_LOG.indexAt],
        // The low half is the tenths that are left.
        percent: status >> 4 === 0xf ? Math.max(0, 100 - 10 * (status & 0xf)) : undefined,
        mayHaveEnded: status === 0xf0 && tests[0] !== undefined && tests[0].result !== "inProgress",
      };
    },
  };
}

async function testerFor(op: Operation, saysAta: boolean): Promise<Tester> {
  if (!saysAta && (await readLogs(op, [LogCode.SelfTests])).size > 0) return scsiTester(op);
  const drive = await AtaDrive.find(op);
  if (drive?.identity.smart === "enabled") return ataTester(drive);
  throw op.error(
    "UNSUPPORTED",
    drive
      ? `the drive's SMART is ${drive.identity.smart}`
      : "the drive keeps no log of self-tests, so a result could not be known",
  );
}

export async function abortSelfTest(op: Operation, saysAta: boolean): Promise<boolean> {
  const tester = await testerFor(op, saysAta);
  const before = await tester.look();
  if (before.percent === undefined) return false;
  await tester.order("abort");
  return pollTest(op, async (round) => {
    const now = await tester.look();
    if (now.percent === undefined) return true;
    if (now.mayHaveEnded) return !before.mayHaveEnded || hasNewEntry(before, now);
    if (round === LOOKS_AT_START)
      throw op.error("MALFORMED_REPLY", "the drive accepted the abort, and its self-test goes on");
  });
}

/** Waits for a test that is running, whoever began it, and gives the log. */
export async function selfTestsWhenIdle(op: Operation, saysAta: boolean): Promise<SelfTest[]> {
  const tester = await testerFor(op, saysAta);
  return pollTest(op, async () => {
    const { tests, percent, mayHaveEnded } = await tester.look();
    if (percent === undefined || mayHaveEnded) return tests;
    op.onProgress?.({ done: percent, total: 100, unit: "percent" });
  });
}

/** The result is the log's new entry. An old one never stands in for it. */
export async function runSelfTest(
  op: Operation,
  saysAta: boolean,
  kind: "short" | "long",
  options: SelfTestOptions,
): Promise<SelfTest> {
  const tester = await testerFor(op, saysAta);
  const before = await tester.look();
  if (before.percent !== undefined && !before.mayHaveEnded)
    throw op.error("DEVICE_BUSY", `a self-test is ${before.percent}% done; wait for it, or abort it`);
  await tester.order(kind);
  let idle = 0;
  let hasRun = false;
  try {
    return await pollTest<SelfTest>(op, async () => {
      const now = await tester.look();
      const { tests } = now;
      const isStale = now.mayHaveEnded && (hasNewEntry(before, now) || (before.mayHaveEnded && !hasRun));
      const percent = isStale ? undefined : now.percent;
      hasRun ||= percent !== undefined;
      // In a full log of like entries, a new one changes nothing.
      const isNew = hasNewEntry(before, now) || (hasRun && tests.length >= 20);
      if (percent === undefined && isNew && tests[0] && tests[0].result !== "inProgress") {
        op.onProgress?.({ done: 100, total: 100, unit: "percent" });
        return tests[0];
      }
      if (percent === undefined && ++idle > LOOKS_AT_START)
        throw op.error("MALFORMED_REPLY", "the drive accepted the self-test, and has logged no result for it");
      if (percent !== undefined && options.wait === false) return { kind, result: "inProgress", hours: 0 };
      op.onProgress?.({ done: percent ?? 0, total: 100, unit: "percent" });
    });
  } catch (error) {
    throw hasCode(error, "ABORTED")
      ? error.with({}, "the self-test goes on in the drive until it ends or is aborted")
      : error;
  }
}
