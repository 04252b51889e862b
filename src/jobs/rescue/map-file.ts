// GNU ddrescue's mapfile, with the disk's identity in a comment.
import { ScsiError } from "../../base/errors.js";
import { readNamedFile } from "../../files/text-file.js";
import { BlockMap, type State } from "./block-map.js";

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

const VERSION = "1";
const MAX_BYTES = 256 * 2 ** 20;
const IDENTITY = /^# scsi-bridge source (\S+) (.*)/;
const NUMBER = "(0[xX][\\da-fA-F]+|0[0-7]*|[1-9]\\d*)";
const STATUS_LINE = new RegExp(`^${NUMBER}\\s+[-?*/FG+](\\s+\\d+)?$`);
const AREA_LINE = new RegExp(`^${NUMBER}\\s+${NUMBER}\\s+([-?*/+])$`);

const hex = (bytes: number) => `0x${bytes.toString(16).toUpperCase().padStart(8, "0")}`;
const numberOf = (text: string) => (/^0\d/.test(text) ? parseInt(text, 8) : Number(text));

/** In printable ASCII, whatever the device calls itself. */
const identityOf = ({ blocks, blockSize, drive }: Source) =>
  JSON.stringify({ blocks, blockSize, drive }).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

export function formatMap(map: BlockMap, source: Source, { lba, phase, pass }: MapPosition): string {
  const { blockSize } = source;
  return [
    "# Mapfile in the format of GNU ddrescue. Created by scsi-bridge",
    `# scsi-bridge source ${VERSION} ${identityOf(source)}`,
    "# current_pos  current_status  current_pass",
    `${hex(lba * blockSize)}     ${phase}               ${pass}`,
    "#      pos        size  status",
    ...map.areas.map((area) => `${hex(area.lba * blockSize)}  ${hex(area.blocks * blockSize)}  ${area.state}`),
    "",
  ].join("\n");
}

/** Refuses the map of another disk. A block that the map gives two states is untried. */
export function readMap(path: string, source: Source): BlockMap {
  const invalid = (reason: string) => new ScsiError("INVALID_FILE", `${path}: ${reason}`);
  const { blocks, blockSize } = source;
  const map = new BlockMap(blocks);
  let hasStatus = false;
  let covered = 0;
  for (const [index, whole] of readNamedFile(path, "map", MAX_BYTES).toString().split("\n").entries()) {
    const [, version, identity = ""] = IDENTITY.exec(whole.trim()) ?? [];
    if (version !== undefined && version !== VERSION)
      throw invalid(`line ${index + 1} is from a later release, which this one cannot read`);
    if (version !== undefined && identity !== identityOf(source))
      throw invalid(
        `this is the map of another disk, ${identity.replace(/[^ -~]/g, "?")}; this disk is ${identityOf(source)}`,
      );
    const line = whole.replace(/#.*/s, "").trim();
    if (line === "") continue;
    if (!hasStatus) {
      hasStatus = STATUS_LINE.test(line);
      if (hasStatus) continue;
      throw invalid(`line ${index + 1} is not the status line of a ddrescue map`);
    }
    const [, position = "", size = "", state] = AREA_LINE.exec(line) ?? [];
    if (!state) throw invalid(`line ${index + 1} is not a position, a size and a state`);
    if (numberOf(position) !== covered) throw invalid(`line ${index + 1} does not begin at byte ${covered}`);
    const lba = Math.ceil(covered / blockSize);
    covered += numberOf(size);
    map.set({ lba, blocks: Math.min(blocks, Math.floor(covered / blockSize)) - lba }, state as State);
  }
  if (covered !== blocks * blockSize)
    throw invalid(`the map covers ${covered} bytes, and this disk has ${blocks * blockSize}`);
  return map;
}
