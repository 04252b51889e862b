import { invalidArgument, requireOneOf, shown } from "./errors.js";

/** A `typeof`, `signal`, the values allowed, or `unchecked` for a value that the call checks itself. */
export type Rule =
  "boolean" | "function" | "number" | "object" | "string" | "signal" | "unchecked" | readonly (string | number)[];

/** By its shape, since a test environment or a polyfill has its own class. `null` is no signal, as for `fetch`. */
function requireSignal(name: string, value: unknown): void {
  const signal = value as Partial<AbortSignal> | null;
  if (signal === null || (typeof signal.aborted === "boolean" && typeof signal.addEventListener === "function")) return;
  throw invalidArgument(
    `${name} must be an AbortSignal, such as the \`signal\` of an AbortController, not ${shown(value)}`,
  );
}

/**
 * Rejects an option that has no rule, or that breaks its rule. An option that is silently ignored could be the one
 * that said where to write. The compiler requires a rule for each option of the type.
 */
export function requireKnownOptions<Options extends object>(
  options: Options,
  rules: Record<keyof NoInfer<Options>, Rule>,
  common: Record<string, Rule> = {},
): Options {
  if (typeof options !== "object" || (options as unknown) === null)
    throw invalidArgument(`options are given as an object, not as ${shown(options)}`);
  if ("then" in options || options instanceof Map)
    throw invalidArgument(`options are given as a plain object, not as a ${"then" in options ? "promise" : "Map"}`);
  for (const name in options) {
    const value: unknown = options[name];
    if (value === undefined) continue;
    const rule: Rule | undefined = Object.hasOwn(rules, name)
      ? rules[name]
      : Object.hasOwn(common, name)
        ? common[name]
        : undefined;
    if (rule === undefined)
      throw invalidArgument(
        `this call has no option "${name}"; it has ${Object.keys({ ...rules, ...common }).join(", ")}`,
      );
    if (typeof rule !== "string") requireOneOf(name, value, rule);
    else if (rule === "signal") requireSignal(name, value);
    else if (rule !== "unchecked" && typeof value !== rule)
      throw invalidArgument(`${name} must be of type ${rule}, not ${shown(value)}`);
  }
  return options;
}
