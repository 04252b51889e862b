import type { AnyDevice } from "../../devices/create.js";
import { exceptionOf, judgeHealth, type Health } from "../../devices/health.js";
import type { CheckContext } from "../check.js";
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

const grown = (counters: Record<string, Counter>, before: Health, after: Health) =>
  Object.entries(counters).flatMap(([name, of]) => {
    const from = of(before);
    const to = of(after);
    return from !== undefined && to !== undefined && to > from ? `${name} grew from ${from} to ${to}` : [];
  });

function describe({ temperature, powerOnHours, alerts = [] }: Health): string[] {
  return [
    ...(temperature === undefined ? [] : [`${temperature} °C`]),
    ...(powerOnHours === undefined ? [] : [`${powerOnHours} hours`]),
    ...alerts.map(({ name }) => `TapeAlert: ${name}`),
  ];
}

async function read({ device }: CheckContext, { options: { signal } }: Subject): Promise<Health> {
  if (device.kind === "other") return {};
  const health = await device.health({ signal });
  // A drive may make its prediction only once, in the reply to some other command.
  const predicted = device.unit.facts.failurePrediction;
  return predicted && device.kind !== "disk" && !health.failurePredicted
    ? { ...health, ...exceptionOf(predicted.asc, predicted.ascq) }
    : health;
}

const NO_VERDICT = "the device gives no verdict on its health";

export const healthBefore: QualifyCheck<AnyDevice> = {
  id: "qualify.health.before",
  rule: "The device reports nothing wrong with itself.",
  level: "read",
  async run(context, subject) {
    const reading = (subject.before = await read(context, subject));
    const { verdict, concerns } = judgeHealth(reading);
    context.require(verdict !== "bad", concerns.join("; "));
    if (verdict === "good") return describe(reading).join(", ");
    subject.caveats.push(NO_VERDICT);
    return context.skip(`${NO_VERDICT}, which is optional`);
  },
};

export const healthAfter: QualifyCheck<AnyDevice> = {
  id: "qualify.health.after",
  rule: "The work has raised no concern, and has caused no uncorrected error.",
  level: "read",
  async run(context, subject) {
    const before = subject.before ?? context.untested("there is no earlier reading to compare with");
    const after = await read(context, subject);
    const { verdict, concerns } = judgeHealth(after);
    const known = judgeHealth(before);
    const problems = [...concerns.filter((each) => !known.concerns.includes(each)), ...grown(ERRORS, before, after)];
    const figures = grown(FIGURES, before, after);
    context.require(problems.length === 0, [...problems, ...figures].join("; "));
    subject.caveats.push(...figures);
    if (verdict === "unknown" && known.verdict !== "unknown")
      context.untested("the device no longer gives a verdict on its health");
    const hasCounters = Object.values({ ...ERRORS, ...FIGURES }).some((of) => of(after) !== undefined);
    if (verdict === "unknown" && !hasCounters) context.skip(`${NO_VERDICT}, which is optional`);
    return [...describe(after), ...(figures.length === 0 && hasCounters ? ["no counter grew"] : figures)].join(", ");
  },
};
