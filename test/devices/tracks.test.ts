import { join } from "node:path";
import { rescue } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { bytes, fixedSense } from "../support/bytes.js";
import { answer, refusal, simulated } from "../support/devices.js";
import { cli, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const data = (blocks, more) => ({ type: "data", blocks, ...more });
const audio = (blocks) => ({ type: "audio", blocks });
const formatOf = ({ cdb }) => (cdb[0] === 0x43 ? cdb[2] : undefined);

/** Audio from 00:02:00 to a lead-out at 00:06:00, and a second session with data from 02:38:00 to 02:42:00. */
const REPLIES = {
  0: "001a 01 02  00 10 01 00 00000000  00 14 02 00 00002db4  00 14 aa 00 00002ee0",
  1: "000a 01 02  00 14 02 00 00002db4",
  2: `0065 01 02  01 10 00 a0 000000 00 012000  01 10 00 a1 000000 00 010000  01 10 00 a2 000000 00 000600  01 10 00 01 000000 00 000200
      01 50 00 b0 022400 01 4f3b4a  02 14 00 a0 000000 00 022000  02 14 00 a1 000000 00 020000  02 14 00 a2 000000 00 022a00
      02 14 00 02 000000 00 022600`,
};
const ENHANCED = [
  { number: 1, session: 1, type: "audio", lba: 0, blocks: 300 },
  { number: 2, session: 2, type: "data", lba: 11700, blocks: 300 },
];

describe("tracks", () => {
  test.for([[[0, 2]], [[0, 1]]])("are read from MMC's bytes, with the TOC formats %j", async ([formats]) => {
    const alter = (command, next) =>
      formats.includes(formatOf(command))
        ? answer(command, bytes(REPLIES[formatOf(command)]))
        : [0x43, 0x51].includes(command.cdb[0])
          ? refusal(fixedSense(5, 0x24))
          : next();
    expect(await (await simulated({ type: "cdrom" }, { alter })).device.tracks()).toEqual(ENHANCED);
  });

  test.for([true, false])("of the simulator lie where they would on a disc (full TOC: %s)", async (hasFullToc) => {
    const alter = (command, next) => (!hasFullToc && formatOf(command) > 0 ? refusal(fixedSense(5, 0x24)) : next());
    const { device } = await simulated({ type: "cdrom", tracks: [audio(300), data(300, { session: 2 })] }, { alter });
    expect([await device.tracks(), (await device.capacity()).blocks]).toEqual([ENHANCED, 12000]);
  });

  test("are refused where there are none, or the table is nonsense", async () => {
    await expect((await simulated({ type: "mo" })).device.tracks()).rejects.toMatchObject({ code: "UNSUPPORTED" });
    const alter = (command, next) =>
      formatOf(command) === 0 ? answer(command, bytes("000a 0101 00 14 01 00 00000000")) : next();
    const { device } = await simulated({ type: "cdrom", blocks: 20, lacks: ["READ DISC INFORMATION"] }, { alter });
    await expect(device.tracks()).rejects.toMatchObject({ code: "MALFORMED_REPLY" });
    expect(await device.scan()).toEqual({ blocks: 20, unreadable: [] });
  });
});

const skip = (lba, blocks, reason) => ({ lba, blocks, reason });
test.for([
  [
    "audio before data",
    { tracks: [audio(300), audio(300), data(400)] },
    400,
    [skip(0, 300, "audio"), skip(300, 450, "audio")],
    0,
  ],
  ["two sessions", { tracks: [data(300), data(400, { session: 2 })] }, 700, [skip(300, 11400, "gap")], 0],
  ["run-out", { tracks: [data(414, { runOut: true })] }, 414, [skip(414, 2, "runOut")], 2],
  ["data before audio", { tracks: [data(300), audio(300)] }, 300, [skip(300, 150, "gap"), skip(450, 300, "audio")], 1],
  [
    "two tracks written one at a time",
    { tracks: [data(300, { runOut: true }), data(300)] },
    600,
    [skip(300, 2, "runOut"), skip(302, 150, "gap")],
    4,
  ],
  ["two tracks without a gap", { tracks: [data(300), data(300)] }, 600, undefined, 0],
])("rescue and scan pass over what is no data: %s", async ([, disc, blocks, skipped, failedReads]) => {
  let failed = 0;
  const alter = async ({ cdb }, next) => {
    const reply = await next();
    failed += cdb[0] === 0x28 && reply.status !== 0 ? 1 : 0;
    return reply;
  };
  const { device } = await simulated({ type: "cdrom", ...disc }, { alter });
  expect(await device.scan()).toEqual({ blocks, unreadable: [], skipped });
  const files = { image: join(scratch(), "image"), map: join(scratch(), "map") };
  const result = await rescue(device, files);
  expect([result.rescued, result.unreadable, result.skipped, result.untried, failed]).toEqual([
    blocks,
    [],
    skipped,
    undefined,
    2 * failedReads,
  ]);
});

test.for([[[399]], [[398, 399]], [[397, 398, 399]]])(
  "damage at the end of a track, at %j, is not taken for run-out",
  async ([unreadable]) => {
    const { device } = await simulated({ type: "cdrom", blocks: 400, unreadable });
    expect(await device.scan()).toEqual({
      blocks: 400,
      unreadable: [{ lba: unreadable[0], blocks: unreadable.length }],
    });
  },
);

test("the command lists tracks, and what a rescue has passed over", async () => {
  const disc = rigFile({ cd: { type: "cdrom", tracks: [audio(300), data(300, { session: 2 })] } });
  expect((await cli(["disk", disc, "tracks"])).stdout).toBe(
    "session 1, track 1: audio, 300 blocks from 0\nsession 2, track 2: data, 300 blocks from 11700\n",
  );
  expect(
    await cli(["disk", disc, "rescue", "--output", join(scratch(), "image"), "--map", join(scratch(), "map")]),
  ).toMatchObject({
    code: 0,
    stdout: "300 of 12000 blocks rescued, 0 unreadable, 11700 without data\n  0-299 audio\n  300-11699 gap\n",
  });
});
