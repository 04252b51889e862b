import type * as Jsonc from "jsonc-parser";
import { ScsiError } from "../base/errors.js";
import { requireDependency } from "../base/installed.js";
import { decodeText, readNamedFile } from "../files/text-file.js";
import type { RigDescription } from "./description.js";
import { describeMistake, findRigMistakes, RIG_VERSION, type Mistake } from "./validate.js";

const MAX_FILE_BYTES = 32 * 2 ** 20;
const MAX_MISTAKES_SHOWN = 10;
const MAX_DEPTH = 16;

/** JSON lets a later key replace an earlier one without a word, which here would drop a device. */
function repeatedKey(node: Jsonc.Node): Jsonc.Node | undefined {
  const seen = new Set<unknown>();
  for (const child of node.children ?? []) {
    const key = child.type === "property" ? child.children?.[0] : undefined;
    if (key && (seen.has(key.value) || key.value === "__proto__")) return key;
    if (key) seen.add(key.value);
    const nested = repeatedKey(child);
    if (nested) return nested;
  }
  return undefined;
}

/** JSON, in which comments and trailing commas are allowed. Each mistake is given with its line and column. */
export function parseRig(text: string, file: string): RigDescription {
  const jsonc = requireDependency("jsonc-parser") as typeof Jsonc;
  function at(offset: number, message: string): string {
    const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
    return `${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}: ${message}`;
  }
  function refuse(offset: number, message: string): never {
    throw new ScsiError("INVALID_FILE", at(offset, message));
  }

  if (text.includes("\ufffd")) refuse(text.indexOf("\ufffd"), "this character is not UTF-8; save the file as UTF-8");
  // A first pass stops at the first error, and before nesting can exhaust the parser's stack.
  let depth = 0;
  const enter = (offset: number) => void (++depth > MAX_DEPTH && refuse(offset, "this is nested deeper than any rig"));
  const leave = () => void depth--;
  const onError = (error: Jsonc.ParseErrorCode, offset: number) =>
    refuse(
      offset,
      `not JSON: ${jsonc
        .printParseErrorCode(error)
        .replace(/(?<=.)[A-Z]/g, " $&")
        .toLowerCase()}`,
    );
  jsonc.visit(
    text,
    { onObjectBegin: enter, onArrayBegin: enter, onObjectEnd: leave, onArrayEnd: leave, onError },
    { allowTrailingComma: true },
  );
  const tree = jsonc.parseTree(text, [], { allowTrailingComma: true }) ?? refuse(0, "the file is empty");
  const repeated = repeatedKey(tree);
  if (repeated)
    refuse(repeated.offset, `${JSON.stringify(repeated.value)} is given twice, or is not a name that can be used`);

  const description = structuredClone(jsonc.getNodeValue(tree)) as Partial<RigDescription> | null;
  const version: unknown = description?.version;
  if (version !== RIG_VERSION) {
    const why =
      typeof version === "number" && version > RIG_VERSION
        ? `this rig has version ${version}; upgrade scsi-bridge to read it`
        : `a rig file needs "version": ${RIG_VERSION}`;
    refuse(jsonc.findNodeAtLocation(tree, ["version"])?.offset ?? tree.offset, why);
  }
  const offsetOf = (path: Mistake["path"]): number =>
    jsonc.findNodeAtLocation(tree, path)?.offset ?? offsetOf(path.slice(0, -1));
  const mistakes = findRigMistakes(description).slice(0, MAX_MISTAKES_SHOWN);
  if (mistakes.length > 0)
    throw new ScsiError(
      "INVALID_FILE",
      mistakes.map((mistake) => at(offsetOf(mistake.path), describeMistake(mistake))).join("\n"),
    );
  return description as RigDescription;
}

export const readRigFile = (file: string): RigDescription =>
  parseRig(decodeText(readNamedFile(file, "rig file", MAX_FILE_BYTES)), file);
