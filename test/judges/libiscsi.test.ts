// libiscsi's conformance suite, against our disks served over iSCSI. It needs Debian's libiscsi-bin.
import { expect, onTestFinished, test } from "vitest";
import { output, startCli } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const SUITES =
  "Inquiry TestUnitReady ModeSense6 ReadCapacity10 ReadCapacity16 Read10 Read16 Write10 Write16 Verify10 WriteVerify10 StartStopUnit PreventAllow ReadDefectData10 ReadDefectData12".split(
    " ",
  );

async function served(address) {
  const server = startCli(["serve", address, "--port", 0]);
  onTestFinished(async () => {
    server.child.kill("SIGINT");
    expect((await server.done).code).toBe(0);
  });
  return (await server.printed(/iscsi:.*\n/)).match(/iscsi:\S+/g);
}

/** The tool counts a skip as a pass, so each test's own output is read. What follows its verdict is the suite's clean-up. */
async function outcomes(url) {
  const report = await output("iscsi-test-cu", [
    "--dataloss",
    "--test",
    SUITES.map((suite) => `SCSI.${suite}`).join(","),
    url,
  ]);
  const results = { passed: [], skipped: [], failed: [] };
  for (const section of report.split("\nSuite: ").slice(1)) {
    for (const text of section.split("  Test: ").slice(1)) {
      const [, name, during, verdict] = /^(\S+) \.\.\.([^]*?)(?<!\[)(passed|FAILED)/.exec(text);
      results[verdict === "FAILED" ? "failed" : during.includes("[SKIPPED]") ? "skipped" : "passed"].push(
        `${section.split("\n")[0]}.${name}`,
      );
    }
  }
  return results;
}

test("a removable disk passes all 67 tests, and skips none", async () => {
  const [url] = await served(
    rigFile({ disk: { type: "disk", removable: true, defects: { primary: [7], grown: [9] } } }),
  );
  const { passed, ...rest } = await outcomes(url);
  expect([passed.length, rest]).toEqual([67, { skipped: [], failed: [] }]);
});

test("the built-in fixed disk skips only what needs a removable one", async () => {
  const { passed, skipped, failed } = await outcomes((await served("sim:disk"))[0]);
  expect([passed.length, failed, skipped.filter((name) => !name.startsWith("PreventAllow."))]).toEqual([
    58,
    [],
    ["StartStopUnit.Simple"],
  ]);
});

test("discovery lists a library and its drives", async () => {
  const [url] = await served("sim:library");
  expect(await output("iscsi-ls", ["--show-luns", url.split("/").slice(0, 3).join("/")])).toMatch(
    /Lun:0 +Type:MEDIA_CHANGER\nLun:1 +Type:SEQUENTIAL_ACCESS.*\nLun:2 +Type:SEQUENTIAL_ACCESS/,
  );
});
