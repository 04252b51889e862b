// The manual's programs are run, and its links followed.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, run } from "./support/processes.js";

const pages = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)];
const PACKED = ["README.md", "LICENSE", ...JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).files];
const textOf = (page) => readFileSync(join(ROOT, page), "utf8");

/** A block that imports from the package is a whole program. */
const programs = pages.flatMap((page) =>
  [...textOf(page).matchAll(/```js\n([^]*?)```/g)]
    .map(([, code], index) => [`${page}, block ${index + 1}`, code])
    .filter(([, code]) => /from "scsi-bridge/.test(code) && !/open\("\/dev\/(?!.*fallback)/.test(code)),
);

test.for(programs)("%s runs", async ([, code]) => {
  const env = { ...process.env, SCSI_BRIDGE_BACKEND: "simulator" };
  const args = ["--input-type=module", "--disable-warning=SCSI_BRIDGE_FALLBACK"];
  expect(await run(process.execPath, args, { cwd: ROOT, input: code, env })).toMatchObject({
    code: 0,
    stderr: "",
  });
});

test.for(pages)("the links in %s lead somewhere in the package", (page) => {
  const broken = [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(join(ROOT, target)) || !PACKED.includes(target.split("/")[0])) return true;
    const headings = anchor ? [...textOf(target).matchAll(/^#+ (.*)/gm)] : [];
    return (
      anchor &&
      !headings.some(
        ([, title]) =>
          title
            .toLowerCase()
            .replace(/[^\w -]/g, "")
            .replaceAll(" ", "-") === anchor,
      )
    );
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
