import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const minutes = (count) => count * 60_000;

// Node runs the built modules itself, which is much quicker than through vitest's loader.
const server = { deps: { external: [/\/dist\//] } };

// These drive the built package and real devices, one test at a time.
const onDevices = {
  fileParallelism: false,
  isolate: false,
  testTimeout: minutes(10),
  hookTimeout: minutes(10),
  server,
};

// A test that imports from src gets the built module, so that there is one copy of each class.
const resolve = { alias: [{ find: /^(?:\.\.\/)+src\//, replacement: `${path("dist")}/` }] };
const fromSource = { alias: [{ find: /^scsi-bridge(\/\w+)?$/, replacement: `${path("src")}$1/index.ts` }] };

// The example is a project of its own, which would have the package installed.
const asInstalled = { alias: [{ find: /^scsi-bridge(\/\w+)?$/, replacement: `${path("dist")}$1/index.js` }] };

const hostFiles = readdirSync(path("test"), { recursive: true })
  .filter((name) => name.endsWith(".test.ts") && !/^(lab|package|judges|sweep|contract\/hardware)\b/.test(name))
  .map((name) => `test/${name}`);

/** A file that starts a program, or changes what all of a process shares, needs the build and a process of its own. */
const NEEDS_OWN_PROCESS =
  /\b(cli|cliJson|startCli|served|istgt|spawn|spawnSync|output)\(|execPath|dist\/|"sim:|process\.env\.\w+ =|vi\.(mock|stub)/;
const inProcess = hostFiles.filter((file) => !NEEDS_OWN_PROCESS.test(readFileSync(path(file), "utf8")));

export default defineConfig({
  test: {
    // The default is one less than the processors. Many tests wait for a timer, which would leave a small machine idle.
    maxWorkers: availableParallelism() + 1,
    projects: [
      { resolve: fromSource, test: { name: "unit", include: inProcess, isolate: false, testTimeout: minutes(2) } },
      { resolve, test: { name: "host", include: hostFiles, testTimeout: minutes(2), server } },
      {
        resolve: asInstalled,
        test: { name: "example", include: ["examples/rotation/*.test.ts"], testTimeout: minutes(10), server },
      },
      { resolve, test: { name: "sweep", include: ["test/sweep/*.test.ts"], testTimeout: minutes(5), server } },
      { test: { name: "judges", include: ["test/judges/*.test.ts"], testTimeout: minutes(5) } },
      { test: { name: "lab", include: ["test/lab/*.test.ts"], setupFiles: ["test/lab/setup.js"], ...onDevices } },
      { test: { name: "hardware", include: ["test/contract/hardware.test.ts"], ...onDevices } },
      {
        test: {
          name: "package",
          include: ["test/package/*.test.ts"],
          testTimeout: minutes(10),
          hookTimeout: minutes(10),
        },
      },
    ],
  },
});
