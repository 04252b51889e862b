import type { AnyDevice } from "../../devices/create.js";
import { exceptionOf, judgeHealth, type Health } from "../../devices/health.js";
import { isNoMedium } from "../../scsi/refusals.js";
import type { CheckContext } from "../check.js";
import type { Wear } from "../report.js";
import { blocksOf } from "./faults.js";
import type { DeviceProgress } from "./progress.js";
import type { QualifyCheck, Subject } from "./subject.js";

type Counter = (reading: Health) => number | bigint | undefined;

/** One more of these is an error. */
const ERRORS: Record<string, Counter> = {
  "uncorrected read errors": ({ read }) => read?.uncorrected,
  "uncorrected write errors": ({ write }) => write?.uncorrected,
  "uncorrected verify errors": ({ verify }) => verify?.uncorrected,
  "uncorrectable errors": ({ uncorrectableErrors }) => uncorrectableErrors,
  "uncorrected sectors": ({ uncorrectedSectors }) => uncorrectedSectors,
};

/** Only the maker knows how many of these are too many. */
const FIGURES: Record<string, Counter> = {
  "corrected read errors": ({ read }) => read?.corrected,
  "corrected write errors": ({ write }) => write?.corrected,
  "non-medium errors": ({ nonMediumErrors }) => nonMediumErrors,
  "reallocated sectors": ({ reallocatedSectors }) => reallocatedSectors,
  "pending sectors": ({ pendingSectors }) => pendingSectors,
  "grown defects": ({ grownDefects }) => grownDefects,
};

const COUNTERS = { ...ERRORS, ...FIGURES, hours: ({ powerOnHours }: Health) => powerOnHours };

type Readings = NonNullable<DeviceProgress["health"]>;

const grown = (counters: Record<string, Counter>, { first, latest }: Readings) =>
  Object.keys(counters).flatMap((name) => {
    const [from, to] = [first[name], latest[name]];
    return from !== undefined && to !== undefined && to > from ? `${name} grew from ${from} to ${to}` : [];
  });

/** A counter keeps its first value across the runs of one checkpoint. */
function record({ progress }: Subject, reading: Health): Readings {
  const latest = Object.fromEntries(
    Object.entries(COUNTERS).flatMap(([name, of]) => (of(reading) === undefined ? [] : [[name, Number(of(reading))]])),
  ) as Readings["latest"];
  const { first, latest: earlier } = progress.health ?? {};
  return (progress.health = { first: { ...latest, ...first }, latest: { ...earlier, ...latest } });
}

/** A SCSI disk counts the blocks that it has replaced as grown defects, and an ATA disk as reallocated sectors. */
const REPLACED = ["grown defects", "reallocated sectors"];

function overLimit({ options: { maxGrownDefects = Infinity } }: Subject, { latest }: Readings): string[] {
  return REPLACED.filter((name) => (latest[name] ?? 0) > maxGrownDefects).map(
    (name) => `${latest[name]} ${name}, above the limit of ${maxGrownDefects}`,
  );
}

export function wearOf({ health, surface }: DeviceProgress): Wear | undefined {
  if (!health && !surface) return undefined;
  const { first = {}, latest = {} } = health ?? {};
  const counts = (of: (name: string) => number | undefined) => ({
    grownDefects: of("grown defects"),
    reallocatedSectors: of("reallocated sectors"),
    pendingSectors: of("pending sectors"),
  });
  return {
    capacityBytes: surface && surface.blocks * surface.blockSize,
    powerOnHours: latest.hours,
    ...counts((name) => latest[name]),
    weakBlocks: surface?.read.bytes ? blocksOf(surface.faults, "weak") : undefined,
    grew: counts((name) => latest[name] && latest[name] - (first[name] ?? 0)),
  };
}

function describe({ temperature, powerOnHours, alerts = [] }: Health): string[] {
  return [
    ...(temperature === undefined ? [] : [`${temperature} °C`]),
    ...(powerOnHours === undefined ? [] : [`${powerOnHours} hours`]),
    ...alerts.map(({ name }) => `TapeAlert: ${name}`),
  ];
}

async function read(context: CheckContext, { options: { signal } }: Subject): Promise<Health> {
  const { device } = context;
  if (device.kind === "other") return {};
  const health = await device.health({ signal }).catch((error: unknown) => {
    if (isNoMedium(error)) context.untested("the drive tells its health only with a medium");
    throw error;
  });
  // A drive may make its prediction only once, in the reply to some other command.
  const predicted = device.unit.facts.failurePrediction;
  return predicted && device.kind !== "disk" && !health.failurePredicted
    ? { ...health, ...exceptionOf(predicted.asc, predicted.ascq) }
    : health;
}

/** The reading is the failure's evidence. */
function requireSound(context: CheckContext, subject: Subject, reading: Health, problems: string[]): void {
  if (problems.length === 0) return;
  const counts = Object.entries({ ...ERRORS, ...FIGURES }).flatMap(([name, of]) =>
    of(reading) === undefined ? [] : `${name} ${of(reading)}`,
  );
  const prediction =
    reading.failurePredicted === undefined ? [] : `failure ${reading.failurePredicted ? "" : "not "}predicted`;
  subject.onFailedReading([...describe(reading), ...counts].concat(prediction).join(", "));
  context.fail(problems.join("; "));
}

const NO_VERDICT = "the device gives no verdict on its health";

export const healthBefore: QualifyCheck<AnyDevice> = {
  id: "qualify.health.before",
  rule: "A sound device reports no concern about its health, and is within the limits given.",
  level: "read",
  async run(context, subject) {
    const reading = (subject.before = await read(context, subject));
    const { verdict, concerns } = judgeHealth(reading);
    requireSound(context, subject, reading, [...concerns, ...overLimit(subject, record(subject, reading))]);
    if (verdict === "good") return describe(reading).join(", ");
    subject.caveats.push(NO_VERDICT);
    return context.skip(`${NO_VERDICT}, which is optional`);
  },
};

export const healthAfter: QualifyCheck<AnyDevice> = {
  id: "qualify.health.after",
  rule: "In a sound device, the work raises no concern and causes no uncorrected error.",
  level: "read",
  async run(context, subject) {
    const before = subject.before ?? context.untested("there is no earlier reading to compare with");
    const after = await read(context, subject);
    const { verdict, concerns } = judgeHealth(after);
    const known = judgeHealth(before);
    const wasOverLimit = overLimit(subject, record(subject, before)).length > 0;
    const readings = record(subject, after);
    const problems = [
      ...concerns.filter((each) => !known.concerns.includes(each)),
      ...grown(ERRORS, readings),
      ...(wasOverLimit ? [] : overLimit(subject, readings)),
    ];
    const figures = grown(FIGURES, readings);
    requireSound(context, subject, after, problems.length > 0 ? [...problems, ...figures] : []);
    subject.caveats.push(...figures);
    const isLimited = subject.options.maxGrownDefects !== undefined && context.device.kind === "disk";
    if (isLimited && (after.grownDefects ?? after.reallocatedSectors) === undefined)
      context.untested("the disk does not count its grown defects, so the limit on them was not applied");
    if (verdict === "unknown" && known.verdict !== "unknown")
      context.untested("the device no longer gives a verdict on its health");
    const hasCounters = Object.values({ ...ERRORS, ...FIGURES }).some((of) => of(after) !== undefined);
    if (verdict === "unknown" && !hasCounters) context.skip(`${NO_VERDICT}, which is optional`);
    return [...describe(after), ...(figures.length === 0 && hasCounters ? ["no counter grew"] : figures)].join(", ");
  },
};
