// Joins the command into a few CommonJS files. Loading its modules one by one takes longer than starting Node.
import { chmodSync } from "node:fs";
import { build } from "rolldown";

await build({
  input: { "scsi-bridge": "./dist/cli/main.js" },
  platform: "node",
  external: /^[^./]/,
  output: {
    dir: "dist/bin",
    cleanDir: true,
    format: "cjs",
    entryFileNames: "[name].cjs",
    chunkFileNames: "[name].cjs",
    dynamicImportInCjs: false,
    comments: false,
  },
});
chmodSync("dist/bin/scsi-bridge.cjs", 0o755);
