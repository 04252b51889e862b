import type { Command } from "commander";
import { fstatSync } from "node:fs";
import { invalidArgument } from "../../base/errors.js";
import { printable, withoutSecrets } from "../../base/text.js";
import { refuseStorageDevice } from "../../files/storage-nodes.js";
import { Context, type GlobalOptions } from "../context.js";
import { Exit } from "../exit-codes.js";
import { handleInterrupts } from "../interrupts.js";
import { readerHasLeft } from "../outputs/destination.js";
import { runTool } from "../tool.js";

const TOOLS = {
  mt: {
    description: "mt-st's arguments, output and exit statuses, on any address",
    usage: "[-f DEVICE] OPERATION [COUNT]",
    failed: 2,
    load: async () => (await import("../mt/mt.js")).mt,
  },
  mtx: {
    description: "mtx's arguments, output and exit statuses, on any address",
    usage: "[-f DEVICE] COMMAND...",
    failed: 1,
    load: async () => (await import("../mtx/mtx.js")).mtx,
  },
};

/** Divides the arguments after the word `mt` or `mtx`, since commander would take the tool's options for ours. */
export function splitAtTool(program: Command, words: readonly string[]): [ours: string[], tools: string[]] {
  const takesValue = (word: string) => program.options.some(({ long, required }) => required && long === word);
  let at = 0;
  for (let word; (word = words[at])?.startsWith("-");) at += takesValue(word) ? 2 : 1;
  const end = Object.hasOwn(TOOLS, words[at] ?? "") ? at + 1 : words.length;
  return [words.slice(0, end), words.slice(end)];
}

const writerTo = (stream: NodeJS.WriteStream) => (text: string) => void stream.write(printable(withoutSecrets(text)));

export function addToolCommands(program: Command, words: readonly string[]): void {
  for (const [name, { description, usage, failed, load }] of Object.entries(TOOLS))
    program
      .command(name)
      .description(description)
      .usage(usage)
      .addHelpText("after", `\nGlobal options go before the word ${name}. "scsi-bridge ${name} -h" lists its verbs.`)
      .action(async () => {
        const options = program.opts<GlobalOptions>();
        if (options.json) throw invalidArgument(`--json does not apply to ${name}; use tape or changer`);
        refuseStorageDevice("stdout", { node: fstatSync(1, { bigint: true }) });
        const context = new Context(options, name);
        context.hideProgress();
        handleInterrupts(context);
        let hasReaderLeft = false;
        process.stdout.on("error", (error) => (hasReaderLeft ||= readerHasLeft(error)));
        // SIGPIPE ends the original without a word.
        const err = (text: string) => void (hasReaderLeft || writerTo(process.stderr)(text));
        const run = { context, env: process.env, out: writerTo(process.stdout), err };
        const status = await runTool(await load(), words, run, failed);
        if (status !== 0 && !hasReaderLeft) process.exitCode = context.work.signal.aborted ? Exit.Interrupted : status;
      });
}
