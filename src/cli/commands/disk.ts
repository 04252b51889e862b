import { Option, type Command } from "commander";
import { invalidArgument } from "../../base/errors.js";
import { counted } from "../../base/text.js";
import type { BlockDevice } from "../../devices/block/block-device.js";
import type { FormatOptions } from "../../devices/block/format.js";
import type { SkippedExtent } from "../../devices/block/non-data.js";
import type { Optical } from "../../devices/block/optical.js";
import { readUntilBad } from "../../devices/block/read-until-bad.js";
import { Reblocker } from "../../devices/reblocker.js";
import { clipExtents, totalBlocks, type Extent } from "../../scsi/extents.js";
import type { Defect } from "../../scsi/sbc/defects.js";
import type { Context, Output } from "../context.js";
import { copyIn, openInput } from "../data-files.js";
import { Exit } from "../exit-codes.js";
import { numberOption, parseNumber } from "../numbers.js";
import { copyOut } from "../outputs/copy-out.js";
import { withVerbs, type Verb, type Verbs } from "../verbs.js";
import { careVerbs, type CareOptions } from "./disk-care.js";
import { addPageOptions, pageVerbs, type PageOptions } from "./page-verbs.js";

export interface RescueFlags {
  output?: string;
  map?: string;
  lba?: number;
  blocks?: number;
  retries?: number;
  transferSize?: number;
}

const runLine = ({ lba, blocks }: Extent): string => (blocks === 1 ? `  ${lba}` : `  ${lba}-${lba + blocks - 1}`);

const SKIPPED = { audio: "audio", gap: "gap", runOut: "run-out" };
const skippedLine = (run: SkippedExtent): string => `${runLine(run)} ${SKIPPED[run.reason]}`;
const skippedCount = (runs: Extent[]): string => (runs.length > 0 ? `, ${totalBlocks(runs)} without data` : "");

const tracksVerb: Verb<BlockDevice, object> = {
  help: "list the sessions and tracks of a CD, DVD or Blu-ray disc",
  async run(disk, _args, _options, { work }) {
    if (disk.kind !== "optical") throw disk.unit.error("WRONG_DEVICE_TYPE", "a disk has no table of contents");
    const tracks = await (disk as Optical).tracks(work);
    const lines = tracks.map(
      ({ session, number, type, lba, blocks }) =>
        `session ${session}, track ${number}: ${type}, ${counted(blocks, "block")} from ${lba}`,
    );
    return { json: { tracks }, text: lines.join("\n") };
  },
};

const rescueVerb: Verb<BlockDevice, RescueFlags> = {
  help: "image a failing disk to --output, with a ddrescue --map to resume from; exit 1 if blocks are missing",
  options: ["output", "map", "retries", "transferSize", "lba", "blocks"],
  async run(disk, _args, { output, map, retries, transferSize, lba, blocks: count }, { work }) {
    if (!output || !map || output === "-" || map === "-")
      throw invalidArgument("rescue needs two files: --output IMAGE and --map FILE");
    const { rescue } = await import("../../jobs/rescue/rescue.js");
    const result = await rescue(disk, {
      ...work,
      image: output,
      map,
      retries,
      transferBytes: transferSize,
      lba,
      blocks: count,
    });
    const { blocks, rescued, unreadable, blank, skipped = [], untried } = result;
    const blanks = blank ? `, of which ${totalBlocks(blank)} blank` : "";
    const others = `${skippedCount(skipped)}${untried ? `, ${untried} outside the range not tried` : ""}`;
    const summary = `${rescued} of ${counted(blocks, "block")} rescued, ${totalBlocks(unreadable)} unreadable${blanks}${others}`;
    const isWhole = clipExtents(unreadable, { lba: lba ?? 0, blocks: count ?? blocks }).length === 0;
    return {
      json: result,
      text: [summary, ...unreadable.map(runLine), ...skipped.map(skippedLine)].join("\n"),
      // A disc of audio alone has not been rescued.
      exitCode: isWhole && (rescued > 0 || skipped.length === 0) ? Exit.Success : Exit.Negative,
    };
  },
};

interface Options extends PageOptions, CareOptions, RescueFlags {
  pastBlank?: boolean;
  input?: string;
  output?: string;
  transferSize?: number;
  inFlight?: number;
  verify?: "device" | "compare";
  list?: "primary" | "grown";
  blockSize?: number;
  interleave?: number;
  protection?: FormatOptions["protection"];
}

