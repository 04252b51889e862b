import { Option, type Command } from "commander";
import { spacedHex } from "../../base/bytes.js";
import { hasCode, invalidArgument, ScsiError } from "../../base/errors.js";
import { table } from "../../base/text.js";
import { parseHexArgument } from "../../decode/rows.js";
import { IdentifyMode, modeBuffer } from "../../netware/buffers.js";
import type { NetWareDevice } from "../../netware/client.js";
import { describeCode } from "../../netware/codes.js";
import { FUNCTION_NAMES, functionName, functionOn, FUNCTIONS, type FunctionName } from "../../netware/functions.js";
import type { IOCTLResult } from "../../netware/results.js";
import type { Dialect, Layouts } from "../../netware/structures.js";
import { statusName } from "../../scsi/status.js";
import type { Context, Output } from "../context.js";
import { Exit } from "../exit-codes.js";
import { outline } from "../format.js";
import { numberOption, parseNumber } from "../numbers.js";
import { run } from "../run.js";

const FLAGS = [
  "interleave",
  "mode",
  "count",
  "start",
  "parameter",
  "value",
  "slot",
  "operation",
  "source",
  "destination",
] as const;
type Flags = Partial<Record<(typeof FLAGS)[number], string>>;

interface Options extends Flags {
  buffer?: string;
  changer?: string;
  magazine?: string;
  enclosure?: string;
  drive?: number;
  dialect: Dialect;
  layouts: Layouts;
  explain?: boolean;
}

interface Flag {
  readonly field: string;
  /** Words that may stand for numbers. */
  readonly words?: Record<string, number>;
  /** A flag without one must be given. */
  readonly standard?: number;
}

const slot = { slot: { field: "slot" } };
const room = { count: { field: "count", standard: 0 } };

/** The readable flags that stand in for `--buffer`. */
const flagsOf: Partial<Record<FunctionName, Partial<Record<keyof Flags, Flag>>>> = {
  FormatDevice: { interleave: { field: "interleave", standard: 0 } },
  DeviceVerifyMode: { mode: { field: "mode", words: { off: 0, hardware: 1, software: 2, query: 3 }, standard: 3 } },
  IdentifyDevice: { mode: { field: "mode", words: { start: 0, stop: 1, once: 2, query: 3 }, standard: 2 } },
  ReturnBadBlockInfo: {
    count: { field: "count", standard: 64 },
    start: { field: "beginningSequenceNumber", standard: 0 },
  },
  SetDeviceParameters: {
    parameter: {
      field: "paramSelectMask",
      words: { "unit-size": 1, "format-size": 2, "write-format": 4, compression: 8 },
    },
    value: { field: "optionValue" },
  },
  ReturnMagazineMediaMapping: room,
  MagazineSelect: slot,
  MagazineDeselect: slot,
  ReturnChangerDeviceMapping: room,
  ReturnChangerMediaMapping: room,
  ChangerCommand: {
    operation: { field: "operation", words: { move: 0, open: 1, close: 2 }, standard: 0 },
    source: { field: "source", standard: 0 },
    destination: { field: "destination", standard: 0 },
  },
};

const SHORT_NAMES: Record<string, FunctionName> = {
  activate: "ActivateDevice",
  deactivate: "DeactivateDevice",
  format: "FormatDevice",
  verifymode: "DeviceVerifyMode",
  identify: "IdentifyDevice",
  badblocks: "ReturnBadBlockInfo",
  status: "ReturnDeviceStatus",
  mount: "LogicalDeviceMount",
  dismount: "LogicalDeviceDismount",
  lock: "LockDeviceMedia",
  unlock: "UnlockDeviceMedia",
  eject: "EjectMedia",
};

const simplified = (name: string) =>
  name
    .toLowerCase()
    .replace(/[^a-z]/g, "")
    .replace(/^return|(?<=select)command$/g, "");

const NOVELL_OPERATIONS = { move: 0, preload: 1, eject: 2 };

function parseFunction(text: string, options: Options): readonly [number, number] {
  const [, number, subFunction] = /^(\d+)\.(\d+)$/.exec(text) ?? [];
  if (number !== undefined) return [Number(number), Number(subFunction)];
  const wanted = simplified(text);
  const name =
    FUNCTION_NAMES.find((each) => simplified(each) === wanted) ??
    (Object.hasOwn(SHORT_NAMES, wanted) ? SHORT_NAMES[wanted] : undefined);
  if (!name) throw invalidArgument(`"${text}" is no IOCTL's name or number; "scsi-bridge ioctl --help" lists them`);
  const { function: found, subFunction: foundSub } = functionOn(name, options);
  return [found, foundSub];
}

