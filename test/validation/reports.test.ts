import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { XMLParser, XMLValidator } from "fast-xml-parser";
import { formatReport, listChecks, validate } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { summarize } from "../../src/validation/durations.js";
import { bytes } from "../support/bytes.js";
import { connect, simulated } from "../support/devices.js";
import { cli, cliJson, ROOT, scratch, startCli } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

describe("as a library call", () => {
  test.for(["validate", "qualify"])("a stored report of %s is formatted whole", async (name) => {
    const report = JSON.parse(readFileSync(join(ROOT, `test/fixtures/reports-v1/${name}.json`), "utf8"));
    const cases = [...(await formatReport(report, "junit")).matchAll(/<testcase /g)];
    expect([report.version, cases.length]).toEqual([1, report.checks.length]);
  });

  test("a user's check runs with the built-in ones, and is held to its level", async () => {
    const { device, withOpcode } = await simulated({ type: "cdrom" });
    const own = (id, run, more) => ({ id: `acme.${id}`, rule: "Ours.", level: "read", run, ...more });
    const checks = [
      own(
        "ready",
        async ({ send, require }) => (
          require((await send({ cdb: bytes("000000000000") })).status === 0, "not ready"),
          "it is"
        ),
      ),
      own("sneaky", ({ device }) => device.eject()),
      own("buggy", () => Promise.reject(new TypeError("oops"))),
      own("tapes", () => {}, { kinds: ["tape"] }),
    ];
    const report = await validate([device], { checks, only: ["acme"] });
    expect(report.checks.map(({ id, outcome, detail }) => [id, outcome, detail])).toEqual([
      ["acme.ready", "pass", "it is"],
      ["acme.sneaky", "fail", expect.stringContaining("needs the motion level")],
      ["acme.buggy", "fail", "oops"],
    ]);
    expect(withOpcode(0x1b)).toEqual([]);
    await device.eject();
  });

  test("checks are chosen by id, and listing them sends nothing", async () => {
    const { device, sent } = await simulated({ type: "tape" });
    const ids = async (options) => (await listChecks([device], options)).map(({ id }) => id);
    expect(await ids({ only: ["spc.vpd", "*.rewind"], except: ["spc.vpd.list"], level: "motion" })).toEqual([
      "spc.vpd.identification",
      "spc.vpd.unlisted",
      "ssc.rewind",
    ]);
    await expect(ids({ only: ["spc.vp"] })).rejects.toThrow(/no check matches "spc.vp"/);
    expect(sent).toEqual([]);
  });

  test("devices run side by side", async () => {
    const rig = createRig({ devices: { a: { type: "disk" }, b: { type: "disk" } } });
    let release;
    const otherIsDone = new Promise((resolve) => (release = resolve));
    const checks = [
      {
        id: "meet",
        rule: "",
        level: "read",
        run: async ({ device }) => (device.address.endsWith("a") ? otherIsDone : release()),
      },
    ];
    expect(
      (await validate([(await connect(rig, "a")).device, (await connect(rig, "b")).device], { checks, only: ["meet"] }))
        .summary.pass,
    ).toBe(2);
  });

  test("a soak counts a failure in any round, and gives percentiles by nearest rank", async () => {
    const { device, operator } = await simulated({ type: "disk" });
    operator.inject({ match: "REPORT LUNS", nth: 7, status: 0x18 });
    const report = await validate([device], { repeat: 20, only: ["spc.report-luns"] });
    expect([
      report.checks,
      report.devices[0].latency.find(({ command }) => command === "REPORT LUNS").count,
    ]).toMatchObject([[{ outcome: "fail", failures: 1 }], 20]);
    expect(await formatReport(report, "text")).toMatch(/in 1 of 20 rounds[^]*latency in ms +count +p50 +p90 +p99 +max/);
    expect(
      summarize(
        "X",
        Array.from({ length: 200 }, (_, index) => 200 - index),
      ),
    ).toEqual({ command: "X", count: 200, min: 1, p50: 100, p90: 180, p99: 198, max: 200 });
  });
});

