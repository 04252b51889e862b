import { requireKnownOptions, type Rule } from "../base/option-rules.js";
import type { WorkOptions } from "./options.js";

/** One rule for each option but those that every call takes. The compiler sees to it that none is left out. */
export type Rules<Options> = Record<Exclude<keyof Options, keyof WorkOptions>, Rule>;

const COMMON: Record<keyof WorkOptions, Rule> = { signal: "object", timeoutMs: "number", onProgress: "function" };

/** Checks the call's own options, and those that every call on a device takes. */
export function checkOptions<Options extends object>(options: Options, own: Rules<NoInfer<Options>>): Options {
  return requireKnownOptions(options, own as Record<keyof Options, Rule>, COMMON);
}
