import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bytes, pattern, same } from "../support/bytes.js";
import { cli, output, run, scratch } from "../support/processes.js";
import { lab, loadTape } from "./support.js";

test("what dd wrote through st is imaged, and dd reads what an image put on the tape", async () => {
  await loadTape();
  const [data, image] = ["data", "image.tap"].map((name) => join(scratch(), name));
  const rewind = () => run("mt-st", ["-f", "/dev/nst0", "rewind"]);
  const record = (content) => [bytes("00280000"), content, bytes("00280000")];
  const imageOf = (content) =>
    Buffer.concat([
      ...record(content.subarray(0, 10240)),
      ...record(content.subarray(10240)),
      bytes("00000000 ffffffff"),
    ]);
  writeFileSync(data, pattern(20480));
  await rewind();
  await output("dd", [`if=${data}`, "of=/dev/nst0", "bs=10240"]);
  expect(await cli(["tape", lab("tape0"), "read-image", "--output", image])).toMatchObject({ code: 0 });
  expect(same(readFileSync(image), imageOf(pattern(20480)))).toBe(true);

  const input = imageOf(pattern(20480, 2));
  expect(await cli(["tape", lab("tape0"), "write-image", "--destructive"], { input })).toMatchObject({ code: 0 });
  await rewind();
  await output("dd", ["if=/dev/nst0", `of=${data}`, "bs=10240"]);
  expect(same(readFileSync(data), pattern(20480, 2))).toBe(true);
});
