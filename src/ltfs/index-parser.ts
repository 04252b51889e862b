// Turns the XML of an index into its header and its list of files.
import { IndexNode, type LtfsExtent } from "./entries.js";
import type { Label } from "./label.js";
import type { Place } from "./tape-reader.js";
import { FormatError, wholeNumber, type Attributes, type XmlHandler } from "./xml.js";

const MAX_NODES = 5_000_000;
const MAX_EXTENTS = 10_000_000;
const MAX_NAME_LENGTH = 4096;
const MAX_ATTRIBUTE_BYTES = 2 ** 28;
const MOST_UNKNOWN_NAMED = 10;
/** The reference keeps this on each symlink for its own use, and does not show it. */
const HIDDEN_ATTRIBUTE = "ltfs.vendor.IBM.prefixLength";

const OF_BOTH = "name readonly creationtime changetime modifytime accesstime backuptime fileuid extendedattributes";
const ROOT = "ltfsindex";
/** The elements that may stand in each. */
const CHILDREN = new Map(
  Object.entries({
    [ROOT]: `creator comment volumeuuid generationnumber updatetime location previousgenerationlocation
      allowpolicyupdate dataplacementpolicy highestfileuid volumelockstate directory`,
    location: "partition startblock",
    previousgenerationlocation: "partition startblock",
    dataplacementpolicy: "indexpartitioncriteria",
    indexpartitioncriteria: "size name",
    directory: `${OF_BOTH} contents`,
    contents: "file directory",
    file: `${OF_BOTH} length extentinfo symlink openforwrite`,
    extentinfo: "extent",
    extent: "fileoffset partition startblock byteoffset bytecount",
    extendedattributes: "xattr",
    xattr: "key value",
  }).map(([parent, names]) => [parent, new Set(names.split(/\s+/))]),
);

export interface IndexHeader {
  /** The root element's name. */
  kind?: string;
  version?: string;
  uuid?: string;
  generation?: number;
  updated?: string;
  location?: Place;
  previous?: Place;
}

const isTrue = (text: string) => ["true", "1"].includes(text.trim());

/** `kept` are the encoded bytes that stay encoded. The result is a copy, since a slice would keep its whole record in memory. */
function decoded(text: string, { percentencoded = "" }: Attributes, kept: RegExp): string {
  const bytes = Buffer.from(text);
  if (!isTrue(percentencoded)) return bytes.toString();
  const decode = (code: string, digits: string) =>
    kept.test(digits) ? code : String.fromCharCode(parseInt(digits, 16));
  return Buffer.from(bytes.toString("latin1").replace(/%([\da-f]{2})/gi, decode), "latin1").toString();
}

