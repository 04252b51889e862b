import { ScsiError, type CallOptions } from "../index.js";
import type { Found, Place, TapeReader } from "./tape-reader.js";
import { FormatError, versionRefusal, wholeNumber, XmlReader } from "./xml.js";

const LABEL_BLOCK = 2;
/** The label and its two filemarks come before it. */
export const FIRST_CONTENT_BLOCK = 4;
const BLOCK_SIZES = { least: 4096, most: 2 ** 24 };

export interface Label {
  readonly uuid: string;
  readonly blockSize: number;
  /** The letter of each of the tape's two partitions, by its number. */
  readonly letters: readonly string[];
  readonly indexPartition: number;
  readonly dataPartition: number;
}

/** Such as "b33". */
export const placeName = ({ letters }: Label, { partition, block }: Place): string => `${letters[partition]}${block}`;

function parseLabel(record: Uint8Array, partition: number): Label & { version?: string } {
  const values = new Map<string, string>();
  const path: string[] = [];
  let version: string | undefined;
  const xml = new XmlReader({
    open(name, attributes) {
      if (path.push(name) === 1) version = attributes.version;
    },
    close(_, text) {
      values.set(path.join("/"), text.trim());
      path.pop();
    },
  });
  xml.write(record);
  const value = (name: string) => values.get(`ltfslabel/${name}`) ?? "";
  if (!xml.isComplete || !values.has("ltfslabel")) throw new FormatError("it is no LTFS label");
  const [own, index, data] = [value("location/partition"), value("partitions/index"), value("partitions/data")];
  const blockSize = wholeNumber(value("blocksize"));
  const isSound = /^[a-z]{2}$/.test(index + data) && index !== data && [index, data].includes(own) && own !== "";
  if (
    !versionRefusal(version) &&
    !(isSound && value("volumeuuid") && blockSize >= BLOCK_SIZES.least && blockSize <= BLOCK_SIZES.most)
  )
    throw new FormatError("its partitions, its UUID or its block size make no sense");
  const other = own === index ? data : index;
  const letters = partition === 0 ? [own, other] : [other, own];
  const uuid = value("volumeuuid").toLowerCase();
  return {
    version,
    uuid,
    blockSize,
    letters,
    indexPartition: letters.indexOf(index),
    dataPartition: letters.indexOf(data),
  };
}

function labelIn(found: Found, partition: number) {
  try {
    return found.kind === "record" ? parseLabel(found.data, partition) : `block ${LABEL_BLOCK} ${found.why}`;
  } catch (error) {
    if (error instanceof FormatError) return error.message;
    throw error;
  }
}

/** Either partition's label will do. `problems` is told of one that is damaged. */
export async function readLabel(reader: TapeReader, call: CallOptions, problems: string[]): Promise<Label> {
  const labels = [];
  let damage: ScsiError | undefined;
  for (const partition of [0, 1]) {
    const found = await reader.read({ partition, block: LABEL_BLOCK }, call);
    if (found.kind === "unreadable" && found.error?.code === "CHECK_CONDITION") damage ??= found.error;
    const label = labelIn(found, partition);
    if (typeof label === "string") problems.push(`partition ${partition} has no usable label: ${label}`);
    else labels.push(label);
  }
  const [first, second = first] = labels;
  if (!first && damage)
    throw new ScsiError(damage.code, `neither LTFS label can be read; ${problems.join("; ")}`, {
      device: damage.device,
      sense: damage.sense,
      cause: damage,
    });
  if (!first || !second) throw reader.error("UNSUPPORTED", `this is no LTFS volume; ${problems.join("; ")}`);
  const refusal = versionRefusal(first.version) ?? versionRefusal(second.version);
  if (refusal) throw reader.error("UNSUPPORTED", `the volume cannot be read, since ${refusal}`);
  if (first.uuid !== second.uuid || first.blockSize !== second.blockSize || first.letters[0] !== second.letters[0])
    throw reader.error(
      "UNSUPPORTED",
      "the labels of the two partitions disagree, so they are not the two halves of one volume",
    );
  return first;
}
