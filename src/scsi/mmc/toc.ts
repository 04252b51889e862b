// The replies that describe a disc's tracks and sessions, from MMC-6.
import { bit, bits, i32, items, layout, u16, u32, u8 } from "../layout.js";

export interface Track {
  readonly number: number;
  readonly session: number;
  readonly type: "data" | "audio";
  readonly lba: number;
  /** Up to the next track of its session, or to the session's lead-out. */
  readonly blocks: number;
}

export const CD_BLOCK_BYTES = 2048;
/** The track number of the lead-out. */
export const LEAD_OUT = 0xaa;
/** The points of a full TOC that describe a session. */
export const Point = { firstTrack: 0xa0, lastTrack: 0xa1, leadOut: 0xa2 } as const;
/** The pause before a track whose mode differs from the last one's, and the time at which block 0 lies. */
export const PREGAP_BLOCKS = 150;
/** These end a track that was written at once, and cannot be read. */
export const RUN_OUT_BLOCKS = 2;

/** The lead-out of this session, and the lead-in and first pregap of the next. */
export const gapAfterSession = (session: number): number => (session === 1 ? 6750 : 2250) + 4500 + PREGAP_BLOCKS;

export const configurationHeader = layout("feature header", 8, { length: u32(0), profile: u16(6) });

export const tocHeader = layout("TOC header", 4, { length: u16(0), first: u8(2), last: u8(3) });

const subchannel = { adr: bits(1, 7, 4), isData: bit(1, 2) };
export const tocEntry = layout("TOC entry", 8, { ...subchannel, track: u8(2), lba: i32(4) });
export const fullTocEntry = layout("full TOC entry", 11, {
  session: u8(0),
  ...subchannel,
  point: u8(3),
  minute: u8(8),
  second: u8(9),
  frame: u8(10),
});

export const discInformation = layout("disc information", 34, {
  length: u16(0),
  lastSessionState: bits(2, 3, 2),
  discStatus: bits(2, 1, 0),
  firstTrack: u8(3),
  sessions: u8(4),
  firstTrackOfLastSession: u8(5),
  lastTrack: u8(6),
  lastTrackHigh: u8(11),
});

export const trackInformation = layout("track information", 28, {
  length: u16(0),
  track: u8(2),
  session: u8(3),
  isData: bit(5, 2),
  isBlank: bit(6, 6),
  dataMode: bits(6, 3, 0),
  lba: u32(8),
  blocks: u32(24),
});

type Time = Record<"minute" | "second" | "frame", number>;

export const blockAt = ({ minute, second, frame }: Time): number => (minute * 60 + second) * 75 + frame - PREGAP_BLOCKS;

export function timeOf(lba: number): Time {
  const frames = lba + PREGAP_BLOCKS;
  return { minute: Math.floor(frames / 4500), second: Math.floor(frames / 75) % 60, frame: frames % 75 };
}

function entriesOf(reply: Uint8Array, size: number): Uint8Array[] {
  const body = reply.subarray(tocHeader.length, 2 + tocHeader.decode(reply).length);
  return [...items(body, size, () => size)];
}

export const decodeToc = (reply: Uint8Array) => entriesOf(reply, tocEntry.length).map((each) => tocEntry.decode(each));

/** Only the entries that give positions. */
export const decodeFullToc = (reply: Uint8Array) =>
  entriesOf(reply, fullTocEntry.length)
    .map((each) => fullTocEntry.decode(each))
    .filter(({ adr }) => adr === 1);
