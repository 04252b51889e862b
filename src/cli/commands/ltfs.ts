import type { Command } from "commander";
import { existsSync } from "node:fs";
import { throwIfAborted } from "../../base/abort.js";
import { invalidArgument } from "../../base/errors.js";
import { counted, printable, table } from "../../base/text.js";
import type { Tape } from "../../devices/tape/tape.js";
import type { LtfsEntry, LtfsVolume } from "../../ltfs/index.js";
import type { Context, Output } from "../context.js";
import { Exit } from "../exit-codes.js";
import { toJson } from "../format.js";
import { numberOption } from "../numbers.js";
import { copyOut } from "../outputs/copy-out.js";
import { writeStdout } from "../outputs/destination.js";
import { withVerbs, type Verbs } from "../verbs.js";

interface Options {
  generation?: number;
  output?: string;
  overwrite?: boolean;
  orphans?: boolean;
}

const LINES_IN_A_WRITE = 1000;

/** A name must not be able to pass for a line of its own. */
const oneLine = (text: string) => printable(text).replaceAll("\n", "\\x0A").replaceAll("\t", "\\x09");

/** An image holds one partition. `read-image --all-partitions` puts the other beside it, as NAME.p1.tap. */
async function openTape(context: Context, address: string): Promise<Tape> {
  const [, stem, ending] = /^sim:(.+?)(?:\.p0)?(\.\w+(?:\.gz)?)$/s.exec(address) ?? [];
  const images = [address.slice("sim:".length), `${stem}.p1${ending}`];
  if (stem === undefined || !images.every((image) => existsSync(image))) return context.open(address, "tape");
  const { createRig } = await import("../../simulator/create.js");
  const transport = createRig({
    devices: { tape: { type: "tape", images, writeProtected: true, maxTransferBytes: 2 ** 24 } },
  })
    .device()
    .transport();
  return context.open(address, "tape", { ...transport, address });
}

async function openVolume(tape: Tape, { generation }: Options, context: Context): Promise<LtfsVolume> {
  const volume = await (await import("../../ltfs/index.js")).openLtfs(tape, { ...context.work, generation });
  for (const note of volume.notes) context.note(note);
  return volume;
}

function lineOf({ type, readOnly, size, mtime, path, target, problem }: LtfsEntry): string {
  const kind = { file: "-", directory: "d", symlink: "l" }[type] + (readOnly ? "r-" : "rw");
  const time = (mtime?.slice(0, 19).replace("T", " ") ?? "-").padEnd(19);
  const name = `${path}${type === "directory" ? "/" : ""}${target === undefined ? "" : ` -> ${target}`}`;
  return `${kind} ${String(size ?? "-").padStart(14)}  ${time}  ${oneLine(name)}${problem ? `  (${problem})` : ""}`;
}

/** A million entries are printed as they come, since they would not fit in one string. */
async function list(tape: Tape, paths: string[], options: Options, context: Context): Promise<Output> {
  const volume = await openVolume(tape, options, context);
  const entries = volume.entries(paths.length > 0 ? paths : undefined);
  const { json } = context.options;
  // A path that is not there shows at the first entry, before anything has been printed.
  let next = entries.next();
  context.hideProgress();
  const about = { device: tape.address, backend: tape.backend, verb: "list", ...volume };
  let text = json
    ? `${toJson(about).slice(0, -2)},\n  "entries": [`
    : `${oneLine(`volume "${volume.name}", generation ${volume.generation} of ${volume.updated ?? "an unknown time"}, from the index at ${volume.location}`)}\n`;
  for (let count = 1; !next.done; count++, next = entries.next()) {
    text += json ? `${count > 1 ? "," : ""}\n    ${toJson(next.value, 0)}` : `${lineOf(next.value)}\n`;
    if (count % LINES_IN_A_WRITE !== 0) continue;
    await writeStdout(text);
    throwIfAborted(context.work.signal);
    text = "";
  }
  await writeStdout(json ? `${text}\n  ]\n}\n` : text);
  return { json: {}, isPrinted: true, exitCode: volume.outdated ? Exit.Negative : Exit.Success };
}

async function extract(tape: Tape, paths: string[], options: Options, context: Context): Promise<Output> {
  const { output, overwrite, orphans } = options;
  if (output === undefined) throw invalidArgument("name the folder to extract to with --output");
  const volume = await openVolume(tape, options, context);
  const result = await volume.extract(output, {
    ...context.work,
    overwrite,
    orphans,
    paths: paths.length > 0 ? paths : undefined,
  });
  for (const note of result.notes) context.note(oneLine(note));
  const failures = result.failures.map(({ path, reason, keptAs }) =>
    oneLine(`NOT EXTRACTED  ${path}: ${reason}${keptAs === undefined ? "" : `; the rest is in ${keptAs}`}`),
  );
  const counts = [
    `${counted(result.files, "file")} extracted from generation ${volume.generation} (${counted(result.bytes, "byte")})`,
    result.skipped > 0 && `${result.skipped} already there`,
    result.orphans !== undefined && `${counted(result.orphans, "record")} that no index names`,
    failures.length > 0 && `${failures.length} failed`,
  ];
  return {
    json: { ...volume, ...result, notes: [...volume.notes, ...result.notes] },
    text: [...failures, counts.filter(Boolean).join(", ")].join("\n"),
    exitCode: result.complete && !volume.outdated ? Exit.Success : Exit.Negative,
  };
}

const verbs: Verbs<Tape, Options> = {
  list: { usage: "[PATH]...", help: "the volume's files", options: ["generation"], run: list },
  extract: {
    usage: "[PATH]...",
    help: "copy all files, or these, into the folder given by --output",
    options: ["generation", "output", "overwrite", "orphans"],
    run: extract,
  },
  cat: {
    usage: "PATH",
    help: "copy one file to stdout",
    options: ["generation"],
    async run(tape, [path = ""], options, context) {
      if (context.options.json)
        throw invalidArgument('with --json, stdout is taken; use "extract PATH --output FOLDER"');
      const volume = await openVolume(tape, options, context);
      if (process.stdout.isTTY) throw invalidArgument('redirect the data, or use "extract PATH --output FOLDER"');
      const stream = volume.createReadStream(path, context.work);
      await copyOut(() => stream, undefined, context);
      return { json: {}, text: "", exitCode: volume.outdated ? Exit.Negative : Exit.Success };
    },
  },
  generations: {
    help: "the indexes on the tape, for --generation",
    async run(tape, _args, options, context) {
      const generations = await (await openVolume(tape, options, context)).generations(context.work);
      const rows = generations.map((each) => [
        each.generation ?? "?",
        each.location,
        oneLine(each.updated ?? "-"),
        each.refusal ?? "",
      ]);
      return { json: { generations }, text: table([["generation", "index", "written"], ...rows]) };
    },
  },
};

export function addLtfsCommand(program: Command): void {
  const command = program
    .command("ltfs")
    .description("read an LTFS volume without mounting it; nothing is written to the tape")
    .option(
      "--generation <number>",
      "use this earlier index, which may have files that were deleted later",
      numberOption("--generation"),
    )
    .option("--output <folder>", "extract: where the files go")
    .option("--overwrite", "extract: replace other files that have the same names")
    .option("--orphans", "extract: also save the records that no index names");
  withVerbs(command, verbs, openTape);
}
