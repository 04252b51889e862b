// What a CD drive says of itself and of its disc.
import { concat, fromHexText } from "../../base/bytes.js";
import { contains, endOf } from "../../scsi/extents.js";
import { u16 } from "../../scsi/layout.js";
import * as mmc from "../../scsi/mmc/commands.js";
import type { Track } from "../../scsi/mmc/toc.js";
import * as toc from "../../scsi/mmc/toc.js";
import { getConfiguration } from "../../scsi/sbc/commands.js";
import type { BlockUnit } from "./block-unit.js";
import { Condition, fail, failField } from "./conditions.js";

const CD_ROM_PROFILE = 0x08;
/** The status of a session or a disc that nothing can be added to. */
const [COMPLETE_SESSION, FINALIZED_DISC] = [3, 2];
const MEDIA_EVENTS = 4;

const subchannelOf = (track: Track | undefined) => ({ adr: 1, isData: track?.type === "data" });
const leadOutOf = (tracks: Track[]) => Math.max(...tracks.map(endOf));
const lastSessionOf = (tracks: Track[]) => tracks.filter(({ session }) => session === tracks.at(-1)?.session);

function tocReply(first: number, last: number, entries: Uint8Array[]): Uint8Array {
  const body = concat(entries);
  return concat([toc.tocHeader.encode({ length: 2 + body.length, first, last }), body]);
}

function entryOf(track: Track | undefined, number: number, lba: number, msf: boolean): Uint8Array {
  const { minute, second, frame } = toc.timeOf(lba);
  const address = msf ? (Math.min(minute, 255) << 16) | (second << 8) | frame : lba;
  return toc.tocEntry.encode({ ...subchannelOf(track), track: number, lba: address });
}

function fullEntries(tracks: Track[]): Uint8Array[] {
  const [first, last] = [tracks[0], tracks.at(-1)];
  const entry = (track: Track | undefined, point: number, { minute = 0, ...time }) =>
    toc.fullTocEntry.encode({
      session: track?.session,
      ...subchannelOf(track),
      point,
      minute: Math.min(minute, 255),
      ...time,
    });
  return [
    entry(first, toc.Point.firstTrack, { minute: first?.number }),
    entry(last, toc.Point.lastTrack, { minute: last?.number }),
    entry(last, toc.Point.leadOut, toc.timeOf(leadOutOf(tracks))),
    ...tracks.map((track) => entry(track, track.number, toc.timeOf(track.lba))),
  ];
}

function tableOfContents(
  tracks: Track[],
  { msf, first, ...fields }: ReturnType<typeof mmc.readToc.decode>,
): Uint8Array {
  const format = fields.format || fields.oldFormat;
  const sessions = [...new Set(tracks.map(({ session }) => session))];
  const entry = (track: Track) => entryOf(track, track.number, track.lba, msf);
  if (format === mmc.TocFormat.lastSession)
    return tocReply(1, sessions.length, lastSessionOf(tracks).slice(0, 1).map(entry));
  if (format === mmc.TocFormat.full) {
    const asked = sessions.filter((session) => session >= first);
    return tocReply(
      1,
      sessions.length,
      asked.flatMap((each) => fullEntries(tracks.filter(({ session }) => session === each))),
    );
  }
  if (format !== mmc.TocFormat.tracks) failField(2);
  if (first > tracks.length && first !== toc.LEAD_OUT) failField(6);
  const leadOut = entryOf(tracks.at(-1), toc.LEAD_OUT, leadOutOf(tracks), msf);
  return tocReply(1, tracks.length, [...tracks.filter(({ number }) => number >= first).map(entry), leadOut]);
}

/** The features Profile List, Core, Removable Medium, Random Readable and CD Read. The last two need a disc. */
function configuration(hasDisc: boolean, cdb: Uint8Array): Uint8Array {
  const current = hasDisc ? "01" : "00";
  const [onlyCurrent, onlyOne] = [(cdb[1] ?? 0) % 4 === 1, (cdb[1] ?? 0) % 4 === 2];
  const first = u16(2).read(cdb);
  const features = [
    `0000 03 04 0008 ${current} 00`,
    "0001 03 04 00000001",
    "0003 03 04 29000000",
    `0010 ${current} 08 00000800 0001 00 00`,
    `001e ${current} 04 00000000`,
  ]
    .map(fromHexText)
    .filter((each) => (onlyOne ? u16(0).read(each) === first : u16(0).read(each) >= first))
    .filter((each) => !onlyCurrent || (each[2] ?? 0) % 2 === 1);
  const body = concat(features);
  return concat([
    toc.configurationHeader.encode({ length: 4 + body.length, profile: hasDisc ? CD_ROM_PROFILE : 0 }),
    body,
  ]);
}

export function addDiscReports(unit: BlockUnit): void {
  const tracks = () => unit.readyMedium().layout.tracks;
  unit.on(mmc.readToc, (fields) => tableOfContents(tracks(), fields));
  unit.on(getConfiguration, (_, { cdb }) => configuration(unit.medium !== undefined, cdb));
  // A change of disc is left to its unit attention, so there is never an event to report.
  unit.on(mmc.getEventStatus, ({ polled, classes }) => {
    if (!polled) failField(1);
    const supported = 1 << MEDIA_EVENTS;
    const state = unit.medium ? 2 : unit.loadState.ejected ? 1 : 0;
    return Uint8Array.from(
      classes & supported ? [0, 6, MEDIA_EVENTS, supported, 0, state, 0, 0] : [0, 2, 0x80, supported],
    );
  });
  unit.on(mmc.readDiscInformation, ({ dataType }) => {
    if (dataType !== 0) failField(1);
    const [first] = lastSessionOf(tracks());
    const reply = toc.discInformation.encode({
      length: toc.discInformation.length - 2,
      lastSessionState: COMPLETE_SESSION,
      discStatus: FINALIZED_DISC,
      firstTrack: 1,
      sessions: first?.session,
      firstTrackOfLastSession: first?.number,
      lastTrack: tracks().length,
    });
    // A finalized disc has no place for another lead-in or lead-out.
    return reply.fill(0xff, 16, 24);
  });
  unit.on(mmc.readTrackInformation, ({ addressType, address }) => {
    const byBlock = addressType === mmc.TrackAddress.block;
    const track = tracks().find((each) => (byBlock ? contains(each, address) : each.number === address));
    if (!track) fail(byBlock ? Condition.outOfRange : Condition.invalidField);
    const { number, session, type, lba, blocks } = track;
    const isData = type === "data";
    const length = toc.trackInformation.length - 2;
    return toc.trackInformation.encode({
      length,
      track: number,
      session,
      isData,
      dataMode: isData ? 1 : 0xf,
      lba,
      blocks,
    });
  });
}
