import { invalidArgument, requireOneOf, shown } from "../scsi/errors.js";
import type { WorkOptions } from "./options.js";

/** A `typeof`, or the values allowed. */
type Rule = "boolean" | "function" | "number" | "object" | "string" | readonly (string | number)[];

/** One rule for each option but those that every call takes. The compiler sees to it that none is left out. */
export type Rules<Options> = Record<Exclude<keyof Options, keyof WorkOptions>, Rule>;

const COMMON: Record<keyof WorkOptions, Rule> = { signal: "object", timeoutMs: "number", onProgress: "function" };

/** An option that is silently ignored could be the one that said where to write, or to verify it. */
export function checkOptions<Options extends object>(options: Options, own: Rules<NoInfer<Options>>): Options {
  if (typeof options !== "object" || (options as unknown) === null)
    throw invalidArgument(`options are given as an object, not as ${shown(options)}`);
  const rules = new Map<string, Rule>(Object.entries({ ...own, ...COMMON }));
  for (const [name, value] of Object.entries(options) as [string, unknown][]) {
    if (value === undefined) continue;
    const rule = rules.get(name);
    if (rule === undefined)
      throw invalidArgument(`this call has no option "${name}"; it has ${[...rules.keys()].join(", ")}`);
    if (typeof rule !== "string") requireOneOf(name, value, rule);
    else if (typeof value !== rule) throw invalidArgument(`${name} must be of type ${rule}, not ${shown(value)}`);
  }
  return options;
}
