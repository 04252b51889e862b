// The blocks of an optical disc that never held data, and so are neither read nor called bad.
import { clipExtents, endOf, type Extent } from "../../scsi/extents.js";
import { CD_BLOCK_BYTES, PREGAP_BLOCKS, RUN_OUT_BLOCKS, type Track } from "../../scsi/mmc/toc.js";
import { ifAnswered } from "../../scsi/refusals.js";
import { holdsCd } from "./characteristics.js";
import type { Plan } from "./ranges.js";
import { readTracks } from "./tracks.js";

export interface SkippedExtent extends Extent {
  readonly reason: "audio" | "gap" | "runOut";
}

/** Reads one block. True if the drive refuses it, and false if it is read or is damaged. */
type IsRefused = (lba: number) => Promise<boolean>;

/** No table says whether a track ends in a pregap or a run-out, so one or two blocks of each are tried. */
async function endOfTrack(
  track: Track,
  next: Track | undefined,
  range: Extent,
  isRefused: IsRefused,
): Promise<SkippedExtent[]> {
  const refusesAll = async (...lbas: number[]) => {
    for (const lba of lbas) if (lba <= track.lba || !(await isRefused(lba))) return false;
    return true;
  };
  const pregap = { lba: endOf(track) - PREGAP_BLOCKS, blocks: PREGAP_BLOCKS, reason: "gap" } as const;
  const mayHavePregap = next?.lba === endOf(track);
  if (endOf(range) <= (mayHavePregap ? pregap.lba : endOf(track)) - RUN_OUT_BLOCKS || range.lba >= endOf(track))
    return [];
  // Only before audio must there be a pregap, so before data it takes more to believe in one.
  const hasPregap = mayHavePregap && (await refusesAll(pregap.lba, ...(next.type === "audio" ? [] : [pregap.lba + 1])));
  const runOut = {
    lba: (hasPregap ? pregap.lba : endOf(track)) - RUN_OUT_BLOCKS,
    blocks: RUN_OUT_BLOCKS,
    reason: "runOut",
  } as const;
  const hasRunOut = await refusesAll(runOut.lba + 1, runOut.lba);
  return [...(hasRunOut ? [runOut] : []), ...(hasPregap && (next.type === "audio" || hasRunOut) ? [pregap] : [])];
}

/** Within the plan's range, in order. A drive that cannot list its tracks has none. */
export async function findNonData({ op, capacity, range }: Plan, isRefused: IsRefused): Promise<SkippedExtent[]> {
  if (capacity.blockSize !== CD_BLOCK_BYTES || !op.runner.decide("readsPastAnyDamage", true)) return [];
  const tracks = (await ifAnswered(readTracks(op))) ?? [];
  const found = tracks.flatMap((track, index): SkippedExtent[] => [
    { lba: track.lba, blocks: track.type === "audio" ? track.blocks : 0, reason: "audio" },
    { lba: endOf(track), blocks: (tracks[index + 1]?.lba ?? 0) - endOf(track), reason: "gap" },
  ]);
  // Some drives leave the run-out out of the capacity.
  const isAbsent = async (lba: number) => lba >= capacity.blocks || isRefused(lba);
  if (tracks.length > 0 && (await ifAnswered(holdsCd(op))))
    for (const [index, track] of tracks.entries())
      if (track.type === "data") found.push(...(await endOfTrack(track, tracks[index + 1], range, isAbsent)));
  return clipExtents(found, range).sort((a, b) => a.lba - b.lba);
}
