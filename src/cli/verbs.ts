import type { Command } from "commander";
import { invalidArgument } from "../base/errors.js";
import { table } from "../base/text.js";
import type { Context, Output } from "./context.js";
import { run } from "./run.js";
import { addVerbHelp, findVerb, verbAskedAbout } from "./verb-help.js";

export interface Verb<Device, Options> {
  /** Such as `SLOT [DRIVE]`. It also says how many arguments there must and may be; `LBA...` is one or more, and `[-- COMMAND]` is a program to run. */
  readonly usage?: string;
  readonly help: string;
  readonly aliases?: readonly string[];
  /** The command's own options that mean something to this verb. */
  readonly options?: readonly (keyof Options)[];
  /** Without output, the verb prints nothing, as mt does. */
  run(device: Device, args: string[], options: Options, context: Context): Promise<Output | void>;
}

export type Verbs<Device, Options> = Record<string, Verb<Device, Options>>;

/** Commander does not say which arguments came after `--`. */
const wordsAfterDashes = () => (process.argv.includes("--") ? process.argv.length - process.argv.indexOf("--") - 1 : 0);

function choose<Device, Options>(
  command: Command,
  verbs: Verbs<Device, Options>,
  word: string,
  args: string[],
): [string, Verb<Device, Options>] {
  const chosen = findVerb(verbs, word);
  if (!chosen)
    throw invalidArgument(`"${word}" is not a ${command.name()} verb; they are ${Object.keys(verbs).join(", ")}`);
  const [name, { usage = "", options = [] }] = chosen;
  const takesCommand = usage.startsWith("[-- ");
  const words = takesCommand ? [] : usage.split(" ").filter(Boolean);
  const most = takesCommand ? wordsAfterDashes() : usage.endsWith("...") ? Infinity : words.length;
  if (args.length > most || args.length < words.filter((each) => !each.startsWith("[")).length) {
    throw invalidArgument(`usage: scsi-bridge ${command.name()} DEVICE ${name} ${usage}`.trimEnd());
  }
  if (takesCommand && process.argv.at(-1) === "--" && args.length === 0)
    throw invalidArgument("name a command after --");
  // An option that is silently ignored could be the one that was meant to limit the damage.
  const stray = command.options.find(
    (option) =>
      command.getOptionValueSource(option.attributeName()) === "cli" &&
      !options.includes(option.attributeName() as keyof Options),
  );
  if (stray) throw invalidArgument(`${stray.long} does not apply to ${name}`);
  return chosen;
}

/** Completes a command of the form `NAME DEVICE VERB [ARGS]`. */
export function withVerbs<Device, Options extends object>(
  command: Command,
  verbs: Verbs<Device, Options>,
  open: (context: Context, address: string, options: Options) => Promise<Device>,
): void {
  const rows = Object.entries(verbs).map(([name, { usage = "", aliases = [], help }]) => [
    `  ${[name, ...aliases].join(", ")} ${usage}`,
    help,
  ]);
  addVerbHelp(command, verbs);
  command
    .argument("<device>", "its address")
    .argument("<verb>", "one of those below")
    .argument("[args...]", "the verb's own")
    .addHelpText("after", () => (verbAskedAbout(command, verbs) ? "" : `\nVerbs:\n${table(rows)}`))
    .action((address: string, word: string, args: string[], options: Options) =>
      run(command, async (context) => {
        const [name, verb] = choose(command, verbs, word, args);
        const output = await verb.run(await open(context, address, options), args, options, context);
        return { ...(output ?? { text: "" }), json: { verb: name, ...output?.json } };
      }),
    );
}
