// What a file holds, by its name or, where that says nothing, by its contents.
import { closeSync, readSync } from "node:fs";
import { extname } from "node:path";
import { constants, gunzipSync } from "node:zlib";
import { ScsiError } from "../../base/errors.js";
import { beginsLikeTape, formatNamed, isGzip } from "../../files/tape-image/formats.js";
import { decodeText, encodingOf, fileError, openNamedFile } from "../../files/text-file.js";
import { MAX_RECORD_BYTES } from "./tape-index.js";

type Medium = "tape" | "disk" | "cdrom";

const BY_NAME: Record<string, Medium> = { ".img": "disk", ".iso": "cdrom" };
/** Room for the longest record, after some tape marks. */
const HEAD_BYTES = MAX_RECORD_BYTES + 4096;
/** Deflate packs about a thousand bytes into one at best, so this bounds what is unpacked. */
const PACKED_HEAD_BYTES = 2 ** 17;

type Signature = readonly [offset: number, text: string];
const VOLUME_DESCRIPTORS: Signature[] = [
  [0x8001, "CD001"],
  [0x8001, "BEA01"],
];
const BOOT_SECTOR: Signature = [510, "\x55\xaa"];

// prettier-ignore
const OTHER_FORMATS: [...Signature, string][] = [
  [0, "QFI\xfb", "a qcow2 disk image"], [0, "KDMV", "a VMDK disk image"], [0, "conectix", "a VHD disk image"], [0, "vhdxfile", "a VHDX disk image"],
  [0x40, "\x7f\x10\xda\xbe", "a VDI disk image"], [0, "MComprHD", "a CHD disk image"], [0, "IMD ", "an ImageDisk floppy image"],
  [0, "MV - CPC", "an Amstrad floppy image"], [0, "EXTENDED CPC", "an Amstrad floppy image"],
  [0, "\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0", "a CD image with raw sectors"],
  [0, "PK\x03\x04", "a zip archive"], [0, "7z\xbc\xaf", "a 7z archive"], [257, "ustar", "a tar archive"],
  [0, "\xfd7zXZ", "packed with xz"], [0, "BZh", "packed with bzip2"], [0, "\x28\xb5\x2f\xfd", "packed with zstd"],
];

const has = (head: Buffer, [offset, text]: readonly [...Signature, ...unknown[]]) =>
  head.toString("latin1", offset, offset + text.length) === text;

function headOf(path: string): { head: Buffer; isPacked: boolean } {
  const fd = openNamedFile(path, "rig file");
  try {
    const bytes = Buffer.allocUnsafe(HEAD_BYTES);
    const head = bytes.subarray(0, readSync(fd, bytes, 0, HEAD_BYTES, 0));
    if (!isGzip(head)) return { head, isPacked: false };
    return {
      head: gunzipSync(head.subarray(0, PACKED_HEAD_BYTES), { finishFlush: constants.Z_SYNC_FLUSH }),
      isPacked: true,
    };
  } catch (error) {
    throw fileError(path, "image", error);
  } finally {
    closeSync(fd);
  }
}

export const mediumNamed = (path: string): Medium | undefined =>
  formatNamed(path) ? "tape" : BY_NAME[extname(path.replace(/\.gz$/i, "")).toLowerCase()];

function examine(path: string): Medium | "text" | { seems: string } {
  const { head, isPacked } = headOf(path);
  const found: Medium[] = beginsLikeTape(head.subarray(0, HEAD_BYTES)) ? ["tape"] : [];
  if (VOLUME_DESCRIPTORS.some((signature) => has(head, signature))) found.push("cdrom");
  else if (has(head, BOOT_SECTOR)) found.push("disk");
  if (found.length > 1) return { seems: `both a tape image and a ${found[1] === "disk" ? "disk" : "CD"} image` };
  const other = OTHER_FORMATS.find((signature) => has(head, signature));
  if (other && found[0] !== "tape") return { seems: `${other[2]}, which the simulator cannot read` };
  if (isPacked && found[0] !== "tape" && !/\.gz$/i.test(path))
    return { seems: "gzipped, and its name does not end in .gz" };
  if (found[0]) return found[0];
  if (/\.dsk(\.gz)?$/i.test(path)) return "disk";
  const start = head.subarray(0, 1024);
  const isText =
    !isPacked &&
    (encodingOf(start) !== "utf-8" ? /^.?\s*[{/]/s.test(decodeText(start)) : !start.some((byte) => byte < 0x09));
  return isText || /\.jsonc?$/i.test(path)
    ? "text"
    : { seems: `${isPacked ? "gzipped " : "binary "}data of no format that the simulator knows` };
}

/** Undefined if there is no telling. */
export function mediumIn(path: string): Medium | undefined {
  const found = mediumNamed(path) ?? examine(path);
  return typeof found === "string" && found !== "text" ? found : undefined;
}

/** Undefined for text, which may be a rig file. Anything else that is no medium is refused. */
export function requireMediumOrText(path: string): Medium | undefined {
  const found = mediumNamed(path) ?? examine(path);
  if (typeof found === "string") return found === "text" ? undefined : found;
  const remedy =
    "the name of a tape's image ends in .tap or .aws, that of a disk's plain blocks in .img, and that of a CD's in .iso";
  throw new ScsiError("INVALID_FILE", `${path} is not a rig file, and seems to be ${found.seems}; ${remedy}`);
}
