import { Option, type Command } from "commander";
import { invalidArgument, requireInteger } from "../../base/errors.js";
import type { Device } from "../../devices/device.js";
import type { ModeSenseOptions } from "../../devices/modes.js";
import { knownModePage } from "../../scsi/page-catalog.js";
import type { DeviceKind } from "../../scsi/spc/inquiry.js";
import type { LogPage } from "../../scsi/spc/log.js";
import { PageControl, type ModeData, type ModePage } from "../../scsi/spc/mode.js";
import type { VpdPage } from "../../scsi/spc/vpd.js";
import { decodeTapeAlerts } from "../../scsi/ssc/tape-alert.js";
import type { Output } from "../context.js";
import { outline } from "../format.js";
import { numberOption, optionalNumber, parseNumber } from "../numbers.js";
import type { Verbs } from "../verbs.js";

export interface PageOptions {
  subpage?: number;
  set?: string[];
  save?: boolean;
  values?: ModeSenseOptions["values"];
}

/** A page for a person: its fields by name, and bytes only where there are no names. */
export function forReading(page: object): object {
  const { name, fields, bytes, parameters, pages, truncated, ...rest } = page as Partial<LogPage & VpdPage & ModeData>;
  const isNamed = name !== undefined && !("command" in page);
  return {
    name,
    ...rest,
    ...(!fields && {
      bytes: isNamed ? undefined : bytes,
      parameters: (isNamed && !parameters?.length) || "alerts" in page ? undefined : parameters,
    }),
    ...fields,
    pages: pages?.map(forReading),
    truncated: truncated || undefined,
  };
}

const shown = (page: object): Output => ({ json: page, text: outline(forReading(page)) });

/** `writeCache=0` names a field; `2=0x14` names a byte. */
function assign(page: ModePage, kind: DeviceKind, setting: string): void {
  const [, name = "", text = ""] = /^(\w+)=(.+)$/.exec(setting) ?? [];
  if (name === "") throw invalidArgument(`--set takes FIELD=VALUE or BYTE=VALUE, not "${setting}"`);
  const value = parseNumber(name, text);
  if (/^\d/.test(name)) {
    page.bytes[requireInteger("the byte's offset", parseNumber("the byte's offset", name), 2, page.bytes.length - 1)] =
      requireInteger("a byte", value, 0, 0xff);
    return;
  }
  const known = knownModePage(page, kind);
  const fields = known?.decodePresent(page.bytes) ?? {};
  if (!Object.hasOwn(fields, name))
    throw invalidArgument(
      `the page has no field "${name}"; it has ${Object.keys(fields).join(", ") || "none that are known, so set bytes by offset"}`,
    );
  known?.patch(page.bytes, {
    [name]: typeof fields[name] === "boolean" ? requireInteger(name, value, 0, 1) === 1 : value,
  });
}

export const pageVerbs: Verbs<Device, PageOptions> = {
  mode: {
    usage: "[PAGE]",
    help: "show mode pages, or change one with --set",
    options: ["subpage", "set", "save", "values"],
    async run(device, [text], { subpage = 0, set = [], save, values }, { work }) {
      const code = optionalNumber("PAGE", text);
      if (save && set.length === 0) throw invalidArgument("--save keeps what --set changes, so it needs --set");
      if (set.length > 0) {
        if (code === undefined) throw invalidArgument("--set needs the page's code");
        const change = (bytes: Uint8Array) =>
          set.forEach((setting) => assign({ code, subpage, savable: false, bytes }, device.kind, setting));
        await device.changeModePage(code, change, { ...work, subpage, save });
      }
      return shown(await device.modeSense(code, { ...work, subpage, values }));
    },
  },
  log: {
    usage: "[PAGE]",
    help: "show a log page, or list them",
    options: ["subpage"],
    async run(device, [text], { subpage }, { work }) {
      const page = await device.logSense(optionalNumber("PAGE", text) ?? 0, { ...work, subpage });
      return shown({ ...page, ...(page.name === "TapeAlert" && { alerts: decodeTapeAlerts(page, device.kind) }) });
    },
  },
  vpd: {
    usage: "[PAGE]",
    help: "show a vital product data page, or list them",
    run: async (device, [text], _options, { work }) => shown(await device.vpd(optionalNumber("PAGE", text) ?? 0, work)),
  },
};

export function addPageOptions(command: Command): Command {
  return command
    .option("--subpage <code>", "mode, log: the subpage", numberOption("--subpage"))
    .option(
      "--set <field=value>",
      "mode: change a field, or a byte by its offset (repeatable); memory: write an attribute (repeatable)",
      (setting, earlier: string[] = []) => [...earlier, setting],
    )
    .option("--save", "mode: keep the change across a power cycle")
    .addOption(new Option("--values <which>", "mode: the values to show").choices(Object.keys(PageControl)));
}
