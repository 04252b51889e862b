import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cliJson, output, scratch } from "../support/processes.js";
import { blockNodeOf, debugDisk, lab } from "./support.js";

test("rescue leaves out only scsi_debug's medium error, and fills it in once it has gone", async () => {
  const [image, map] = ["image", "map"].map((name) => join(scratch(), name));
  const args = ["disk", lab("debug-disk"), "rescue", "--output", image, "--map", map];
  const mend = debugDisk({ opts: 2 });
  const blocks = Number(readFileSync("/sys/module/scsi_debug/parameters/medium_error_count", "utf8"));
  expect(await cliJson(args)).toMatchObject({ code: 1, json: { unreadable: [{ lba: 0x1234, blocks }] } });
  mend();
  expect(await cliJson([...args, "--retries", 1])).toMatchObject({ code: 0, json: { rescued: 131072 } });
  await output("cmp", [image, blockNodeOf(lab("debug-disk"))]);
});
