import { Argument, Option, type Command } from "commander";
import { ScsiError } from "../../scsi/errors.js";
import type { DeviceKind } from "../../scsi/spc/inquiry.js";
import type { Output } from "../context.js";
import { parseHexArgument } from "../hex-text.js";
import { run } from "../run.js";
import { readSavedBytes } from "../saved-bytes.js";
import { namedModeData } from "./page-verbs.js";

const KINDS = ["sense", "inquiry", "vpd", "mode6", "mode10", "log", "elements", "density", "defects"] as const;

interface Options {
  binary?: boolean;
  type?: DeviceKind;
  size?: "10" | "12";
}

/** The two headers differ, and a saved reply does not say which command it answered. Its length usually does. */
async function defectHeaderSize(bytes: Uint8Array): Promise<10 | 12> {
  const { defectHeaders } = await import("../../scsi/sbc/defects.js");
  const lengthAs = (size: 10 | 12) => defectHeaders[size].decodePresent(bytes).length;
  const exact = ([10, 12] as const).filter((size) => lengthAs(size) === bytes.length - defectHeaders[size].length);
  if (exact.length === 1 && exact[0]) return exact[0];
  if (bytes.length < 8) return 10;
  if (lengthAs(10) === 0) return 12;
  throw new ScsiError(
    "INVALID_FILE",
    `these bytes fit ${exact.length === 2 ? "both" : "neither"} of the headers of READ DEFECT DATA(10) and (12); say which with --size`,
  );
}

async function decode(kind: (typeof KINDS)[number], words: string[], options: Options): Promise<Output> {
  const [file = "", ...more] = words;
  const bytes =
    more.length > 0
      ? parseHexArgument("what stands in place of a file", words.join(" "))
      : await readSavedBytes(file, options.binary ?? false);
  const scsi = await import("../../scsi/index.js");
  const decoders: Record<typeof kind, () => object | Promise<object>> = {
    sense: () => scsi.decodeSense(bytes),
    inquiry: () => scsi.decodeInquiry(bytes),
    vpd: () => scsi.decodeVpd(bytes),
    mode6: () => namedModeData(scsi.decodeModeData(bytes, 6), options.type),
    mode10: () => namedModeData(scsi.decodeModeData(bytes, 10), options.type),
    log() {
      const page = scsi.decodeLogPage(bytes);
      const isTapeAlert = page.code === 0x2e && (options.type ?? "tape") === "tape";
      return { ...page, ...(isTapeAlert && { alerts: scsi.decodeTapeAlerts(page) }) };
    },
    elements: () => scsi.decodeElements(bytes),
    density: () => ({ densities: scsi.decodeDensities(bytes) }),
    defects: async () =>
      scsi.decodeDefects(
        bytes,
        options.size === undefined ? await defectHeaderSize(bytes) : options.size === "10" ? 10 : 12,
      ),
  };
  return { json: await decoders[kind]() };
}

export function addDecodeCommand(program: Command): void {
  const command = program
    .command("decode")
    .description("explain saved bytes: raw, hex, or a pasted dump")
    .addArgument(new Argument("<kind>", "what the bytes are").choices(KINDS))
    .argument("<file...>", "the file, - for stdin, or the bytes themselves in hex")
    .option("--binary", "the file is the raw bytes, even if it looks like text")
    .addOption(
      new Option("--type <kind>", "the device's type, on which some pages' meaning depends").choices([
        "disk",
        "tape",
        "optical",
        "changer",
      ]),
    )
    .addOption(new Option("--size <bytes>", "defects: which READ DEFECT DATA it answers").choices(["10", "12"]))
    .addHelpText("after", "\nExample:\n  scsi-bridge decode sense 70 00 02 00 00 00 00 0a 00 00 00 00 3a 00")
    .action((kind: (typeof KINDS)[number], words: string[], options: Options) =>
      run(command, () => decode(kind, words, options)),
    );
}
