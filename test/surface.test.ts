// What is in api/ is promised to users. A difference here is either a break, or an addition to accept with `npm run api:update`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Extractor, ExtractorConfig } from "@microsoft/api-extractor";
import { expect, test } from "vitest";
import { cli, ROOT, scratch } from "./support/processes.js";

const packageJsonFullPath = join(ROOT, "package.json");
const entryPoints = Object.entries(JSON.parse(readFileSync(packageJsonFullPath, "utf8")).exports)
  .filter(([, { types }]) => types)
  .map(([path, { types }]) => [path.slice(2) || "index", types]);

test.for(entryPoints)("the types of %s", async ([name, types]) => {
  const folder = scratch();
  const quiet = { default: { logLevel: "none" } };
  const configObject = {
    projectFolder: ROOT,
    mainEntryPointFilePath: join(ROOT, types),
    compiler: {
      overrideTsconfig: {
        extends: "./tsconfig.json",
        compilerOptions: { rootDir: "." },
        include: [types],
        exclude: [],
      },
    },
    apiReport: {
      enabled: true,
      reportFileName: name,
      reportFolder: folder,
      reportTempFolder: folder,
      // The device classes that netware, testing and ltfs refer to are in index's snapshot.
      includeForgottenExports: !["netware", "testing", "ltfs"].includes(name),
    },
    newlineKind: "lf",
    messages: {
      extractorMessageReporting: quiet,
      tsdocMessageReporting: quiet,
      compilerMessageReporting: { default: { logLevel: "error" } },
    },
  };
  const errors = [];
  const messageCallback = (message) => {
    if (message.logLevel === "error") errors.push(message.formatMessageWithLocation(ROOT));
    message.handled = true;
  };
  Extractor.invoke(ExtractorConfig.prepare({ configObject, packageJsonFullPath }), {
    localBuild: true,
    messageCallback,
  });
  expect(errors).toEqual([]);
  const report = readFileSync(join(folder, `${name}.api.md`), "utf8");
  const declarations = /```ts\n+([^]*)```/.exec(report)[1].replace(/^ *\/\/.*\n/gm, "");
  // The report writes `export class` also for a class of which only the type is exported.
  const values = Object.keys(await import(join(ROOT, types.replace(".d.ts", ".js")))).sort();
  await expect(
    `${declarations.trimEnd()}\n\n// At run time:\n${values.map((value) => `// ${value}\n`).join("")}`,
  ).toMatchFileSnapshot(join(ROOT, `api/${name}.txt`));
});

test("the command's arguments and flags", async () => {
  const top = (await cli("--help")).stdout;
  const commands = [.../\nCommands:\n([^]*?)\n\n/.exec(top)[1].matchAll(/^ {2}(?!help)(\w+)/gm)].map(
    ([, name]) => name,
  );
  const helps = await Promise.all(commands.map((name) => cli([name, "--help"])));
  const own = helps.map(({ stdout }) => stdout.replace(/\nGlobal Options:\n[^]*?\n(\n|$)/, "\n"));
  await expect([top, ...own].join("\n")).toMatchFileSnapshot(join(ROOT, "api/command.txt"));
});
