import { XMLParser } from "fast-xml-parser";
import { formatReport } from "scsi-bridge";
import { expect, test } from "vitest";
import { shelfReport } from "../support/shelf.js";

function reportOf(bays, more) {
  const report = shelfReport();
  const devices = bays.map((bay) => report.devices[bay]);
  return {
    ...report,
    devices,
    checks: report.checks.filter(({ device }) => devices.some(({ address }) => address === device)),
    ...more,
  };
}
const linesOf = async (report) => (await formatReport(report, "text")).split("\n");
const junitOf = async (report) =>
  new XMLParser({ ignoreAttributes: false, attributeNamePrefix: "", parseAttributeValue: true }).parse(
    await formatReport(report, "junit"),
    true,
  ).testsuites;

test("the text opens with a row for each device, the worst first", async () => {
  const lines = await linesOf(shelfReport());
  expect(lines.slice(1, 6).map((line) => line.split(/ {2,}/))).toEqual([
    ["FAIL", "/dev/sg20", "ACME SPINNER 4000", "A104", "Z1Z01020", "disk.surface: 8 blocks are unreadable"],
    ["FAIL", "/dev/sg22", "ACME SPINNER 4000", "A104", "Z1Z01022", "it was reset 12 times"],
    ["INCOMPLETE", "/dev/sg3", "not identified", "-", "-", "permission denied"],
    ["INCOMPLETE", "/dev/sg7", "ACME SPINNER 4000", "A104", "Z1Z01007", "disk.surface: not ready"],
    ["pass", "/dev/sg0", "ACME SPINNER 4000", "A104", "Z1Z01000"],
  ]);
  expect(lines.indexOf("")).toBe(25);
  expect(lines.join("\n")).toContain("\n  /dev/sg1   31 C, no counter grew  4 TB read at 112 to 200 MB/s\n");
});

test("validate's text has details only of what failed or was untested", async () => {
  const lines = await linesOf(reportOf([0, 7, 20], { suite: undefined }));
  expect(lines.slice(5, -2)).toEqual([
    "/dev/sg20: FAIL",
    "  FAIL  disk.surface  8 blocks are unreadable",
    "        rule: The rule of disk.surface.",
    "",
    "/dev/sg7: INCOMPLETE",
    "  untested  disk.surface  not ready",
  ]);
});

const LOST = {
  changes: [{ id: "x", device: "/dev/sg22", before: "pass", after: "skip", lost: true }],
  newFailures: 1,
  firmware: [],
};

test.each([
  [[0, 5], { ok: true }, /^PASSED .*no medium was tested \(\/dev\/sg5\)$/, 0, 0],
  [[0, 3, 7], {}, /^INCOMPLETE at .*3 devices \(2 incomplete, 1 passed\)/, 0, 2],
  [[0], { interrupted: true }, /^INCOMPLETE \(INTERRUPTED\)/, 0, 1],
  [[7, 20, 22], {}, /^FAILED at/, 2, 1],
  [[22], { baseline: LOST }, /^FAILED \(1 NEW FAILURE\)/, 1, 0],
])("the last line and JUnit agree on bays %j with %j", async (bays, more, last, failures, errors) => {
  const report = reportOf(bays, more);
  expect((await linesOf(report)).at(-1)).toMatch(last);
  expect(await junitOf(report)).toMatchObject({ failures, errors });
});

test("the HTML has the same rows, opens only what did not pass, and plots each fault at its place", async () => {
  const page = await formatReport(shelfReport(), "html");
  const rows = /<table class="shelf">[^]*?<\/table>/.exec(page)[0].match(/\/dev\/sg\d+/g);
  expect([rows.length, rows.slice(0, 4)]).toEqual([24, ["/dev/sg20", "/dev/sg22", "/dev/sg3", "/dev/sg7"]]);
  expect([page.match(/class="device" open/g).length, page.match(/class="zone"/g).length]).toEqual([4, 21 * 48]);
  // The plot runs from 150 to 890, and these blocks are in the middle of the disk.
  expect(page).toMatch(/<rect class="unreadable" x="520" [^>]*><title>unreadable: blocks 3907018584 to 3907018591</);
  expect(page).not.toMatch(/NaN|undefined/);
});

test.each(["text", "html"])("%s shows a baseline's notes", async (format) => {
  const baseline = { changes: [], newFailures: 0, firmware: [], notes: ["the capacity has halved"] };
  const output = await formatReport(reportOf([0], { baseline }), format);
  expect(output).toContain("the capacity has halved");
  expect(output).not.toMatch(/nothing has changed/i);
});

test("a report that was stored without verdicts gets them from its checks", async () => {
  const added = ["verdict", "reasons", "untested", "surface", "suite"];
  const stored = JSON.parse(JSON.stringify(reportOf([0, 20])), (key, value) =>
    added.includes(key) ? undefined : value,
  );
  expect((await linesOf(stored)).slice(1, 3)).toEqual([
    expect.stringMatching(/^FAIL .*8 blocks/),
    expect.stringMatching(/^pass /),
  ]);
  expect(await formatReport(stored, "html")).toContain('<td class="fail">FAIL</td><td>/dev/sg20');
  expect(await junitOf(stored)).toMatchObject({ failures: 1, errors: 0 });
});
