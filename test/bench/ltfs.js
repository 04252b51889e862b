import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { directory, extent, file, index, writeVolume } from "../support/ltfs.js";
import { CLI } from "./measure.js";

const FILES_IN_A_DIRECTORY = 1000;
const PRINT_PEAK = "data:text/javascript,process.on('exit',()=>console.error('peak',process.resourceUsage().maxRSS))";

function* contents(files) {
  const fileAt = (number) => file(`camera-a-take-${number}.dpx`, 5, extent(4, 5), `<fileuid>${number + 2}</fileuid>`);
  for (let first = 0; first < files; first += FILES_IN_A_DIRECTORY)
    yield directory(
      `reel-${first}`,
      ...Array.from({ length: FILES_IN_A_DIRECTORY }, (_, offset) => fileAt(first + offset)),
    );
}

function list(files) {
  const folder = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
  try {
    const [image] = writeVolume(
      folder,
      [[index(2, contents(files), { previous: 6 })], ["hello", index(1, [])]],
      2 ** 19,
    );
    const start = performance.now();
    const { stdout, stderr } = spawnSync(
      process.execPath,
      ["--import", PRINT_PEAK, CLI, "ltfs", `sim:${image}`, "list"],
      { maxBuffer: 2 ** 28, encoding: "utf8" },
    );
    const seconds = (performance.now() - start) / 1000;
    if (stdout.match(/\.dpx\n/g)?.length !== files) throw new Error(`the listing is not whole: ${stderr}`);
    return { seconds, mebibytes: Number(/peak (\d+)/.exec(stderr)[1]) / 1024 };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function* ltfsIndex() {
  const [small, large] = [100_000, 1_000_000].map(list);
  const both = { work: "ltfs list of 1,000,000 files", peer: "of 100,000" };
  yield { ...both, ours: large.seconds, theirs: small.seconds, unit: "s" };
  yield { ...both, ours: large.mebibytes, theirs: small.mebibytes, unit: "MiB" };
}
