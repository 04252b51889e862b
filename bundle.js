// Joins the command's modules into a few files of plain JavaScript, which start in half the time.
import { chmodSync, copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { build } from "rolldown";

await build({
  input: "./dist/cli/main.js",
  platform: "node",
  external: /^(?!commander$)[^./]/,
  output: {
    dir: "dist/bin",
    cleanDir: true,
    format: "cjs",
    entryFileNames: "scsi-bridge.cjs",
    chunkFileNames: "[name].cjs",
  },
});
copyFileSync("node_modules/commander/LICENSE", "dist/bin/commander.LICENSE");
chmodSync("dist/bin/scsi-bridge.cjs", 0o755);

// The library as CommonJS, for a `require` that cannot load ES modules, such as Jest's. Node's own gets the ES modules.
const entries = ["index", "netware/index", "simulator/index", "scsi/index", "testing/index", "ltfs/index"];
await build({
  input: Object.fromEntries(entries.map((name) => [name, `./dist/${name}.js`])),
  platform: "node",
  external: /^[^./]/,
  output: {
    dir: "dist/cjs",
    cleanDir: true,
    format: "cjs",
    strict: true,
    entryFileNames: "[name].cjs",
    chunkFileNames: "[name].cjs",
  },
});
for (const file of readdirSync("dist", { recursive: true }).filter((name) => /^(?!cli\/).*\.d\.ts$/.test(name))) {
  const copy = `dist/cjs/${file.replace(/ts$/, "cts")}`;
  mkdirSync(dirname(copy), { recursive: true });
  writeFileSync(copy, readFileSync(`dist/${file}`, "utf8").replace(/("\.[^"]*)\.js"/g, '$1.cjs"'));
}
