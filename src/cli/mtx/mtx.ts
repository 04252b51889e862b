// mtx 1.3.12's command line.
import { hasCode } from "../../base/errors.js";
import type { AnyDevice } from "../../devices/create.js";
import type { CallOptions } from "../../devices/options.js";
import { openCloseMailSlot } from "../../scsi/smc/commands.js";
import type { Inquiry } from "../../scsi/spc/inquiry.js";
import type { Context } from "../context.js";
import { inOurWords, openErrorText, ToolFailure, type Tool } from "../tool.js";
import { CHANGER_COMMANDS, type Settings } from "./commands.js";
import { failWith } from "./failures.js";
import { sendMotion } from "./motion.js";

const SLOT = "<storage-element-number>";
const DRIVE = "[<drive#>]";

const FORMS = [
  "noattach <more commands>",
  "inquiry | inventory ",
  "[altres] [nobarcode] status",
  ...["first", "last", "previous", "next"].map((name) => `[altres] ${name} ${DRIVE}`),
  `[altres] [invert] load ${SLOT} ${DRIVE}`,
  `[altres] [invert] unload [${SLOT}]${DRIVE}`,
  `[altres] [eepos eepos-number] transfer ${SLOT} ${SLOT}`,
  `[altres] [eepos eepos-number][invert][invert2] exchange ${SLOT} ${SLOT}`,
  `[altres] position ${SLOT}`,
  "eject",
];

const USAGE = ["Usage:", "mtx --version", ...FORMS.map((form) => `mtx [ -f <loader-dev> ] ${form}`)].join("\n\t");

/** By peripheral device type. */
const PRODUCT_TYPES = [
  ...["Disk Drive", "Tape Drive", "Printer", "Processor", "Write-once", "CD-ROM", "Scanner", "Optical"],
  ...["Medium Changer", "Communications", "ASC IT8", "ASC IT8", "RAID Array", "Enclosure Services"],
  ...["RBC Simplified Disk", "OCR/W", "Bridging Expander"],
];

const FLAGS: Record<string, Partial<Settings>> = {
  nobarcode: { barcodes: false },
  invert: { invert: true },
  invert2: { invert2: true },
  // The library finds out by itself which commands a changer takes, and in which form.
  noattach: {},
  altres: {},
};

const inquiryText = ({ type, vendor, product, revision, attachedChanger }: Inquiry) =>
  `Product Type: ${PRODUCT_TYPES[type] ?? "Reserved"}
Vendor ID: '${vendor.padEnd(8)}'
Product ID: '${product.padEnd(16)}'
Revision: '${revision.padEnd(4)}'
Attached Changer API: ${attachedChanger ? "Yes" : "No"}\n`;

function eject(device: AnyDevice, call: CallOptions): Promise<void> {
  if (device.kind === "other") throw new ToolFailure("mtx:eject failed");
  // mtx sends a changer a disk's START STOP UNIT with the eject bit, which is this CDB. Some then eject their magazine.
  return device.kind === "changer" ? sendMotion(device, openCloseMailSlot, { action: 2 }, call) : device.eject(call);
}

/** A drive with an attached changer is opened as a changer only if the commands that follow need one. */
async function openFor(context: Context, address: string, words: readonly string[]): Promise<AnyDevice> {
  const own = words.includes("-f") ? words.slice(0, words.indexOf("-f")) : words;
  const needsChanger = own.some((word) => Object.hasOwn(CHANGER_COMMANDS, word));
  try {
    return await (needsChanger ? context.open(address, "changer") : context.open(address));
  } catch (error) {
    if (hasCode(error, "NOT_A_SCSI_DEVICE")) throw new ToolFailure(`${address} is not an sg device, or old sg driver`);
    const text = openErrorText(error, address);
    throw new ToolFailure(text ? `cannot open SCSI device '${address}' - ${text}` : inOurWords(error));
  }
}

/** How many numbers each word takes at most. */
const NUMBERS: Record<string, number> = {
  ...{ eepos: 1, position: 1, first: 1, last: 1, next: 1, previous: 1 },
  ...{ load: 2, unload: 2, transfer: 2, exchange: 3 },
};

/** Removes leading words that start with a digit. */
function takeNumbers(words: string[], most = 0): number[] {
  const count = [...words.slice(0, most), ""].findIndex((word) => !/^\d/.test(word));
  return words.splice(0, count).map((word) => parseInt(word, 10));
}

/** As in mtx, each command runs before the next word is looked at, and the first failure ends the chain. */
export const mtx: Tool = async (words, { context, env, out }) => {
  const rest = [...words];
  const settings: Settings = { barcodes: true, invert: false, invert2: false, eepos: 0 };
  const call = context.work;
  let device: AnyDevice | undefined;
  for (let word; (word = rest.shift()) !== undefined;) {
    if (word === "--version") throw new ToolFailure(`mtx version 1.3.12\n\n${USAGE}`);
    if (word === "-f") {
      const address = rest.shift();
      if (address === undefined) throw new ToolFailure(USAGE);
      device = await openFor(context, address, rest);
      continue;
    }
    const command = Object.hasOwn(CHANGER_COMMANDS, word) ? CHANGER_COMMANDS[word] : undefined;
    if (!command && !["inquiry", "eject", "eepos", ...Object.keys(FLAGS)].includes(word)) throw new ToolFailure(USAGE);
    device ??= await openFor(context, env.CHANGER ?? env.TAPE ?? "/dev/changer", [word, ...rest]);
    const numbers = takeNumbers(rest, NUMBERS[word]);
    if (command && device.kind === "changer") await command({ changer: device, settings, call, out }, numbers);
    else if (word === "inquiry") out(inquiryText(await device.inquiry(call).catch(failWith("INQUIRY Command Failed"))));
    else if (word === "eject") await eject(device, call).catch(failWith("Eject (0x1B) failed\nmtx:eject failed"));
    else if (word === "eepos") {
      settings.eepos = numbers[0] ?? Infinity;
      // The misspelling is mtx's.
      if (settings.eepos > 3) throw new ToolFailure("eepos equires argument between 0 and 3.");
    } else Object.assign(settings, FLAGS[word]);
  }
};
