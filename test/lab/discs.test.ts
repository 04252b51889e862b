import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { rescue } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, onTestFinished, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { opened } from "../support/devices.js";
import { output, scratch } from "../support/processes.js";
import { attachRig, lab } from "./support.js";

const files = () => ({ image: join(scratch(), "image"), map: join(scratch(), "map") });
const oneTrack = (blocks) => [{ number: 1, session: 1, type: "data", lba: 0, blocks }];

test("QEMU's disc is one track, and is rescued whole", async () => {
  const drive = await opened(lab("qemu-disc"));
  expect(await drive.tracks()).toEqual(oneTrack(1024));
  expect(await rescue(drive, files())).toEqual({ blocks: 1024, blockSize: 2048, rescued: 1024, unreadable: [] });
});

test("so is tgt's", async () => {
  const disc = "/run/media/disc.iso";
  writeFileSync(disc, pattern(600 * 2048));
  const tgt = (...args) =>
    output("tgtadm", ["--lld", "iscsi", "--mode", "logicalunit", "--tid", 1, "--lun", 6, ...args]);
  await tgt("--op", "new", "--device-type", "cd", "--backing-store", disc);
  const target = "iscsi://127.0.0.1/iqn.2026-01.test:lab/6";
  const drive = await opened(target);
  const paths = files();
  const [tracks, result] = [await drive.tracks(), await rescue(drive, paths)];
  await drive.close();
  await tgt("--op", "delete");
  expect([tracks, result]).toEqual([oneTrack(600), { blocks: 600, blockSize: 2048, rescued: 600, unreadable: [] }]);
  await output("cmp", [disc, paths.image]);
});

test("udev's cdrom_id and cd-info see the simulated disc's tracks as we do, through the kernel", async () => {
  const tracks = [
    { type: "audio", blocks: 600 },
    { type: "audio", blocks: 750 },
    { type: "data", blocks: 400, session: 2, runOut: true },
  ];
  const { at, detach } = await attachRig(
    createRig({ devices: { cd: { type: "cdrom", serial: "disc", tracks } } }),
    "discs",
    ["disc"],
  );
  onTestFinished(detach);
  const properties = await output("/lib/udev/cdrom_id", [at.disc.node]);
  for (const line of [
    "MEDIA_CD=1",
    "SESSION_COUNT=2",
    "TRACK_COUNT=3",
    "TRACK_COUNT_AUDIO=2",
    "TRACK_COUNT_DATA=1",
    `SESSION_LAST_OFFSET=${12750 * 2048}`,
  ])
    expect(properties).toContain(`${line}\n`);
  const listing = await output("cd-info", [
    "--no-header",
    "--no-device-info",
    "--no-analyze",
    "--no-disc-mode",
    "--no-cddb",
    at.disc.node,
  ]);
  const listed = [...listing.matchAll(/^ *(\d+): \S+ +(\d+) (audio|data|XA|leadout)/gm)].map(
    ([, number, lba, type]) => [Number(number), Number(lba), type === "audio"],
  );
  expect(listed, listing).toEqual([
    [1, 0, true],
    [2, 600, true],
    [3, 12750, false],
    [170, 13152, false],
  ]);
  const drive = await opened(at.disc.sg);
  expect((await drive.tracks()).map(({ lba, blocks, session }) => [lba, blocks, session])).toEqual([
    [0, 600, 1],
    [600, 750, 1],
    [12750, 402, 2],
  ]);
  expect(await rescue(drive, files())).toMatchObject({ rescued: 400, unreadable: [], skipped: { length: 4 } });
  await drive.close();
});