function parseTime(text: string): [seconds: number, nanoseconds: number] {
  const [, whole, decimals = ""] = /^\s*(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?Z\s*$/.exec(text) ?? [];
  return [Date.parse(`${whole}Z`) / 1000, Number(decimals.padEnd(9, "0"))];
}

function problemOf({ size, extents = [], type }: IndexNode): string | undefined {
  if (type !== "file") return undefined;
  if (Number.isNaN(size)) return "the index gives it no usable length";
  let end = 0;
  for (const { fileOffset, partition, block, byteOffset, bytes } of extents) {
    if (partition < 0 || !Number.isSafeInteger(fileOffset + block + byteOffset + bytes))
      return "one of its extents makes no sense";
    if (fileOffset < end) return "its extents overlap";
    end = fileOffset + bytes;
  }
  return end > size ? "its extents go past its length" : undefined;
}

export class IndexParser implements XmlHandler {
  readonly header: IndexHeader = {};
  /** The root first, and each directory before what it holds. */
  readonly nodes: IndexNode[] = [];
  /** The names of the elements that were passed over. */
  readonly unknown = new Set<string>();
  readonly #open: string[] = [];
  /** How deep inside an unknown element the parser is. */
  #unknownDepth = 0;
  #attributes: Attributes = {};
  /** The children of the open location, extent or extended attribute. */
  #values: Record<string, string | undefined> = {};
  #value: Uint8Array = Buffer.alloc(0);
  #node?: IndexNode;
  #extents = 0;
  #attributeBytes = 0;

  constructor(private readonly label: Label) {}

  open(name: string, attributes: Attributes): void {
    const parent = this.#open.at(-1);
    if (parent === undefined) {
      Object.assign(this.header, { kind: name, version: attributes.version });
      // An index of another kind still has to be recognized by its header.
      return void this.#open.push(ROOT);
    }
    if (this.#unknownDepth > 0 || !CHILDREN.get(parent)?.has(name)) {
      if (this.#unknownDepth++ === 0 && this.unknown.size < MOST_UNKNOWN_NAMED)
        this.unknown.add(`${parent}/${name.slice(0, 60)}`);
      return;
    }
    this.#open.push(name);
    this.#attributes = attributes;
    if (name === "xattr") this.#value = Buffer.alloc(0);
    if (CHILDREN.has(name)) this.#values = {};
    if (name !== "file" && name !== "directory") return;
    if (parent === ROOT && this.nodes.length > 0) throw new FormatError("it has two root directories");
    if (this.nodes.push((this.#node = new IndexNode(name === "directory", this.#node))) > MAX_NODES)
      throw new FormatError(`it has more than ${MAX_NODES} files`);
  }

  close(_name: string, text: string): void {
    if (this.#unknownDepth > 0) return void this.#unknownDepth--;
    const name = this.#open.pop() ?? "";
    const parent = this.#open.at(-1);
    const node = this.#node;
    if (node && (name === "file" || name === "directory")) this.#endNode(node);
    else if (parent === ROOT) this.#takeForHeader(name, text.trim());
    else if (node && (parent === "file" || parent === "directory")) this.#takeForNode(node, name, text);
    else if (node && name === "extent") this.#addExtent(node);
    else if (node && name === "xattr") this.#addAttribute(node);
    else if (name === "value") this.#value = Buffer.from(text, this.#attributes.type === "base64" ? "base64" : "utf8");
    else this.#values[name] = name === "key" ? decoded(text, this.#attributes, /00/) : text;
  }

  get #place(): Place {
    return {
      partition: this.label.letters.indexOf(this.#values.partition?.trim() ?? ""),
      block: wholeNumber(this.#values.startblock),
    };
  }

  #takeForHeader(name: string, text: string): void {
    const { header } = this;
    if (name === "volumeuuid") header.uuid = text.toLowerCase();
    else if (name === "generationnumber") header.generation = wholeNumber(text);
    else if (name === "updatetime") header.updated = text;
    else if (name === "location") header.location = this.#place;
    else if (name === "previousgenerationlocation") header.previous = this.#place;
  }

  #takeForNode(node: IndexNode, name: string, text: string): void {
    if ((name === "name" || name === "symlink") && text.length > MAX_NAME_LENGTH)
      throw new FormatError(`it has a name of more than ${MAX_NAME_LENGTH} characters`);
    // As in the reference, a name never holds a slash or a NUL.
    if (name === "name") node.name = decoded(text, this.#attributes, /2f|00|1f/i).replace(/[/\0]/g, "_");
    else if (name === "length") node.size = wholeNumber(text);
    else if (name === "readonly") node.readOnly = isTrue(text);
    else if (name === "modifytime") [node.modifiedSeconds, node.modifiedNanoseconds] = parseTime(text);
    else if (name === "accesstime") [node.accessedSeconds] = parseTime(text);
    else if (name === "symlink") node.rare = { ...node.rare, target: decoded(text, this.#attributes, /00/) };
    else if (name === "openforwrite" && isTrue(text)) node.rare = { ...node.rare, openForWrite: true };
  }

  #addExtent(node: IndexNode): void {
    if (++this.#extents > MAX_EXTENTS) throw new FormatError(`it has more than ${MAX_EXTENTS} extents`);
    const { fileoffset, byteoffset, bytecount } = this.#values;
    const { partition, block } = this.#place;
    const last = node.extents?.at(-1);
    // In version 1, each extent follows the one before it.
    const follows = fileoffset === undefined && this.header.version?.startsWith("1.");
    const offset = wholeNumber(byteoffset);
    const extent: LtfsExtent = {
      fileOffset: follows ? (last?.fileOffset ?? 0) + (last?.bytes ?? 0) : wholeNumber(fileoffset),
      partition,
      block: block + Math.floor(offset / this.label.blockSize),
      byteOffset: offset % this.label.blockSize,
      bytes: wholeNumber(bytecount),
    };
    if (extent.bytes === 0) return;
    // Pushing to an empty array would set room aside for 17.
    if (node.extents) node.extents.push(extent);
    else node.extents = [extent];
  }

  #addAttribute(node: IndexNode): void {
    const { key = "" } = this.#values;
    if (key === HIDDEN_ATTRIBUTE) return;
    // The constant stands for the memory that even an empty one takes.
    if ((this.#attributeBytes += 200 + key.length + this.#value.length) > MAX_ATTRIBUTE_BYTES)
      throw new FormatError("its extended attributes take more than 256 MiB");
    const attributes = node.rare?.attributes ?? (Object.create(null) as Record<string, Uint8Array>);
    attributes[key] = this.#value;
    node.rare = { ...node.rare, attributes };
  }

  #endNode(node: IndexNode): void {
    if (node.extents && node.extents.length > 1) node.extents.sort((a, b) => a.fileOffset - b.fileOffset);
    const problem = problemOf(node);
    if (problem) node.rare = { ...node.rare, problem };
    this.#node = node.parent;
  }
}
