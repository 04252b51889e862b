import type { Command } from "commander";
import { hex } from "../../base/bytes.js";
import { invalidArgument, ScsiError } from "../../base/errors.js";
import { humanBytes, table } from "../../base/text.js";
import type { Tape } from "../../devices/tape/tape.js";
import { isIllegalRequest } from "../../scsi/refusals.js";
import { commonDensityCodes, commonDensityName } from "../../scsi/ssc/density.js";
import type { Context, Output } from "../context.js";
import { outline } from "../format.js";
import { optionalNumber, parseNumber } from "../numbers.js";
import { withVerbs, type Verb, type Verbs } from "../verbs.js";
import { healthResult } from "./health-text.js";
import { addPageOptions, pageVerbs, type PageOptions } from "./page-verbs.js";
import { addDataOptions, dataVerbs, type DataOptions } from "./tape-data.js";
import { addImageOptions, imageVerbs, type ImageOptions } from "./tape-image.js";

type Options = PageOptions & DataOptions & ImageOptions & { check?: boolean };

type Over = Parameters<Tape["space"]>[1];

const countOf = (text: string | undefined) => optionalNumber("COUNT", text) ?? 1;

const EVENTS = {
  filemark: ["FILEMARK", "a filemark"],
  endOfData: ["END_OF_DATA", "the end of data"],
  endOfMedium: ["END_OF_MEDIUM", "the end of the tape"],
  beginningOfMedium: ["BEGINNING_OF_MEDIUM", "the beginning of the tape"],
} as const;

/** To mt, falling short is a failure, and scripts rely on that. */
async function spaceExactly(tape: Tape, count: number, over: Over, { work }: Context): Promise<void> {
  const { event, residue } = await tape.space(count, over, work);
  if (event === undefined) return;
  const passed = residue === undefined ? undefined : Math.abs(count) - residue;
  const [code, met] = EVENTS[event];
  const reason = `met ${met} ${passed === undefined ? "before passing" : `after ${passed} of`} ${Math.abs(count)} ${over}`;
  throw new ScsiError(code, reason, {
    device: tape.address,
    completed: passed === undefined ? undefined : { [over]: passed },
  });
}

const positioning = (verb: Verb<Tape, Options>): Verb<Tape, Options> => ({
  ...verb,
  run(tape, args, options, context) {
    context.positionMatters = true;
    return verb.run(tape, args, options, context);
  },
});

const spacing = (help: string, direction: 1 | -1, over: Over, thenBack = false): Verb<Tape, Options> =>
  positioning({
    usage: "[COUNT]",
    help,
    async run(tape, [text], _options, context) {
      await spaceExactly(tape, direction * countOf(text), over, context);
      if (thenBack) await spaceExactly(tape, -direction, over, context);
    },
  });

const marks = (help: string, setmarks: boolean): Verb<Tape, Options> => ({
  usage: "[COUNT]",
  help,
  async run(tape, [text], _options, context) {
    const result = await tape.writeFilemarks(countOf(text), { ...context.work, setmarks });
    if (result.earlyWarning) context.note("the tape is past early warning");
    return { json: result, text: "" };
  },
});

async function status(tape: Tape, { work }: Context): Promise<Output> {
  const found = await tape.status(work);
  const { ready, sense, blockSize, density, densityName, writeProtected, worm, compression, position } = found;
  const capacity = ready ? await tape.capacity(work) : undefined;
  const place =
    position &&
    [
      ...(["partition", "file", "block"] as const).flatMap((name) =>
        position[name] === undefined ? [] : [`${name} ${position[name]}`],
      ),
      ...(position.atBeginning ? ["at the beginning"] : []),
      ...(position.pastEarlyWarning ? ["past early warning"] : []),
    ].join(", ");
  const text = outline({
    drive: `${tape.identity.vendor} ${tape.identity.product} (${tape.address}, ${tape.backend})`,
    ready: ready || `no: ${sense?.text}`,
    position: place === "" ? "the drive does not say" : place,
    blockSize: blockSize === 0 ? "variable" : blockSize,
    density: density && `${hex(density)}h ${densityName ?? ""}`,
    compression,
    writeProtected,
    worm,
    remaining: capacity && `${humanBytes(capacity.remainingBytes)} of ${humanBytes(capacity.totalBytes)}`,
  });
  return { json: { ...found, capacity }, text };
}

async function densities(tape: Tape, context: Context): Promise<Output> {
  const listed = await tape.densities(context.work).catch((error: unknown) => {
    if (!isIllegalRequest(error)) throw error;
    context.note("the drive does not list its densities; these are the common codes");
  });
  const known = listed ?? commonDensityCodes().map((code) => ({ code, name: commonDensityName(code) ?? "" }));
  const rows = known.map((density) => [
    `0x${hex(density.code)}`,
    density.name,
    "writable" in density ? (density.writable ? "read and write" : "read only") : "",
  ]);
  return { json: { densities: known, reportedByDrive: listed !== undefined }, text: table(rows) };
}

function onOrOff(text: string): boolean {
  if (["1", "on", "0", "off"].includes(text)) return text === "1" || text === "on";
  throw invalidArgument(`compression is 1 or on, or 0 or off, not "${text}"`);
}

