#!/usr/bin/env node
// Runs the bundled command with the bytecode that the build made for it. V8 ignores another version's, and compiles.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { Script } from "node:vm";

type Require = (id: string) => unknown;
type Chunk = (exports: object, require: Require, filename: string) => void;

const requirePackage = createRequire(import.meta.filename);
const loaded = new Map<string, object>();

const load: Require = (id) => {
  if (!id.startsWith("./")) return requirePackage(id) as unknown;
  const known = loaded.get(id);
  if (known) return known;
  const filename = `${import.meta.dirname}/${id}`;
  const exports = {};
  loaded.set(id, exports);
  const script = new Script(readFileSync(filename, "utf8"), {
    filename,
    cachedData: readFileSync(`${filename}.cache`),
  });
  (script.runInThisContext() as Chunk)(exports, load, filename);
  return exports;
};

load("./main.chunk");
