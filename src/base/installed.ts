// A bundler copies this code out of its package. What is loaded only when it is needed stays behind: the addon, and some
// dependencies.
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { ScsiError } from "./errors.js";

/** esbuild leaves `import.meta` empty in a CommonJS bundle. */
const thisFile = () => (import.meta as Partial<ImportMeta>).url ?? __filename;

export const BUNDLED = {
  why: "this program is bundled, and no installed scsi-bridge can be found from its file",
  remedy:
    "Install the package beside the bundle, and leave it out with esbuild's --external:scsi-bridge or rolldown's --external scsi-bridge",
};

/** The directory of the installed package, or undefined if this code has been bundled and moved away from it. */
export function packageRoot(): string | undefined {
  try {
    return dirname(createRequire(thisFile()).resolve("scsi-bridge/package.json"));
  } catch {
    return undefined;
  }
}

/** Loads a dependency of the package, which a bundled program need not have among its own. */
export function requireDependency(name: string): unknown {
  const root = packageRoot();
  const require = createRequire(root === undefined ? thisFile() : `${root}/`);
  try {
    return require(name);
  } catch (cause) {
    if (root !== undefined || (cause as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw cause;
    throw new ScsiError("OS_ERROR", `${name} cannot be loaded: ${BUNDLED.why}. ${BUNDLED.remedy}`, { cause });
  }
}