const COMPARED_BYTES = 64 * 2 ** 20;
const PACE = ["lba", "transferSize", "inFlight"] as const;

const transfer = ({ lba, blocks, transferSize, inFlight }: Options, { work }: Context) => ({
  ...work,
  lba,
  blocks,
  transferBytes: transferSize,
  inFlight,
});

function describeDefect(defect: Defect): string {
  if ("lba" in defect) return `block ${defect.lba}`;
  const { cylinder, head, sector, bytesFromIndex, startsRange } = defect;
  const place =
    sector !== undefined
      ? `sector ${sector}`
      : bytesFromIndex !== undefined
        ? `${bytesFromIndex} bytes from index`
        : "whole track";
  return `cylinder ${cylinder}, head ${head}, ${place}${startsRange ? ", up to the next" : ""}`;
}

async function defects(disk: BlockDevice, { list }: Options, { work }: Context): Promise<Output> {
  const read = async (name: "primary" | "grown") =>
    [name, (await disk.defects({ ...work, primary: name === "primary", grown: name === "grown" })) ?? null] as const;
  const lists = [];
  for (const name of list ? [list] : (["primary", "grown"] as const)) lists.push(await read(name));
  if (lists.every(([, found]) => found === null))
    throw disk.unit.error(
      "UNSUPPORTED",
      "the drive has no defect list to give, which is not the same as having no defects",
    );
  const lines = lists.flatMap(([name, found]) => {
    if (!found) return [`${name} list: not available`];
    const heading = found.count === undefined ? "in a vendor's format" : counted(found.count, "defect");
    return [
      `${name} list: ${heading}${found.truncated ? `, of which the drive gave ${found.defects.length}` : ""}`,
      ...found.defects.map((defect) => `  ${describeDefect(defect)}`),
    ];
  });
  return { json: Object.fromEntries(lists), text: lines.join("\n") };
}

async function scan(disk: BlockDevice, options: Options, context: Context): Promise<Output> {
  const result = await disk.scan({
    ...transfer(options, context),
    pastBlank: options.pastBlank,
    onUnreadable: (lba) => context.note(`block ${lba} is unreadable`),
  });
  const { unreadable, weak = [], skipped = [] } = result;
  const bad = totalBlocks(unreadable);
  const weakCount = weak.length > 0 ? `, ${totalBlocks(weak)} weak` : "";
  const runs = [...unreadable.map(runLine), ...weak.map((run) => `${runLine(run)} weak`), ...skipped.map(skippedLine)];
  const passed = result.blank ? `, ${totalBlocks(result.blank)} blank` : "";
  const blank = result.blankAt === undefined ? passed : `; blank from block ${result.blankAt}`;
  return {
    json: result,
    text: [
      `${counted(result.blocks, "block")} tried, ${bad} unreadable${weakCount}${skippedCount(skipped)}${blank}`,
      ...runs,
    ].join("\n"),
    exitCode: bad > 0 ? Exit.Negative : Exit.Success,
  };
}

async function compare(disk: BlockDevice, options: Options, context: Context): Promise<Output> {
  if (options.blocks !== undefined)
    throw invalidArgument("with --input, the file's length says how much is compared; drop --blocks");
  const input = await openInput(options.input);
  const { blockSize } = await disk.capacity(context.work);
  const reblocker = new Reblocker(blockSize * Math.ceil(COMPARED_BYTES / blockSize));
  const each = { signal: context.work.signal, transferBytes: options.transferSize, inFlight: options.inFlight };
  const next = () => (options.lba ?? 0) + Math.floor(bytes / blockSize);
  let bytes = 0;
  for await (const chunk of input as AsyncIterable<Buffer>) {
    for (const piece of reblocker.add(chunk)) {
      await disk.compare(next(), piece, each);
      context.work.onProgress?.({ done: (bytes += piece.length), unit: "bytes" });
    }
  }
  const { data, padding } = reblocker.finish(blockSize);
  // What follows the file in its last block is no part of the comparison.
  if (padding > 0)
    data.set(
      (await disk.read(next() + data.length / blockSize - 1, 1, each)).subarray(-padding),
      data.length - padding,
    );
  if (data.length > 0) await disk.compare(next(), data, each);
  bytes += data.length - padding;
  if (bytes === 0) throw invalidArgument("the input is empty, so nothing was compared");
  return { json: { bytes }, text: `${counted(bytes, "byte")} match` };
}

