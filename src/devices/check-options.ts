import { invalidArgument, requireOneOf, shown } from "../scsi/errors.js";
import type { WorkOptions } from "./options.js";

/** A `typeof`, or the values allowed. */
type Rule = "any" | "boolean" | "function" | "number" | "object" | "string" | readonly (string | number)[];

/** One rule for each option but those that every call takes. The compiler sees to it that none is left out. */
export type Rules<Options> = Record<Exclude<keyof Options, keyof WorkOptions>, Rule>;

const COMMON: Record<keyof WorkOptions, Rule> = { signal: "object", timeoutMs: "number", onProgress: "function" };

const ruleIn = (rules: Record<string, Rule>, name: string) => (Object.hasOwn(rules, name) ? rules[name] : undefined);

/** An option that is silently ignored could be the one that said where to write, or to verify it. */
export function checkOptions<Options extends object>(options: Options, own: Rules<NoInfer<Options>>): Options {
  if (typeof options !== "object" || (options as unknown) === null)
    throw invalidArgument(`options are given as an object, not as ${shown(options)}`);
  for (const name in options) {
    const value: unknown = options[name];
    if (value === undefined) continue;
    const rule = ruleIn(own, name) ?? ruleIn(COMMON, name);
    if (rule === undefined)
      throw invalidArgument(
        `this call has no option "${name}"; it has ${Object.keys({ ...own, ...COMMON }).join(", ")}`,
      );
    if (typeof rule !== "string") requireOneOf(name, value, rule);
    else if (rule !== "any" && typeof value !== rule)
      throw invalidArgument(`${name} must be of type ${rule}, not ${shown(value)}`);
  }
  return options;
}