function readFlags(name: FunctionName | undefined, options: Options): Record<string, number> {
  const known = (options.buffer === undefined && name && flagsOf[name]) || {};
  const stray = FLAGS.find((flag) => options[flag] !== undefined && !known[flag]);
  if (stray)
    throw invalidArgument(
      `--${stray} does not go with ${options.buffer === undefined ? (name ?? "this function") : "--buffer"}`,
    );
  const fields = Object.entries(known).map(([flag, { field, words: usual = {}, standard }]) => {
    const words: Record<string, number> =
      flag === "operation" && options.layouts === "novell" ? NOVELL_OPERATIONS : usual;
    const text = options[flag as keyof Flags];
    const label = Object.keys(words).length > 0 ? `--${flag}, if not ${Object.keys(words).join(" or ")},` : `--${flag}`;
    const value = text === undefined ? standard : Object.hasOwn(words, text) ? words[text] : parseNumber(label, text);
    if (value === undefined) throw invalidArgument(`${name} needs --${flag} or --buffer`);
    return [field, value] as const;
  });
  const input = Object.fromEntries(fields);
  if (
    (input.operation === 0 ||
      (name === "ChangerCommand" && options.layouts === "novell" && options.buffer === undefined)) &&
    (options.source === undefined || options.destination === undefined)
  )
    throw invalidArgument("a move needs --source and --destination, or --buffer");
  return input;
}

async function issue(
  target: NetWareDevice,
  [number, subFunction]: readonly [number, number],
  name: FunctionName | undefined,
  input: object,
  given: Uint8Array | undefined,
  { work: { signal } }: Context,
): Promise<IOCTLResult<unknown>> {
  if (name && !given) return target.callByName(name, input, { signal });
  const result = await target.ioctl(number, subFunction, given, { signal });
  const format = name && functionOn(name, target.host).buffer;
  return { ...result, fields: given && result.completionCode === 0 ? format?.decode(given) : undefined };
}

function explanation({ commands, omittedCommands, rule }: IOCTLResult): string {
  const rows = commands.map(({ device, name, cdb, status, sense, error }) => [
    `  ${device}`,
    name,
    spacedHex(cdb),
    status === undefined ? `no status: ${error}` : [statusName(status), sense?.text].filter(Boolean).join(": "),
  ]);
  const omitted = omittedCommands ? `, without ${omittedCommands} from the middle` : "";
  const sent = rows.length === 0 ? "No SCSI command was sent." : `SCSI commands${omitted}:\n${table(rows)}`;
  return `\n${sent}${rule === undefined ? "" : `\nRule: ${rule}.`}`;
}

