import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DRIVER_CHECKS } from "../../src/validation/driver/checks.js";
import { RULES } from "../../src/validation/driver/statements.js";
import { STATEMENTS } from "./statements.js";

const shownBy = Object.values(STATEMENTS).flatMap((rows) => rows.map((row) => row.at(-1)));
const isCheck = (name) => name.startsWith("netware.");

test("the statements name every check, and no other", () => {
  expect([...new Set(shownBy.filter(isCheck))].sort()).toEqual(DRIVER_CHECKS.map(({ id }) => id).sort());
});

test("each statement that names a check has its sentence in that check's rule", () => {
  const sentences = Object.entries(RULES).flatMap(([id, rule]) => rule.map(() => id));
  expect(sentences.sort()).toEqual(shownBy.filter(isCheck).sort());
});

test("every other statement names a test that exists", () => {
  const missing = shownBy.filter((name) => {
    if (isCheck(name)) return false;
    const [, file, title] = /^([\w-]+): (.*)/.exec(name);
    const source = readFileSync(new URL(`${file}.test.ts`, import.meta.url), "utf8");
    return ![...source.matchAll(/(?:test|describe|\))\(\s*"(.*?)",/g)].some(([, found]) => found.includes(title));
  });
  expect(missing).toEqual([]);
});
