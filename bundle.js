// Joins the command into a few chunks, and compiles them for src/cli/launch.ts. Loading and compiling its modules one
// by one takes several times as long as starting Node.
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build } from "rolldown";

const { output } = await build({
  input: "./dist/cli/main.js",
  platform: "node",
  external: /^(?!commander$)[^./]/,
  output: {
    dir: "dist/bin",
    cleanDir: true,
    format: "cjs",
    entryFileNames: "[name].chunk",
    chunkFileNames: "[name].chunk",
    dynamicImportInCjs: false,
    comments: false,
    postBanner: '(function (exports, require, __filename) { "use strict";',
    postFooter: "})",
  },
});
writeFileSync("dist/bin/commander.LICENSE", readFileSync("node_modules/commander/LICENSE"));

for (const { fileName, code } of output) {
  // Every function is compiled, and the flag put back, since V8 takes a cache only from a run with its own flags.
  setFlagsFromString("--no-lazy");
  const script = new Script(code, { filename: fileName });
  setFlagsFromString("--lazy");
  writeFileSync(`dist/bin/${fileName}.cache`, script.createCachedData());
}

const launcher = "dist/bin/scsi-bridge.cjs";
await build({ input: "./dist/cli/launch.js", platform: "node", output: { file: launcher, format: "cjs" } });
chmodSync(launcher, 0o755);