describe("the command", () => {
  test("writes JSON, JUnit and HTML that agree, and exits with 1 on a failure", async () => {
    const [junit, html] = ["junit.xml", "report.html"].map((name) => join(scratch(), name));
    const library = rigFile({
      lib: { type: "library", quirks: ["cutsLastDescriptor"], cartridges: [{ barcode: "SHOWN1L8" }] },
    });
    const { code, json } = await cliJson(["validate", library, "sim:disk", "--junit", junit, "--html", html]);
    expect([
      code,
      json.checks.filter(({ outcome }) => outcome === "fail").map(({ id, device }) => [id, device]),
    ]).toEqual([
      1,
      [
        ["smc.report.descriptors", library],
        ["smc.report.byte-count", library],
      ],
    ]);
    const { testsuites } = new XMLParser({
      ignoreAttributes: false,
      attributeNamePrefix: "",
      parseAttributeValue: true,
    }).parse(readFileSync(junit), true);
    expect(testsuites).toMatchObject({
      tests: json.checks.length,
      failures: 2,
      skipped: json.summary.skip,
      testsuite: [{ failures: 2 }, { name: "sim:disk [SIMULATED]" }],
    });
    expect(testsuites.testsuite[0].testcase.find(({ failure }) => failure).failure["#text"]).toMatch(
      /READ ELEMENT STATUS: b8 01/,
    );
    const page = readFileSync(html, "utf8");
    for (const part of [
      "[SIMULATED] FAILED",
      "<svg",
      "<b>SHOWN1L8</b>",
      "<dt>Firmware</dt><dd>0001</dd>",
      "cut short by 8 bytes",
    ])
      expect(page).toContain(part);
    expect(page).not.toMatch(/<script|<link|\b(src|href)=|url\(/);
  });

  test("fails when nothing ran, lists without running, and names a report it cannot write before it starts", async () => {
    expect(await cli("validate sim:disk --only ssc")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("NOTHING RAN"),
    });
    expect(await cli("validate sim:library#drive0 --only ssc.position")).toMatchObject({ code: 1 });
    expect(await cli("validate sim:tape --list --destructive")).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/ssc.records +destructive +SSC: /),
      stderr: "",
    });
    expect(await cli("validate sim:library --motion --html /absent/report.html")).toMatchObject({
      code: 3,
      stderr: expect.not.stringContaining("not kept"),
    });
  });

  test("against a baseline it shows what changed, and fails only on new failures", async () => {
    const baseline = join(scratch(), "baseline.json");
    const disk = (revision, ...quirks) => rigFile({ disk: { type: "disk", revision, quirks } });
    writeFileSync(baseline, (await cli(["validate", disk("A1", "capacityOffByOne"), "--json"])).stdout);
    const against = (device) => cli(["validate", device, "--baseline", baseline]);
    expect(await against(disk("A1", "capacityOffByOne"))).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/FAIL {2}sbc.capacity.forms[^]*nothing has changed[^]*NO NEW FAILURES/),
    });
    expect(await against(disk("B2"))).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/firmware .* A1 -> B2\n +fixed .* sbc.capacity.forms +fail -> pass/),
    });
    expect(await against(disk("B2", "capacityOffByOne", "ignoresEvpd"))).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/new failure .* spc.vpd.list +pass -> fail/),
    });
    for (const [content, message] of [
      ["{}", /not the JSON of a validation report/],
      ["<html>", /not JSON/],
      ['{"version":2}', /upgrade/],
    ]) {
      writeFileSync(baseline, content);
      expect(await against("sim:disk")).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
    }
  });

  test("a stored report is a baseline", async () => {
    const stored = join(ROOT, "test/fixtures/reports-v1/validate.json");
    expect(await cli(["validate", "sim:disk", "--baseline", stored])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/NO NEW FAILURES/),
    });
  });

  test("Ctrl-C ends a soak with a report, and the library as it was", async () => {
    const state = ["--state", scratch()];
    const before = (await cli(["changer", "sim:library", "status", ...state])).stdout;
    const { child, done } = startCli([
      "validate",
      "sim:library",
      "--motion",
      "--repeat",
      1e6,
      "--log-level",
      "trace",
      ...state,
    ]);
    await new Promise((resolve) =>
      child.stderr.on("data", (chunk) => String(chunk).includes("MOVE MEDIUM") && resolve()),
    );
    child.kill("SIGINT");
    expect(await done).toMatchObject({ code: 130, stdout: expect.stringContaining("INTERRUPTED") });
    expect((await cli(["changer", "sim:library", "status", ...state])).stdout).toBe(before);
  });
});

test("markup and escape codes from a device, or from a check, stay text in every output", async () => {
  const { device } = await simulated({
    type: "library",
    vendor: "<b>\x1b[2J&",
    product: '"><img src=x>\x9b\x07',
    serial: "]]></td>\r\n'",
    cartridges: [{ barcode: "<script>\x1b]0;x</script>" }],
  });
  const checks = [
    { id: "own<i>", rule: "\x1b[31m", level: "read", run: ({ fail }) => fail("\0\ud800\uffff\u202e</failure>") },
  ];
  const report = await validate([device], { checks });
  expect(report.devices[0].vendor).toBe("<b>\\x1B[2J&");
  const [text, junit, html] = await Promise.all(
    ["text", "junit", "html"].map((format) => formatReport(report, format)),
  );
  for (const output of [text, junit, html]) expect(output).not.toMatch(/[^\n -~µ·×→]/);
  expect(XMLValidator.validate(junit)).toBe(true);
  expect(
    new XMLParser({ ignoreAttributes: false }).parse(junit).testsuites.testsuite.properties.property[1]["@_value"],
  ).toBe("<b>\\x1B[2J&");
  expect(html).not.toMatch(/<(script|img|i)\b|<b>\\x1B/);
});