export const tapeVerbs: Verbs<Tape, Options> = {
  status: {
    help: "readiness, position, block size, density and room left",
    run: (tape, _args, _options, context) => status(tape, context),
  },
  ...dataVerbs,
  ...imageVerbs,
  rewind: positioning({ help: "go to the beginning", run: (tape, _args, _options, { work }) => tape.rewind(work) }),
  fsf: spacing("forward over filemarks, to the start of a file", 1, "filemarks"),
  fsfm: spacing("the same, then back to just before the last one", 1, "filemarks", true),
  bsf: spacing("back over filemarks, to the end of a file", -1, "filemarks"),
  bsfm: spacing("the same, then forward to just after the last one", -1, "filemarks", true),
  fsr: spacing("forward over records", 1, "blocks"),
  bsr: spacing("back over records", -1, "blocks"),
  fss: spacing("forward over setmarks", 1, "setmarks"),
  bss: spacing("back over setmarks", -1, "setmarks"),
  asf: positioning({
    usage: "[FILE]",
    help: "go to the start of a file; the first is 0",
    run: (tape, [text], _options, { work }) => tape.locate({ file: countOf(text) }, work),
  }),
  eod: positioning({
    aliases: ["seod"],
    help: "go to the end of data, to append",
    run: (tape, _args, _options, { work }) => tape.spaceToEndOfData(work),
  }),
  seek: positioning({
    usage: "BLOCK",
    help: "go to a block that tell named",
    run: (tape, [text = ""], _options, { work }) => tape.locate({ block: parseNumber("BLOCK", text) }, work),
  }),
  tell: {
    help: "print the block number",
    async run(tape, _args, _options, { work }) {
      const position = await tape.position(work);
      if (position.block === undefined)
        throw tape.unit.error("UNSUPPORTED", "the drive does not know its block number");
      return { json: position, text: `At block ${position.block}.` };
    },
  },
  weof: { ...marks("write filemarks (destructive)", false), aliases: ["eof"] },
  wset: marks("write setmarks (destructive)", true),
  erase: {
    usage: "[0]",
    help: "erase from here on, which takes hours; with 0, only end the data here (destructive)",
    run: (tape, [text], _options, { work }) => tape.erase({ ...work, long: countOf(text) !== 0 }),
  },
  offline: {
    aliases: ["rewoffl", "eject"],
    help: "rewind and unload",
    run: (tape, _args, _options, { work }) => tape.eject(work),
  },
  load: { help: "thread the cartridge in the drive", run: (tape, _args, _options, { work }) => tape.load(work) },
  retension: {
    help: "wind to the end and back",
    run: (tape, _args, _options, { work }) => tape.load({ ...work, retension: true }),
  },
  lock: { help: "keep the cartridge in", run: (tape, _args, _options, { work }) => tape.lock(work) },
  unlock: { help: "let it be removed", run: (tape, _args, _options, { work }) => tape.unlock(work) },
  setblk: {
    usage: "BYTES",
    help: "set a fixed block size, or 0 for variable",
    run: (tape, [text = ""], _options, { work }) => tape.setBlockSize(parseNumber("BYTES", text), work),
  },
  setdensity: {
    usage: "CODE",
    help: "choose the density to write",
    run: (tape, [text = ""], _options, { work }) => tape.setDensity(parseNumber("CODE", text), work),
  },
  densities: { help: "list the drive's densities", run: (tape, _args, _options, context) => densities(tape, context) },
  drvbuffer: {
    usage: "MODE",
    help: "0 for unbuffered writes, 1 for buffered",
    run: (tape, [text = ""], _options, { work }) => tape.setBufferedMode(parseNumber("MODE", text), work),
  },
  compression: {
    usage: "[1|0]",
    help: "turn compression on, which is the default, or off",
    run: (tape, [text = "1"], _options, { work }) => tape.setCompression(onOrOff(text), work),
  },
  setpartition: positioning({
    usage: "NUMBER",
    help: "go to the beginning of a partition",
    run: (tape, [text = ""], _options, { work }) => tape.locate({ partition: parseNumber("NUMBER", text) }, work),
  }),
  partseek: positioning({
    usage: "BLOCK [PARTITION]",
    help: "go to a block in a partition",
    run: (tape, [block = "", partition = "0"], _options, { work }) =>
      tape.locate({ block: parseNumber("BLOCK", block), partition: parseNumber("PARTITION", partition) }, work),
  }),
  mkpartition: {
    usage: "MB",
    help: "format with a partition 1 of this size; negative sizes partition 0; 0 leaves one (destructive)",
    run(tape, [text = ""], _options, { work }) {
      if (!/^-?\d+$/.test(text)) throw invalidArgument(`MB is a plain number of megabytes, not "${text}"`);
      const bytes = parseNumber("MB", text, { signed: true }) * 1e6;
      return tape.format({
        ...work,
        ...(bytes > 0 ? { secondPartitionBytes: bytes } : bytes < 0 && { firstPartitionBytes: -bytes }),
      });
    },
  },
  health: {
    help: "TapeAlert flags (reading clears them), temperature and error counters",
    options: ["check"],
    async run(tape, _args, { check }, { work }) {
      return healthResult(tape, await tape.health(work), check);
    },
  },
  ...pageVerbs,
};

export function addTapeCommand(program: Command): void {
  const command = program
    .command("tape")
    .description("read, write and position tapes, with mt's verbs")
    .option("--check", "health: exit 1 for a critical TapeAlert");
  withVerbs(addPageOptions(addImageOptions(addDataOptions(command))), tapeVerbs, (context, address) =>
    context.open(address, "tape"),
  );
}
