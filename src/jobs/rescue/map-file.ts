// GNU ddrescue's mapfile, with the disk's identity and the reads that ended a run in comments.
import { ScsiError } from "../../base/errors.js";
import { readNamedFile } from "../../files/text-file.js";
import { clipExtents, type Extent } from "../../scsi/extents.js";
import { BlockMap, State } from "./block-map.js";
import { FatalReads } from "./fatal-reads.js";

export interface Source {
  readonly blocks: number;
  readonly blockSize: number;
  /** Vendor, product and serial numbers. Absent for a removable medium, which another drive may read better. */
  readonly drive?: string;
}

/** The status line. `phase` is the state being worked on, or `rescued` once the work has ended. */
export interface MapPosition {
  readonly lba: number;
  readonly phase: State;
  readonly pass: number;
}

export interface MapContents {
  readonly map: BlockMap;
  readonly fatal: FatalReads;
  /** Those of other programs, and of people. */
  readonly comments: string[];
  /** The lines for what lies past the disk's end. They are kept if any of it has been rescued. */
  readonly beyond: string[];
  /** How many bytes the file covered. */
  readonly coveredBytes: number;
  /** Whether its comment names this drive by its serial number. */
  readonly namesDrive: boolean;
  readonly isOurs: boolean;
}

export const newMap = ({ blocks, blockSize }: Source): MapContents => ({
  map: new BlockMap(blocks),
  fatal: new FatalReads(),
  comments: [],
  beyond: [],
  coveredBytes: blocks * blockSize,
  namesDrive: false,
  isOurs: true,
});

const VERSION = "1";
const HEADINGS = {
  file: "# Mapfile in the format of GNU ddrescue. Created by scsi-bridge",
  status: "# current_pos  current_status  current_pass",
  areas: "#      pos        size  status",
};
const MAX_BYTES = 256 * 2 ** 20;
const OWN_COMMENT = /^# scsi-bridge (source|fatal-read) (\d+) (.*)/;
const NUMBER = "(0[xX][\\da-fA-F]+|0[0-7]*|[1-9]\\d*)";
const STATUS_LINE = new RegExp(`^${NUMBER}\\s+[-?*/%FG+](\\s+\\d+)?$`);
const AREA_LINE = new RegExp(`^${NUMBER}\\s+${NUMBER}\\s+([-?*/+])$`);

const FATAL_READ = new RegExp(`^${NUMBER} +${NUMBER} +(once|twice)$`);

const hex = (bytes: number) => `0x${bytes.toString(16).toUpperCase().padStart(8, "0")}`;
const numberOf = (text: string) => (/^0\d/.test(text) ? parseInt(text, 8) : Number(text));

/** In printable ASCII, whatever the device calls itself. */
const identityOf = ({ blocks, blockSize, drive }: Source) =>
  JSON.stringify({ blocks, blockSize, drive }).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

const areaLine = (position: number, size: number, state: string) => `${hex(position)}  ${hex(size)}  ${state}`;

export function formatMap(
  { map, fatal, comments, beyond }: MapContents,
  source: Source,
  { lba, phase, pass }: MapPosition,
): string {
  const { blockSize } = source;
  const lineOf = (extent: Extent, state: string) => areaLine(extent.lba * blockSize, extent.blocks * blockSize, state);
  return [
    HEADINGS.file,
    `# scsi-bridge source ${VERSION} ${identityOf(source)}`,
    ...(["once", "twice"] as const).flatMap((times) =>
      fatal[times].map((extent) => `# scsi-bridge fatal-read ${VERSION} ${lineOf(extent, times)}`),
    ),
    ...comments,
    HEADINGS.status,
    `${hex(lba * blockSize)}     ${phase}               ${pass}`,
    HEADINGS.areas,
    ...map.areas.map((area) => lineOf(area, area.state)),
    ...beyond,
    "",
  ].join("\n");
}

const withoutSize = (identity: string) => identity.replace(/"blocks":\d+,/, "");

/** Refuses the map of another drive, and fits any other to the disk's size. A block that it gives two states is untried. */
export function readMap(path: string, source: Source): MapContents {
  const invalid = (reason: string) => new ScsiError("INVALID_FILE", `${path}: ${reason}`);
  const { blocks, blockSize } = source;
  const { map, fatal, comments, beyond } = newMap(source);
  const end = blocks * blockSize;
  let [hasStatus, isOurs, covered] = [false, false, 0];

  function takeComment(comment: string, place: string): void {
    const [, kind, version, rest = ""] = OWN_COMMENT.exec(comment) ?? [];
    if (!kind) return void (Object.values(HEADINGS).includes(comment) || comments.push(comment));
    if (version !== VERSION) throw invalid(`${place} is from a later release, which this one cannot read`);
    if (kind === "source") {
      isOurs = withoutSize(rest) === withoutSize(identityOf(source));
      if (isOurs) return;
      throw invalid(
        `this is the map of another disk, ${rest.replace(/[^ -~]/g, "?")}; this disk is ${identityOf(source)}`,
      );
    }
    const [, position = "", size = "", times] = FATAL_READ.exec(rest) ?? [];
    if (times !== "once" && times !== "twice")
      throw invalid(`${place} is not a position, a size and "once" or "twice"`);
    const extent = { lba: Math.floor(numberOf(position) / blockSize), blocks: Math.ceil(numberOf(size) / blockSize) };
    fatal[times].push(...clipExtents([extent], { lba: 0, blocks }));
  }

  for (const [index, whole] of readNamedFile(path, "map", MAX_BYTES).toString().split("\n").entries()) {
    const place = `line ${index + 1}`;
    const [comment] = /#.*/s.exec(whole) ?? [];
    if (comment) takeComment(comment.trim(), place);
    const line = whole.replace(/#.*/s, "").trim();
    if (line === "") continue;
    if (!hasStatus) {
      hasStatus = STATUS_LINE.test(line);
      if (hasStatus) continue;
      throw invalid(`${place} is not the status line of a ddrescue map`);
    }
    const [, position = "", size = "", state] = AREA_LINE.exec(line) ?? [];
    if (!state) throw invalid(`${place} is not a position, a size and a state`);
    if (numberOf(position) !== covered) throw invalid(`${place} does not begin at byte ${covered}`);
    const [lba, outside] = [Math.ceil(covered / blockSize), Math.max(end, covered)];
    covered += numberOf(size);
    if (!Number.isSafeInteger(covered)) throw invalid(`${place} has a size that no disk has`);
    map.set({ lba, blocks: Math.min(blocks, Math.floor(covered / blockSize)) - lba }, state as State);
    if (covered > outside) beyond.push(areaLine(outside, covered - outside, state));
  }
  // An empty file is more likely a mistake than a map, and the image beside it would be overwritten.
  if (covered === 0) throw invalid("the map covers 0 bytes");
  const kept = beyond.some((line) => line.endsWith(State.rescued)) ? beyond : [];
  const namesDrive = isOurs && source.drive !== undefined;
  return { map, fatal, comments, beyond: kept, coveredBytes: covered, namesDrive, isOurs };
}
