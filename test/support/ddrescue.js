import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Has ddrescue copy `data`, failing at the bad blocks, to the image and map named `name` in the directory. */
export function ddrescue(directory, name, data, bad, flags = []) {
  const [source, damage, log, image, map] = ["source", "damage", "log", `${name}.img`, `${name}.map`].map((file) =>
    join(directory, file),
  );
  const lines = ["0 + 1"];
  let from = 0;
  for (const lba of [...bad, data.length / 512]) {
    if (lba > from) lines.push(`${from * 512} ${(lba - from) * 512} +`);
    if (lba * 512 < data.length) lines.push(`${lba * 512} 512 -`);
    from = lba + 1;
  }
  writeFileSync(source, data);
  writeFileSync(damage, `${lines.join("\n")}\n`);
  execFileSync("ddrescue", ["-q", `--test-mode=${damage}`, `--log-reads=${log}`, ...flags, source, image, map]);
  // The columns are the position, the size, the bytes copied and the bytes that failed.
  const reads = readFileSync(log, "utf8").match(/^0x.*/gm) ?? [];
  return { image, map, failed: reads.filter((line) => Number(line.split(/\s+/)[3]) > 0).length };
}
