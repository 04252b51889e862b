import { join } from "node:path";
import { readTapeImage } from "scsi-bridge";
import { expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { simulated } from "../support/devices.js";
import { output, scratch } from "../support/processes.js";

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
