import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { readTapeImage, scanTape } from "scsi-bridge";
import { expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { opened, simulated } from "../support/devices.js";
import { output, scratch } from "../support/processes.js";
import { SAME_TAPE } from "../support/simh.js";

test("SIMH's mtdump finds the records, the marks and the bad record of an image", async () => {
  const { device, operator } = await simulated({ type: "tape" });
  for (const length of [10240, 7, 81, 0, 513, 0])
    await (length ? device.write(pattern(length)) : device.writeFilemarks());
  operator.inject({ match: 0x08, nth: 2, sense: { key: 3, asc: 0x11, ascq: 0 } });
  const file = join(scratch(), "image.tap");
  await readTapeImage(device, file);
  const listing = await output("mtdump", [file]);
  expect(listing.match(/length = \d+|Error marker|end of tape file \d|End of physical tape/g), listing).toEqual([
    ...["length = 10240", "Error marker", "length = 2", "length = 81", "end of tape file 1"],
    ...["length = 513", "end of tape file 2", "End of physical tape"],
  ]);
});

test("mtdump finds in an E11 image the records that we do", async () => {
  const file = join(scratch(), "e11.tap");
  writeFileSync(file, SAME_TAPE.e11);
  const lengths = [...(await output("mtdump", ["-e", file])).matchAll(/length = (\d+)/g)].map(([, length]) =>
    Number(length),
  );
  const { files } = await scanTape(await opened(`sim:${file}`));
  expect([lengths, files.flatMap(({ recordSizes }) => recordSizes.map(({ bytes }) => bytes))]).toEqual([
    [3, 2, 1],
    [3, 2, 1],
  ]);
});
