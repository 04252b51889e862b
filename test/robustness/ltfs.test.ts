import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { openLtfs } from "scsi-bridge/ltfs";
import { expect, test } from "vitest";
import { simulated } from "../support/devices.js";
import { directory, extent, file, link, writeConsistent } from "../support/ltfs.js";
import { scratch } from "../support/processes.js";
import { acceptsOrRefuses, damaged } from "./damage.js";

const ATTRIBUTE =
  '<extendedattributes><xattr><key>k</key><value type="base64">AAE=</value></xattr></extendedattributes>';
const SOUND = directory("d", file("f", 9, extent(4, 5, 2), ATTRIBUTE), link("l", "../..")) + file("g", 5, extent(4, 5));
const PARTS = SOUND.split(/(?<=>)|(?=<)/);
const ODD = [
  "",
  "..",
  ".",
  "/",
  "d",
  "l",
  "-1",
  "1e9",
  "9007199254740993",
  "0000-00-00T00:00:00Z",
  "__proto__",
  "<file/>",
  "<directory/>",
  "<extent/>",
  "</contents>",
];

test("the LTFS reader; and what it accepts is extracted inside its folder", async () => {
  const around = scratch();
  const replaced = fc.array(fc.tuple(fc.nat(PARTS.length - 1), fc.constantFrom(...ODD)), {
    minLength: 1,
    maxLength: 3,
  });
  const odd = replaced.map((changes) => Object.assign([...PARTS], Object.fromEntries(changes)).join(""));
  const endings = await acceptsOrRefuses(
    fc.oneof(damaged(Buffer.from(SOUND)), odd),
    300,
    ["MALFORMED_REPLY"],
    async (xml) => {
      const { device } = await simulated({ type: "tape", images: writeConsistent(around, ["hello"], [xml]) });
      const volume = await openLtfs(device);
      expect([...volume.entries()].length).toBeLessThan(10);
      const inner = join(around, "inner");
      mkdirSync(inner);
      const { complete, failures } = await volume.extract(join(inner, "output"));
      expect([complete, readdirSync(inner), readdirSync(around).length]).toEqual([
        failures.length === 0,
        ["output"],
        3,
      ]);
      rmSync(inner, { recursive: true });
    },
  );
  expect(endings).toContain("refused");
});
