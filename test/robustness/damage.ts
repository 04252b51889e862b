// Ways to damage sound input. Wholly random bytes seldom get past a first length field; damaged ones go deep.
import fc from "fast-check";
import { expect } from "vitest";
import { ScsiError } from "scsi-bridge";

/** FUZZ_SEED and FUZZ_RUNS (a factor) search further than the fixed run does. */
export const seeded = (numRuns) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: numRuns * Number(process.env.FUZZ_RUNS ?? 1),
});

const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.nat(255));

/** A function that overwrites a few runs of bytes, mostly near the start, and then may cut or pad. */
export const damage = fc
  .record({
    runs: fc.array(fc.tuple(fc.oneof(fc.nat(24), fc.nat(4096)), fc.integer({ min: 1, max: 4 }), byte), {
      maxLength: 4,
    }),
    cut: fc.option(fc.oneof(fc.nat(24), fc.nat(4096)), { freq: 2 }),
    padding: fc.oneof(
      { arbitrary: fc.constant(0), weight: 9 },
      { arbitrary: fc.constantFrom(1, 300, 70_000), weight: 1 },
    ),
    filler: byte,
  })
  .map((plan) => Object.assign((sound) => apply(sound, plan), { [fc.toStringMethod]: () => JSON.stringify(plan) }));

function apply(sound, { runs, cut, padding, filler }) {
  const bytes = Buffer.concat([sound, Buffer.alloc(padding, filler)]);
  for (const [at, length, value] of runs)
    bytes
      .subarray(at % (sound.length || 1))
      .subarray(0, length)
      .fill(value);
  return cut === null || padding > 0 ? bytes : bytes.subarray(0, cut % (bytes.length + 1));
}

/** Truncated, oversized and random bytes. */
export const damaged = (...sound) =>
  fc.oneof(
    { arbitrary: fc.tuple(fc.constantFrom(...sound), damage).map(([bytes, harm]) => harm(bytes)), weight: 4 },
    { arbitrary: fc.uint8Array({ maxLength: 600, size: "max" }), weight: 1 },
  );

const pathsOf = (value, path = []) => [
  path,
  ...(typeof value === "object" && value !== null
    ? Object.keys(value).flatMap((key) => pathsOf(value[key], [...path, key]))
    : []),
];

const oddValue = fc.oneof(
  fc.constantFrom(undefined, -1, 0, 0.5, 65_536, 2 ** 31, 2 ** 53, 1e300, "", "x".repeat(5000), [], {}),
  fc.jsonValue({ maxDepth: 2 }),
);

/** Well-formed JSON in which one value is not what it should be. */
export const withOddValue = (sound) =>
  fc.tuple(fc.constantFrom(...pathsOf(sound).slice(1)), oddValue).map(([path, value]) => {
    const copy = structuredClone(sound);
    path.slice(0, -1).reduce((parent, key) => parent[key], copy)[path.at(-1)] = value;
    return copy;
  });

/** Counts what a result holds, so that it can be bounded by its input. It must have no hole and no NaN. */
export function weigh(value) {
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`the result holds ${value}`);
  if (typeof value === "string" || ArrayBuffer.isView(value)) return 1 + value.length;
  if (typeof value !== "object" || value === null) return 1;
  if (Array.isArray(value) && value.includes(undefined)) throw new Error("the result holds a list with a hole");
  return (value instanceof Map ? [...value] : Object.values(value)).reduce((sum, part) => sum + weigh(part), 1);
}

/** Runs `work` on every input, and returns the endings that were met. Some input has to get through. */
export async function acceptsOrRefuses(inputs, runs, codes, work) {
  const endings = new Set();
  const property = fc.asyncProperty(inputs, async (input) => {
    try {
      await work(input);
      endings.add("accepted");
    } catch (error) {
      if (!(error instanceof ScsiError) || (codes && !codes.includes(error.code))) throw error;
      endings.add("refused");
    }
  });
  await fc.assert(property, seeded(runs));
  expect(endings).toContain("accepted");
  return endings;
}
