import { mkdirSync, readdirSync, readFileSync, symlinkSync, truncateSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { openLtfs } from "scsi-bridge/ltfs";
import { expect, test } from "vitest";
import { simulated } from "../support/devices.js";
import {
  directory,
  extent,
  file,
  imagesOf,
  index,
  link,
  listedTree,
  sha256,
  treeOf,
  UNREADABLE,
  writeConsistent,
  writeVolume,
} from "../support/ltfs.js";
import { cli, scratch } from "../support/processes.js";

const opened = async (images) => openLtfs((await simulated({ type: "tape", images })).device);
const made = (records, ...contents) => opened(writeConsistent(scratch(), records, contents));
const hello = (name) => file(name, 5, extent(4, 5));
const HELLO = sha256("hello");
const FULL = "x".repeat(4096);
const failedPaths = ({ failures }) => failures.map(({ path }) => path);

test("a file with an unreadable record is named, never has its own name, and does not stop the others", async () => {
  const images = writeConsistent(
    scratch(),
    [FULL, UNREADABLE, "end", "hello"],
    [file("torn", 8195, extent(4, 8195)), file("good", 5, extent(7, 5))],
  );
  const output = scratch();
  const { code, stdout } = await cli(["ltfs", `sim:${images[0]}`, "extract", "--output", output]);
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/NOT EXTRACTED +torn: block b5 cannot be read.*torn\.damaged/),
  ]);
  expect(treeOf(output)).toEqual({ good: HELLO, "torn.damaged": sha256(FULL + "\0".repeat(4096) + "end") });
  const volume = await opened(images);
  expect(await volume.extract(output)).toMatchObject({
    complete: false,
    skipped: 1,
    failures: [{ path: "torn", missing: [{ offset: 4096, length: 4096 }] }],
  });
  expect(readdirSync(output).sort()).toEqual(["good", "torn.damaged"]);
  await expect(buffer(volume.createReadStream("torn"))).rejects.toMatchObject({
    sense: { key: 3 },
    completed: { bytes: 4096 },
  });
});

test.for([
  ["a short record", file("f", 6, extent(4, 6)), /has 5 bytes/],
  ["a filemark", file("f", 1, extent(5, 1)), /filemark/],
  ["a block past the end", file("f", 1, extent(900, 1)), /past the end/],
  ["extents that overlap", file("f", 9, extent(4, 5) + extent(4, 5, 4)), /overlap/],
  ["an extent past its length", file("f", 4, extent(4, 5)), /past its length/],
  ["a length that is no number", file("f", "1e3"), /no usable length/],
])("a file with %s fails", async ([, xml, reason]) => {
  const output = scratch();
  const { failures } = await (await made(["hello"], xml, hello("good"))).extract(output);
  expect(failures).toMatchObject([{ path: "f", reason: expect.stringMatching(reason) }]);
  expect(treeOf(output)).toEqual({ good: HELLO });
});

test("a torn last index gives way to the one before, and one that only lacks its filemark is used", async () => {
  const many = Array.from({ length: 30 }, (_, number) => hello(`new${number}`));
  const images = writeVolume(scratch(), [
    [index(1, [hello("old")], { previous: 6 })],
    ["hello", index(1, [hello("old")]), index(2, many, { previous: 6 })],
  ]);
  truncateSync(images[1], statSync(images[1]).size - 4);
  expect(await opened(images)).toMatchObject({ generation: 2, consistent: false });
  const bytes = readFileSync(images[1]);
  truncateSync(images[1], bytes.length - 8 - 2 * Math.ceil(bytes.readUInt32LE(bytes.length - 4) / 2));
  const volume = await opened(images);
  expect(volume).toMatchObject({ generation: 1, consistent: false });
  expect(volume.notes).toContain("the index of generation 2 at b9 is damaged: it breaks off");
});

test.for([
  [{ root: "ltfsincrementalindex", version: "2.5.0" }, "it is an incremental index"],
  [{ version: "3.0.0" }, 'version "3.0.0"'],
])("a later index with %j is said, and the exit status is 1", async ([options, said]) => {
  const old = [hello("old")];
  const images = writeVolume(scratch(), [
    [index(1, old, { previous: 6 })],
    ["hello", index(1, old), index(2, [hello("new")], { previous: 6, ...options })],
  ]);
  const { code, stdout, stderr } = await cli(["ltfs", `sim:${images[0]}`, "list"]);
  expect([code, stdout, stderr]).toEqual([
    1,
    expect.stringMatching(/generation 1[^]*old\n$/),
    expect.stringContaining(said),
  ]);
});

test("unknown elements are said, and entities and deep nesting are refused", async () => {
  expect((await made([], file("f", 0, "", "<encrypted>yes</encrypted>"))).notes).toEqual([
    expect.stringContaining("file/encrypted"),
  ]);
  await expect(made([], file("&secret;"))).rejects.toThrow(/entity/);
  const declaring = index(1, [file("&secret;")], { prologue: '<!DOCTYPE x [<!ENTITY secret "text">]>' });
  await expect(opened(writeVolume(scratch(), [[declaring], [declaring]]))).rejects.toThrow(/no index can be used/);
  const nested = (depth) => (depth === 0 ? "" : directory("d", nested(depth - 1)));
  expect([...(await made([], nested(1000))).entries()]).toHaveLength(1000);
  await expect(made([], nested(1010))).rejects.toThrow(/nested more than 1,000 deep/);
});