async function ioctl(context: Context, address: string, functionText: string, options: Options): Promise<Output> {
  const numbers = parseFunction(functionText, options);
  const name = functionName(...numbers, options.dialect);
  // The flags of a function that the dialect lacks are still read, so that the driver is the one to refuse it.
  const input = readFlags(name ?? functionName(...numbers, "4.x"), options);
  const given = options.buffer === undefined ? undefined : parseHexArgument("--buffer", options.buffer);
  const { mode } = given ? modeBuffer.decodePresent(given) : input;
  const startsIdentifying = name === "IdentifyDevice" && mode === IdentifyMode.Start;
  const { NetWareHost, ScsiDriver } = await import("../../netware/index.js");
  const device = await context.open(address);
  const openChanger = async (at: string | undefined) => (at === undefined ? undefined : context.open(at, "changer"));
  const { dialect, layouts, explain } = options;
  const driver = new ScsiDriver(new NetWareHost({ dialect, layouts, logger: context.logger }));
  const state = context.stateFor(device);
  const kept =
    state === undefined
      ? undefined
      : new (await import("../../netware/stored/kept-state.js")).KeptState(
          state,
          device,
          await device.serialNumber(context.work),
          context.work.signal,
        );
  const target = await driver.attach(device, {
    changer: await openChanger(options.changer),
    magazine: await openChanger(options.magazine),
    enclosure: options.enclosure === undefined ? undefined : await context.open(options.enclosure),
    drive: options.drive,
    memory: kept?.memory,
  });
  await kept?.checkMedium(driver, target);
  const result = await issue(target, numbers, name, input, given, context);
  const { completionCode, completion, causeCode, error, buffer, fields, commands, omittedCommands, rule } = result;
  const lasts = startsIdentifying && completionCode === 0 ? options.enclosure !== undefined : undefined;
  if (lasts === false)
    context.note("the drive stops flashing now that this command ends; with --enclosure, its bay's LED stays on");
  const hasMounted = completionCode === 0 && (name === "LogicalDeviceMount" || name === "ActivateDevice");
  const notSaved = await kept?.save(driver, target, hasMounted).catch((cause: unknown) => cause);
  const memory = driver.memoryOf(target);
  const heading = `${numbers.join(".")} ${name ?? "(unassigned)"} on ${device.address} (${device.backend}): ${describeCode(completionCode)}`;
  const trueCause = causeCode === undefined ? undefined : describeCode(causeCode);
  const failure = error && {
    ...(error instanceof ScsiError && { code: error.code, sense: error.sense }),
    message: error.message,
  };
  return {
    failure: notSaved,
    json: {
      function: numbers[0],
      subFunction: numbers[1],
      name,
      completionCode,
      completion,
      causeCode,
      error: failure,
      buffer,
      fields: fields ?? {},
      driver: memory,
      lasts,
      ...(explain && { commands, omittedCommands, rule }),
    },
    text: [
      heading,
      outline({ ...(fields as object), cause: trueCause, error: error?.message }, "  ").trimEnd(),
      explain && explanation(result),
    ]
      .filter(Boolean)
      .join("\n"),
    exitCode:
      completionCode === 0
        ? Exit.Success
        : hasCode(error, "DESTRUCTIVE_REFUSED", "DEVICE_IN_USE")
          ? Exit.GuardRefused
          : hasCode(error, "ABORTED")
            ? Exit.Interrupted
            : Exit.Negative,
  };
}

function functionHelp(): string {
  const rows = FUNCTION_NAMES.map((name) => [
    `  ${FUNCTIONS[name].function}.${FUNCTIONS[name].subFunction}`,
    [name, ...Object.keys(SHORT_NAMES).filter((short) => SHORT_NAMES[short] === name)].join(", "),
    Object.entries(flagsOf[name] ?? {})
      .map(([flag, { words }]) => `--${flag} ${words ? Object.keys(words).join("|") : "N"}`)
      .join(" "),
  ]);
  return `\nFunctions:\n${table(rows)}\n\nExamples:\n  scsi-bridge ioctl sim:disk 0.6\n  scsi-bridge ioctl "sim:library#drive0" ChangerCommand --changer sim:library --source 2 --destination 0`;
}

export function addIoctlCommand(program: Command): void {
  const command = program
    .command("ioctl")
    .description("issue one NetWare IOCTL")
    .argument("<device>", "the drive's address")
    .argument("<function>", "a name, or a number such as 0.6")
    .option("--buffer <hex>", "the request's buffer, in place of the flags below")
    .option("--explain", "also print the SCSI commands sent, their replies, and the rule that gave the completion code")
    .addOption(new Option("--changer <device>", "the library that the drive sits in").conflicts("magazine"))
    .option("--magazine <device>", "the autoloader that the drive sits in")
    .option("--enclosure <device>", "the enclosure that the drive sits in, whose LED IdentifyDevice lights")
    .option(
      "--drive <number>",
      "which of the changer's drives it is, if serial numbers do not tell",
      numberOption("--drive"),
    )
    .addOption(new Option("--dialect <version>", "the NetWare version").choices(["3.11", "4.x"]).default("4.x"))
    .addOption(
      new Option(
        "--layouts <whose>",
        "the magazine and changer buffers; with novell, --operation is move|preload|eject",
      )
        .choices(["scsi-bridge", "novell"])
        .default("scsi-bridge"),
    )
    .addHelpText("after", functionHelp)
    .action((address: string, functionText: string, options: Options) =>
      run(command, (context) => ioctl(context, address, functionText, options)),
    );
  for (const flag of FLAGS) command.addOption(new Option(`--${flag} <value>`).hideHelp());
}
