// Every expected value here is what the reference LTFS showed for a volume that it wrote.
import { execFileSync } from "node:child_process";
import { lstatSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { openLtfs } from "scsi-bridge/ltfs";
import { expect, onTestFinished, test } from "vitest";
import { simulated } from "../support/devices.js";
import { imagesOf, listedTree, listingOf, sha256, treeOf } from "../support/ltfs.js";
import { cli, cliJson, scratch } from "../support/processes.js";

async function volumeOf(name, options, more) {
  const drive = await simulated({ type: "tape", images: imagesOf(name), writeProtected: true, ...more });
  return { ...drive, volume: await openLtfs(drive.device, options) };
}

function folder() {
  const path = scratch();
  onTestFinished(() => void execFileSync("chmod", ["-R", "u+w", path]));
  return path;
}

const byPath = (a, b) => (a.path < b.path ? -1 : 1);
const asListed = ({ path, type, size, mtime, target, attributes }) => ({
  ...{ path, type, size, mtime, target },
  xattrsHex:
    attributes &&
    Object.fromEntries(Object.entries(attributes).map(([key, value]) => [`user.${key}`, value.toString("hex")])),
});

const CASES = [
  ...["basic", "extents", "generations", "stale"].map((name) => [name, name]),
  ...[2, 3, 4].map((generation) => [`generations.gen${generation}`, "generations", generation]),
];

test.for(CASES)(
  "%s is listed, streamed and extracted as the reference shows it",
  async ([listing, name, generation]) => {
    const { volume, sent } = await volumeOf(name, { generation });
    const { volumeName, volumeUUID, entries } = listingOf(listing);
    expect(volume).toMatchObject({ name: volumeName, uuid: volumeUUID, consistent: name !== "stale", outdated: false });
    const listed = entries.map(({ path, type, size, mtime, target, xattrsHex }) => ({
      path,
      type,
      size,
      mtime,
      target,
      xattrsHex,
    }));
    expect([...volume.entries()].map(asListed).sort(byPath)).toEqual(listed.sort(byPath));
    const output = folder();
    expect(await volume.extract(output)).toMatchObject({ complete: true, failures: [] });
    expect(treeOf(output)).toEqual(listedTree(listing));
    for (const { path, type, mtime, readonly = false, sha256: expected } of entries) {
      const { mtimeNs, mode } = lstatSync(join(output, path), { bigint: true });
      const nanoseconds = BigInt(Date.parse(`${mtime.slice(0, 19)}Z`)) * 10n ** 6n + BigInt(mtime.slice(20, 29));
      expect(Math.abs(Number(mtimeNs - nanoseconds)), path).toBeLessThan(1000);
      if (type !== "file") continue;
      expect(sha256(await buffer(volume.createReadStream(path))), path).toBe(expected);
      if (!generation) expect((mode & 0o222n) === 0n, path).toBe(readonly);
    }
    // WRITE, WRITE FILEMARKS, ERASE, FORMAT MEDIUM and WRITE ATTRIBUTE
    expect(sent.filter(({ opcode }) => [0x0a, 0x10, 0x19, 0x04, 0x8d].includes(opcode))).toEqual([]);
  },
);

test("extraction passes over each partition once, keeps holes, and a second run reads only what is missing", async () => {
  const { volume, sent, withOpcode } = await volumeOf("extents");
  const output = folder();
  sent.length = 0;
  const progress = [];
  const first = await volume.extract(output, { onProgress: (each) => progress.push(each) });
  const places = withOpcode(0x2b, 0x92)
    .map(({ cdb }) => Buffer.from(cdb.replaceAll(" ", ""), "hex"))
    .map((cdb) => (cdb[0] === 0x2b ? 1000 * cdb[8] + cdb.readUInt32BE(3) : 1000 * cdb[3] + cdb.readUInt32BE(8)));
  expect(places.length).toBeGreaterThan(2);
  expect(places).toEqual([...new Set(places)].sort((a, b) => a - b));
  expect(progress.at(-1).done).toBe(progress.at(-1).total);
  const hole = [...volume.entries()].find(({ size, extents }) => size > 0 && extents.length === 0);
  expect(lstatSync(join(output, hole.path)).blocks).toBe(0);
  rmSync(join(output, "small.idx"));
  sent.length = 0;
  expect(await volume.extract(output)).toMatchObject({ complete: true, files: 1, skipped: first.files - 1 });
  expect(withOpcode(0x08).length).toBeLessThan(3);
});

test("a stale volume gives its newest true index, says so, and gives the records that the reference's repair saves", async () => {
  const { volume } = await volumeOf("stale");
  expect(volume).toMatchObject({ generation: 4, location: "b20" });
  expect(volume.notes).toContain("partition b has 3 blocks after its last index");
  expect((await volume.generations()).map(({ generation }) => generation)).not.toContain(99);
  const output = folder();
  expect(await volume.extract(output, { orphans: true })).toMatchObject({ complete: true, orphans: 3 });
  expect(treeOf(output)).toEqual(listedTree("stale.full-recovery"));
});

test.for([[[2]], [[5]], [[7]], [[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]]])(
  "with blocks %j of the index partition unreadable, the data partition's index is used",
  async ([unreadableRecords]) => {
    const { volume } = await volumeOf("basic", {}, { unreadableRecords });
    expect(volume).toMatchObject({ generation: 2, consistent: false });
    const output = folder();
    await volume.extract(output);
    expect(treeOf(output)).toEqual(listedTree("basic"));
  },
);

test("the command lists, copies and extracts from a pair of images, and tape scan points to it", async () => {
  const address = `sim:${imagesOf("generations")[0]}`;
  const { json } = await cliJson(["ltfs", address, "list"]);
  expect(json.entries.map(({ path }) => path).sort()).toEqual(Object.keys(listedTree("generations")).sort());
  expect(await cli(["ltfs", address, "cat", "deleted.txt"])).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining('generation 5 of the volume has no "deleted.txt"'),
  });
  const deleted = listedTree("generations.gen3")["deleted.txt"];
  expect(sha256((await cli(["ltfs", address, "cat", "deleted.txt", "--generation", 3])).data)).toBe(deleted);
  const output = folder();
  expect((await cli(["ltfs", address, "extract", "deleted.txt", "--generation", 3, "--output", output])).code).toBe(0);
  expect(sha256(readFileSync(join(output, "deleted.txt")))).toBe(deleted);
  expect((await cliJson(["ltfs", address, "generations"])).json.generations.map(({ location }) => location)).toEqual([
    "a5",
    "b23",
    "b19",
    "b16",
    "b12",
    "b5",
  ]);
  expect((await cli(["tape", address, "scan"])).stderr).toContain(`scsi-bridge ltfs ${address} list`);
});
