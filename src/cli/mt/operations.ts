import { ScsiError } from "../../base/errors.js";
import { requireReady } from "../../devices/readiness.js";
import type { Tape } from "../../devices/tape/tape.js";
import { tapeVerbs } from "../commands/tape.js";
import type { Context } from "../context.js";
import { ToolFailure } from "../tool.js";
import { parseCount } from "./arguments.js";
import { densityList, statusText } from "./status.js";

export interface MtOperation {
  /** How many arguments it takes at most. */
  readonly most: number;
  /** mt-st fails these when it opens the device, with status 1, if there is no tape or, for a write, a protected one. */
  readonly needs?: "tape" | "writable tape";
  /** It resolves with the text for stdout, if there is any. */
  run(tape: Tape, args: readonly string[], context: Context): Promise<string | void>;
}

async function runVerb(name: string, tape: Tape, counts: number[], context: Context): Promise<string | void> {
  const verb = tapeVerbs[name];
  if (!verb) throw new Error(`the tape command has no verb ${name}`);
  return (await verb.run(tape, counts.map(String), {}, context))?.text;
}

/** The `tape` command's verb of this name, without a count and with one. */
const plain = (name: string): MtOperation => ({
  most: 0,
  needs: "tape",
  run: (tape, _args, context) => runVerb(name, tape, [], context),
});

const counted = (name: string, needs?: MtOperation["needs"], signed = false): MtOperation => ({
  most: 1,
  needs,
  run: (tape, [text = "1"], context) => runVerb(name, tape, [parseCount(text, signed)], context),
});

/** An empty drive may take a setting, but the st driver refuses it. */
const whenLoaded = (operation: MtOperation): MtOperation => ({
  ...operation,
  async run(tape, args, context) {
    requireReady(tape.unit, await tape.testUnitReady(context.work));
    return operation.run(tape, args, context);
  },
});

const marks = (setmarks: boolean): MtOperation => ({
  most: 1,
  needs: "writable tape",
  run: async (tape, [text = "1"], { work }) =>
    void (await tape.writeFilemarks(parseCount(text), { ...work, setmarks })),
});

/** The st driver lifts the lock of `mt lock` first. */
const offline: MtOperation = {
  most: 0,
  needs: "tape",
  run: (tape, _args, { work }) => tape.eject({ ...work, force: true }),
};

/** What is already so on a simulated drive, which no st driver stands in front of. */
const OPTIONS_ON = ["buffer-writes", "can-bsr", "can-partitions", "scsi2logical"];
const OPTIONS_OFF = ["debug", "two-fms", "fast-eod", "auto-lock", "def-writes", "no-blklimits", "no-wait", "sysv"];

const needsDriver = (name: string, tape: Tape) =>
  new ScsiError("UNSUPPORTED", `${name} is for the kernel's st driver, which this mt does not use; nothing was done`, {
    device: tape.address,
  });

const OTHER_OPTIONS = ["async-writes", "read-ahead", "sili", "cleaning", "weof-no-wait"];

/** A setting of the st driver. It succeeds as mt-st's does, with a note unless the drive is simulated and behaves that way already. */
const driverSetting = (name: string, isAlreadySo?: (arg: string) => boolean, instead = ""): MtOperation => ({
  most: 1,
  run(tape, args, context) {
    const isSo = tape.backend === "simulator" && isAlreadySo && args.length > 0 && args.every(isAlreadySo);
    if (!isSo)
      context.note(`${name} is for the kernel's st driver, which this mt does not use; nothing was done${instead}`);
    return Promise.resolve();
  },
});

const driverDefault = (name: string, operation: string) =>
  driverSetting(name, (arg) => arg === "-1", `, and ${operation} sets the drive itself`);