test("no name and no link leads out of the folder, and names that collide or are too long are reported", async () => {
  const around = scratch();
  const [outside, output] = [join(around, "outside"), join(around, "output")];
  [outside, output].forEach((path) => mkdirSync(path));
  symlinkSync(outside, join(output, "planted"));
  const long = "n".repeat(256);
  const volume = await made(
    ["hello"],
    directory("..", hello("up")),
    hello("../slash"),
    link("out", outside),
    directory("out", hello("through")),
    directory("planted", hello("through")),
    hello("twice"),
    hello("twice"),
    hello(long),
  );
  const result = await volume.extract(output, { overwrite: true });
  expect(failedPaths(result).sort()).toEqual(["..", "../up", long, "out", "planted", "planted/through", "twice"]);
  expect(treeOf(output)).toEqual({
    ".._slash": HELLO,
    out: "directory",
    "out/through": HELLO,
    planted: `-> ${outside}`,
    twice: HELLO,
  });
  expect([readdirSync(outside), readdirSync(around).sort()]).toEqual([[], ["output", "outside"]]);
});

test("a file that is there is replaced only when asked, and never through a link", async () => {
  const [output, precious] = [scratch(), join(scratch(), "precious")];
  for (const path of [join(output, "a"), precious]) writeFileSync(path, "yours");
  symlinkSync(precious, join(output, "b"));
  const volume = await made(["hello"], hello("a"), hello("b"));
  expect(failedPaths(await volume.extract(output))).toEqual(["a", "b"]);
  expect(readFileSync(join(output, "a"), "utf8")).toBe("yours");
  expect((await volume.extract(output, { overwrite: true })).complete).toBe(true);
  expect([treeOf(output), readFileSync(precious, "utf8")]).toEqual([{ a: HELLO, b: HELLO }, "yours"]);
});

test("a cartridge that is swapped after the volume was opened gives no data", async () => {
  const [first, second] = ["hello", "other"].map((text) => writeConsistent(scratch(), [text], [hello("f")]));
  const { device, operator } = await simulated({ type: "tape", images: first, barcode: "FIRST1L8" });
  const volume = await openLtfs(device);
  operator.remove();
  operator.insert({ images: second, barcode: "OTHER1L8" });
  const output = scratch();
  for (let tries = 0; tries < 2; tries++) await expect(volume.extract(output)).rejects.toThrow(/changed/);
  expect(treeOf(output)).toEqual({});
});

test("a tape that is no volume, and options that are wrong, get errors that say so", async () => {
  const { device } = await simulated({ type: "tape" });
  await expect(openLtfs(device)).rejects.toThrow(/this is no LTFS volume/);
  await expect(openLtfs(device, { generaton: 2 })).rejects.toThrow(/no option "generaton"/);
});

/** A copy of a reference volume, in which `change` may alter the list of each partition's records and filemarks. */
function copyOf(name, change) {
  const folder = scratch();
  const partitions = imagesOf(name).map((image) => {
    const [bytes, blocks] = [readFileSync(image), []];
    for (let at = 0, length; (length = bytes.readUInt32LE(at)) !== 0xffffffff;)
      blocks.push(bytes.subarray(at, (at += length ? 8 + length + (length % 2) : 4)));
    return blocks;
  });
  change(partitions);
  return partitions.map((blocks, number) => {
    writeFileSync(join(folder, `${number}.tap`), Buffer.concat(blocks));
    return join(folder, `${number}.tap`);
  });
}
const BAD_RECORD = Buffer.from("020000803f3f02000080", "hex");
const replaceIn = (block, text, by) => block.write(by, block.indexOf(text));

test.for([
  ["lost a record", ([, data]) => data.splice(9, 1)],
  ["repeated a record", ([, data]) => data.splice(9, 0, data[9])],
  ["lost a record of its index partition", ([blocks]) => blocks.splice(4, 1)],
  [
    "has another volume's data partition, without its label",
    (both) => copyOf("basic", ([, data]) => (both[1] = data.with(2, BAD_RECORD))),
  ],
])("a copy that %s gives no file with wrong bytes", async ([, change]) => {
  const volume = await opened(copyOf("extents", change));
  expect(volume.notes).toContainEqual(expect.stringContaining("another volume's or have moved"));
  const output = scratch();
  expect((await volume.extract(output)).complete).toBe(false);
  expect(listedTree("extents")).toMatchObject(treeOf(output));
});

test.for([
  ["another UUID", (block) => replaceIn(block, "11847034", "2")],
  ["a document type", (block) => replaceIn(block, "<?xml", "<!DOCTYPE x>".padEnd(38))],
])("a last index with %s is named", async ([, change]) => {
  const volume = await opened(copyOf("stale", ([, data]) => change(data[20])));
  expect(volume).toMatchObject({ generation: 3, consistent: false });
  expect(volume.notes).toContainEqual(expect.stringMatching(/tape file at (b|block )20 .*an index/));
});

test("an unreadable earlier index is in the list of generations", async () => {
  const volume = await opened(copyOf("generations", ([, data]) => (data[12] = BAD_RECORD)));
  expect((await volume.generations()).slice(3)).toMatchObject([
    { generation: 3 },
    { location: "b12", refusal: expect.any(String) },
    { generation: 1 },
  ]);
});

test("another tape's orphans are not taken for those that are there", async () => {
  const output = scratch();
  const save = async (images, overwrite) => (await opened(images)).extract(output, { orphans: true, overwrite });
  await save(imagesOf("stale"));
  expect(await save(imagesOf("stale"))).toMatchObject({ complete: true, files: 0 });
  const other = copyOf("stale", ([, data]) => data[22].fill("Z", 4, 4100));
  const path = "_ltfs_lostandfound/partition1_block22_4096bytes";
  expect(failedPaths(await save(other))).toEqual([path]);
  await save(other, true);
  expect(treeOf(output)[path]).toBe(sha256("Z".repeat(4096)));
});
