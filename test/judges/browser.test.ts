// The HTML report as Chromium reads it. It needs chromium on the PATH.
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli, output, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const QUIET = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

test("a hostile device's strings reach the page as text", async () => {
  const directory = scratch();
  const page = join(directory, "report.html");
  const lib = {
    type: "library",
    vendor: "</title>",
    product: "<img src=x>",
    cartridges: [{ barcode: "<script>x()</script>" }],
  };
  await cli(["validate", rigFile({ lib }), "--html", page]);
  const sandbox = process.getuid?.() === 0 ? ["--no-sandbox"] : [];
  const dom = await output("chromium", [
    ...QUIET,
    ...sandbox,
    `--user-data-dir=${join(directory, "profile")}`,
    "--dump-dom",
    `file://${page}`,
  ]);
  for (const part of [
    "<dd>&lt;img src=x&gt;</dd>",
    "<b>&lt;script&gt;x()&lt;/script&gt;</b>",
    '<p class="unreal">SIMULATED',
    "<circle",
  ])
    expect(dom).toContain(part);
  expect(dom).not.toMatch(/<img|<script/);
});
