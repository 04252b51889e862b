import { endOf } from "../../scsi/extents.js";
import * as mmc from "../../scsi/mmc/commands.js";
import type { Track } from "../../scsi/mmc/toc.js";
import * as toc from "../../scsi/mmc/toc.js";
import { ifAnswered } from "../../scsi/refusals.js";
import type { Operation } from "../core/operation.js";

/** Room for 99 tracks and the lead-out, and for 99 sessions. */
const TOC_BYTES = 804;
const FULL_TOC_BYTES = 8192;
/** The most that a Blu-ray disc can have. */
const MAX_TRACKS = 7927;

const typeOf = (isData: boolean): Track["type"] => (isData ? "data" : "audio");

const isInOrder = (tracks: Track[]) =>
  tracks.length > 0 &&
  tracks.every(
    (track, index) => track.lba >= 0 && track.blocks > 0 && endOf(track) <= (tracks[index + 1]?.lba ?? Infinity),
  );

/** A CD's full TOC has each session's lead-out. */
async function withFullToc(op: Operation, tracks: Track[]): Promise<Track[]> {
  const values = { msf: true, format: mmc.TocFormat.full, first: 1 };
  const entries = await op.fetch(mmc.readToc, values, FULL_TOC_BYTES, toc.decodeFullToc);
  const found = tracks.flatMap((track) => {
    const own = entries.find((entry) => entry.point === track.number && toc.blockAt(entry) === track.lba);
    const leadOut = entries.find(({ point, session }) => point === toc.Point.leadOut && session === own?.session);
    if (!leadOut) return [];
    return { ...track, session: leadOut.session, blocks: Math.min(track.blocks, toc.blockAt(leadOut) - track.lba) };
  });
  return found.length === tracks.length ? found : [];
}

/** A DVD's TOC is made up by the drive, and may show several tracks as one. tgt's has its lead-out at block 0. */
async function fromTrackInformation(op: Operation): Promise<Track[]> {
  const disc = await op.fetch(mmc.readDiscInformation, {}, 34, (reply) => toc.discInformation.decodePresent(reply));
  const last = Math.min(MAX_TRACKS, (disc.lastTrackHigh ?? 0) * 256 + (disc.lastTrack ?? 0));
  const tracks: Track[] = [];
  for (let number = disc.firstTrack ?? 1; number <= last; number++) {
    const values = { addressType: mmc.TrackAddress.track, address: number };
    const { session, isData, isBlank, lba, blocks } = await op.fetch(mmc.readTrackInformation, values, 28, (reply) =>
      toc.trackInformation.decode(reply),
    );
    if (!isBlank) tracks.push({ number, session, type: typeOf(isData), lba, blocks });
  }
  return tracks;
}

/** An old drive only names the first track of the last session. That is enough for a disc with two. */
async function withLastSession(op: Operation, tracks: Track[]): Promise<Track[]> {
  const [sessions, first] = await op.fetch(mmc.readToc, { format: mmc.TocFormat.lastSession }, 12, (reply) => [
    toc.tocHeader.decode(reply).last,
    toc.decodeToc(reply)[0]?.track,
  ]);
  if (sessions !== 2 || first === undefined) return [];
  return tracks.map((track) => ({
    ...track,
    session: track.number < first ? 1 : 2,
    blocks: track.blocks - (track.number === first - 1 ? toc.gapAfterSession(1) : 0),
  }));
}

export async function readTracks(op: Operation): Promise<Track[]> {
  const entries = await op.fetch(mmc.readToc, { format: mmc.TocFormat.tracks }, TOC_BYTES, toc.decodeToc);
  const tracks = entries.flatMap(({ track, isData, lba }, index) =>
    track === toc.LEAD_OUT
      ? []
      : { number: track, session: 1, type: typeOf(isData), lba, blocks: (entries[index + 1]?.lba ?? NaN) - lba },
  );
  const isSound = isInOrder(tracks);
  if (isSound && tracks.length === 1) return tracks;
  for (const withSessions of isSound ? [withFullToc, fromTrackInformation, withLastSession] : [fromTrackInformation]) {
    const found = await ifAnswered(withSessions(op, tracks));
    if (found && found.length >= tracks.length && isInOrder(found)) return found;
  }
  if (isSound) return tracks;
  throw op.error("MALFORMED_REPLY", "the table of contents has no tracks that follow one another", mmc.readToc.name);
}
