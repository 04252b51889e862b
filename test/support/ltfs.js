// The reference's volumes, and a writer of others that the reference would never make.
import { createHash } from "node:crypto";
import { closeSync, lstatSync, openSync, readdirSync, readFileSync, readlinkSync, writeSync } from "node:fs";
import { join } from "node:path";

const FIXTURES = join(import.meta.dirname, "../fixtures/ltfs");

export const imagesOf = (name) => [0, 1].map((partition) => join(FIXTURES, `${name}.p${partition}.tap`));
export const listingOf = (name) => JSON.parse(readFileSync(join(FIXTURES, `${name}.json`)));
export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** By path: a file's SHA-256, a link's target after an arrow, or "directory". */
export function treeOf(folder, below = "") {
  const entries = readdirSync(join(folder, below)).flatMap((name) => {
    const path = join(below, name);
    const stats = lstatSync(join(folder, path));
    if (stats.isDirectory()) return [[path, "directory"], ...Object.entries(treeOf(folder, path))];
    return [
      [path, stats.isFile() ? sha256(readFileSync(join(folder, path))) : `-> ${readlinkSync(join(folder, path))}`],
    ];
  });
  return Object.fromEntries(entries);
}

export const listedTree = (name) =>
  Object.fromEntries(
    listingOf(name).entries.map(({ path, type, sha256, target }) => [path, sha256 ?? (target ? `-> ${target}` : type)]),
  );

const UUID = "11111111-2222-4333-8444-555555555555";
const TIME = "2020-01-02T03:04:05.000000006Z";
const tags = (values) =>
  Object.entries(values)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join("\n");
const TIMES = tags({
  readonly: false,
  creationtime: TIME,
  changetime: TIME,
  modifytime: TIME,
  accesstime: TIME,
  backuptime: TIME,
});

export const extent = (startblock, bytecount, fileoffset = 0) =>
  tags({ extent: tags({ fileoffset, partition: "b", startblock, byteoffset: 0, bytecount }) });
export const file = (name, length = 0, extents = "", more = "") =>
  `<file>${tags({ name, length })}${TIMES}${tags({ extentinfo: extents })}${more}</file>\n`;
export const link = (name, symlink) => `<file>${tags({ name, length: 0, symlink })}${TIMES}</file>\n`;
export const directory = (name, ...contents) =>
  `<directory>${tags({ name })}${TIMES}${tags({ contents: contents.join("") })}</directory>\n`;

/** A part of a partition. `contents` is the root directory's XML, in as many pieces as it likes. */
export const index = (generation, contents, { root = "ltfsindex", version = "2.4.0", previous, prologue = "" } = {}) =>
  function* (partition, startblock) {
    yield `<?xml version="1.0" encoding="UTF-8"?>${prologue}<${root} version="${version}">`;
    yield tags({
      volumeuuid: UUID,
      generationnumber: generation,
      updatetime: TIME,
      location: tags({ partition, startblock }),
    });
    if (previous) yield tags({ previousgenerationlocation: tags({ partition: "b", startblock: previous }) });
    yield `<directory><name>Made</name>${TIMES}<contents>`;
    yield* contents;
    yield `</contents></directory></${root}>`;
  };

export const FILEMARK = Symbol("filemark");
export const UNREADABLE = Symbol("unreadable record");

/** After its label, each partition has these parts: a record, FILEMARK, UNREADABLE, or an `index`, which gets its two filemarks. */
export function writeVolume(folder, partitions, blockSize = 4096) {
  return partitions.map((parts, number) => {
    const [path, letter] = [join(folder, `made.p${number}.tap`), "ab"[number]];
    const fd = openSync(path, "w");
    let block = 0;
    function put(part) {
      block++;
      if (part === FILEMARK) return writeSync(fd, Buffer.alloc(4));
      const data = Buffer.from(part === UNREADABLE ? "??" : part);
      const length = Buffer.alloc(4);
      length.writeUInt32LE(data.length + (part === UNREADABLE ? 2 ** 31 : 0));
      return writeSync(fd, Buffer.concat([length, data, Buffer.alloc(data.length % 2), length]));
    }
    function putIndex(pieces) {
      put(FILEMARK);
      let rest = Buffer.alloc(0);
      for (const piece of pieces(letter, block))
        for (rest = Buffer.concat([rest, Buffer.from(piece)]); rest.length > blockSize; rest = rest.subarray(blockSize))
          put(rest.subarray(0, blockSize));
      [rest, FILEMARK].forEach(put);
    }
    const label = tags({
      volumeuuid: UUID,
      location: tags({ partition: letter }),
      partitions: tags({ index: "a", data: "b" }),
      blocksize: blockSize,
    });
    [
      `VOL1MADE01L${"LTFS".padStart(17)}`.padEnd(79) + 4,
      FILEMARK,
      `<ltfslabel version="2.4.0">${label}</ltfslabel>`,
      FILEMARK,
    ].forEach(put);
    for (const part of parts) (typeof part === "function" ? putIndex : put)(part);
    closeSync(fd);
    return path;
  });
}

/** A consistent volume whose data partition has these records from block 4 on. */
export const writeConsistent = (folder, records, contents, blockSize) =>
  writeVolume(
    folder,
    [[index(1, contents, { previous: records.length + 5 })], [...records, index(1, contents)]],
    blockSize,
  );