const driverOptions = (name: string, alreadySo: string[] = []): MtOperation => ({
  most: Infinity,
  run(tape, args, context) {
    const names = [...OPTIONS_ON, ...OPTIONS_OFF, ...OTHER_OPTIONS];
    const unknown = args.find((arg) => !/^\d/.test(arg) && !names.some((known) => known.startsWith(arg)));
    if (unknown !== undefined) throw new ToolFailure(`Illegal property name '${unknown}'.`);
    return driverSetting(name, (arg) => alreadySo.includes(arg)).run(tape, args, context);
  },
});

/** In the order in which mt-st lists them. One with `text` opens no device. */
export const OPERATIONS: Record<string, MtOperation | { most: 0; text: () => string }> = {
  weof: marks(false),
  wset: marks(true),
  eof: marks(false),
  fsf: counted("fsf", "tape"),
  fsfm: counted("fsfm", "tape"),
  bsf: counted("bsf", "tape"),
  bsfm: counted("bsfm", "tape"),
  fsr: counted("fsr", "tape"),
  bsr: counted("bsr", "tape"),
  fss: counted("fss", "tape"),
  bss: counted("bss", "tape"),
  rewind: plain("rewind"),
  offline,
  rewoffl: offline,
  eject: offline,
  retension: plain("retension"),
  eod: plain("eod"),
  seod: plain("eod"),
  seek: counted("seek", "tape"),
  tell: plain("tell"),
  status: { most: 0, run: (tape, _args, { work }) => statusText(tape, work) },
  erase: counted("erase", "writable tape"),
  setblk: whenLoaded(counted("setblk")),
  lock: plain("lock"),
  unlock: plain("unlock"),
  load: {
    most: 1,
    run(tape, [text = "1"], { work }) {
      // From 10000 up, the st driver has some of HP's changers choose a cartridge.
      if (parseCount(text) >= 10_000) throw needsDriver(`load ${text}`, tape);
      return tape.load(work);
    },
  },
  compression: whenLoaded({
    most: 1,
    run: (tape, [text = "1"], { work }) =>
      tape.setCompression(text === "on" || (text !== "off" && parseCount(text) !== 0), work),
  }),
  setdensity: whenLoaded(counted("setdensity")),
  drvbuffer: whenLoaded(counted("drvbuffer")),
  stwrthreshold: driverSetting("stwrthreshold"),
  stoptions: driverOptions("stoptions"),
  stsetoptions: driverOptions("stsetoptions", OPTIONS_ON),
  stclearoptions: driverOptions("stclearoptions", OPTIONS_OFF),
  defblksize: driverDefault("defblksize", "setblk"),
  defdensity: driverDefault("defdensity", "setdensity"),
  defdrvbuffer: driverDefault("defdrvbuffer", "drvbuffer"),
  defcompression: driverDefault("defcompression", "compression"),
  stsetcln: driverSetting("stsetcln"),
  sttimeout: driverSetting("sttimeout"),
  stlongtimeout: driverSetting("stlongtimeout"),
  densities: { most: 0, text: densityList },
  setpartition: {
    most: 1,
    needs: "tape",
    async run(tape, [text = "1"], context) {
      const partition = parseCount(text);
      // The st driver does not move a tape that is in the partition already, and a script may go on to append.
      if ((await tape.position(context.work)).partition !== partition)
        await runVerb("setpartition", tape, [partition], context);
    },
  },
  mkpartition: counted("mkpartition", "writable tape", true),
  partseek: {
    most: 2,
    needs: "tape",
    run: (tape, [block = "0", partition = "0"], context) =>
      runVerb("partseek", tape, [parseCount(block), parseCount(partition)], context),
  },
  asf: {
    most: 1,
    needs: "tape",
    run: (tape, [text = "0"], context) => runVerb("asf", tape, [parseCount(text)], context),
  },
  stshowoptions: {
    most: 0,
    run: (tape) =>
      tape.backend === "simulator"
        ? Promise.resolve(`The options set: ${OPTIONS_ON.join(" ")}`)
        : Promise.reject(needsDriver("stshowoptions", tape)),
  },
};