const verbs: Verbs<BlockDevice, Options> = {
  defects: {
    help: "list the primary and grown defects",
    options: ["list"],
    run: (disk, _args, options, context) => defects(disk, options, context),
  },
  ...careVerbs,
  read: {
    help: "copy blocks to stdout or --output",
    options: [...PACE, "blocks", "output"],
    run: async (disk, _args, options, context) => ({
      json: { bytes: await copyOut(() => readUntilBad(disk, transfer(options, context)), options.output, context) },
      text: "",
    }),
  },
  rescue: rescueVerb,
  tracks: tracksVerb,
  write: {
    help: "copy stdin or --input to the disk (destructive)",
    options: [...PACE, "input", "verify"],
    async run(disk, _args, options, context) {
      const writer = await copyIn(options.input, () =>
        disk.createWriteStream({ ...transfer(options, context), verify: options.verify }),
      );
      return {
        json: { bytes: writer.bytesWritten },
        text: `${counted(writer.bytesWritten, "byte")} written from block ${options.lba ?? 0}`,
      };
    },
  },
  verify: {
    aliases: ["scan"],
    help: "read every block and list the unreadable and weak ones; with --input, compare with a file",
    options: [...PACE, "blocks", "input", "pastBlank"],
    run: (disk, _args, options, context) => (options.input === undefined ? scan : compare)(disk, options, context),
  },
  format: {
    help: "format the medium (destructive)",
    options: ["blockSize", "interleave", "protection"],
    async run(disk, _args, { blockSize, interleave, protection }, { work }) {
      await disk.format({ ...work, blockSize, interleave, protection });
      const capacity = await disk.capacity();
      const type = capacity.protectionType ?? protection;
      const shown = type === undefined ? "" : type === 0 ? ", without protection" : `, protection type ${type}`;
      return {
        json: { capacity },
        text: `formatted: ${capacity.blocks} blocks of ${capacity.blockSize} bytes${shown}`,
      };
    },
  },
  reassign: {
    usage: "LBA...",
    help: "replace these blocks with spares; their data may be lost (destructive)",
    async run(disk, args, _options, { work }) {
      const lbas = [...new Set(args.map((word) => parseNumber("a block", word)))].sort((a, b) => a - b);
      await disk.reassign(lbas, work);
      return { json: { lbas }, text: `${counted(lbas.length, "block")} reassigned` };
    },
  },
  ...pageVerbs,
};

export function addDiskCommand(program: Command): void {
  const command = program
    .command("disk")
    .description("read, write, scan and format disks and optical media")
    .option("--lba <block>", "the first block (default: 0)", numberOption("--lba"))
    .option("--blocks <count>", "how many blocks (default: to the end)", numberOption("--blocks"))
    .option("--input <file>", "write, verify: the data")
    .option("--output <file>", "read, rescue: where the data goes")
    .option("--map <file>", "rescue: the record of what has been read, in GNU ddrescue's format")
    .option("--retries <count>", "rescue: more tries for each bad block (default: 0)", numberOption("--retries"))
    .option("--past-blank", "verify: go on past the blank blocks of a write-once medium")
    .option("--transfer-size <bytes>", "the size of each command (default: 1M)", numberOption("--transfer-size"))
    .option("--in-flight <count>", "commands sent at once (default: 16)", numberOption("--in-flight"))
    .addOption(
      new Option("--verify <how>", "write: have the drive check, or read back and compare").choices([
        "device",
        "compare",
      ]),
    )
    .addOption(new Option("--list <which>", "defects: only this list").choices(["primary", "grown"]))
    .option("--check", "health: exit 1, with the reasons, if the disk should be replaced or is too hot")
    .option("--background", "self-test: start it and leave; health shows the result later")
    .option("--block-size <bytes>", "format: the new block size", numberOption("--block-size"))
    .option("--interleave <factor>", "format: the interleave", numberOption("--interleave"))
    .option(
      "--protection <type>",
      "format: the protection type, 0 to 3 (default: as it is)",
      numberOption("--protection"),
    );
  withVerbs(addPageOptions(command), verbs, async (context, address) => {
    const device = await context.open(address);
    if (device.kind === "disk" || device.kind === "optical") return device;
    throw device.unit.error(
      "WRONG_DEVICE_TYPE",
      `this needs a disk or an optical drive, and the device is of type ${device.kind}`,
    );
  });
}
