// Where the tracks of a simulated CD lie.
import { endOf, type Extent } from "../../scsi/extents.js";
import { gapAfterSession, PREGAP_BLOCKS, RUN_OUT_BLOCKS, type Track } from "../../scsi/mmc/toc.js";
import type { TrackDescription } from "../description.js";

export interface DiscLayout {
  /** As the table of contents shows them. */
  readonly tracks: Track[];
  /** The blocks that READ can give. */
  readonly data: Extent[];
  readonly blocks: number;
}

export function layoutOf(described: readonly TrackDescription[]): DiscLayout {
  const tracks: Track[] = [];
  const data: Extent[] = [];
  let [lba, session] = [0, 1];
  for (const [index, { type, blocks, runOut }] of described.entries()) {
    const next = described[index + 1];
    const endsSession = next === undefined || (next.session ?? session) > session;
    const pregap = !endsSession && (runOut || next.type !== type) ? PREGAP_BLOCKS : 0;
    const track = { number: index + 1, session, type, lba, blocks: blocks + (runOut ? RUN_OUT_BLOCKS : 0) + pregap };
    tracks.push(track);
    if (type === "data") data.push({ lba, blocks });
    lba = endOf(track) + (next && endsSession ? gapAfterSession(session++) : 0);
  }
  return { tracks, data, blocks: lba };
}
