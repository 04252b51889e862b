// The builders of layouts and commands, with the checks that a user's tables need.
import { hex } from "../base/bytes.js";
import { invalidArgument, requireInteger, shown } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { hours, minutes } from "../base/time.js";
import { classifyCdb } from "./catalog.js";
import { command, isCommand, type CommandInfo, type Effect } from "./command.js";
import { layout, type Field, type Fields, type Layout, type Values } from "./layout.js";
import { hasStandardName } from "./opcode-names.js";
import type { DeviceKind } from "./spc/inquiry.js";

export interface CommandDeclaration<F extends Fields, R extends Fields> {
  /** For errors, logs and reports. */
  name: string;
  opcode: number;
  /** The low five bits of byte 1. */
  serviceAction?: number;
  /** Of the CDB, from 6 to 32 bytes. */
  length: number;
  /** It is believed only for an opcode that no standard defines. */
  effect: Effect;
  /** In milliseconds. 2 minutes for `none`, and 4 hours for the other effects, unless given. */
  timeout?: number;
  /** Of the CDB. One that is named `allocation` gets the length of the reply's buffer, unless it is given. */
  fields?: F;
  reply?: Layout<R>;
}

/** What `device.send` takes. */
export interface DefinedCommand<F extends Fields = Fields, R extends Fields = Fields> {
  readonly name: string;
  readonly opcode: number;
  readonly serviceAction?: number;
  readonly length: number;
  readonly effect: Effect;
  readonly timeout: number;
  readonly reply?: Layout<R>;
  /** Fields that are left out are zero. */
  encode(values?: Partial<Values<F>>, allocation?: number): Uint8Array;
  decode(cdb: Uint8Array): Values<F>;
}

type NoFields = Record<never, Field<unknown>>;

/** From the least to the most that a command can do. */
const EFFECTS: readonly Effect[] = ["none", "setting", "motion", "destructive"];

const MAX_LAYOUT_BYTES = 2 ** 24;

function checkFields(name: string, length: number, fields: Fields): void {
  if (typeof name !== "string" || !/^[ -~]+$/.test(name))
    throw invalidArgument(`a name is printable ASCII text, not ${shown(name)}`);
  if (typeof fields !== "object" || (fields as unknown) === null)
    throw invalidArgument(`${name}: the fields are given as an object`);
  for (const [key, field] of Object.entries<Partial<Field<unknown>> | undefined>(fields)) {
    if (typeof field?.read !== "function" || field.end === undefined)
      throw invalidArgument(`${name}: ${key} is not a field; make it with u8, bits, text or the like`);
    if (field.end > length)
      throw invalidArgument(`${name} has ${length} bytes, and ${key} ends at byte ${field.end - 1}`);
  }
}

/** Makes a check for values. A misspelt field would otherwise be sent as zero, and one with a wrong offset would overwrite another. */
function valueCheck<F extends Fields>(name: string, length: number, fields: F) {
  const forwards = layout(name, length, fields);
  const backwards = layout(name, length, Object.fromEntries(Object.entries(fields).reverse()) as F);
  return (values: Partial<Values<F>>): Partial<Values<F>> => {
    if (typeof values !== "object" || (values as unknown) === null)
      throw invalidArgument(`${name}: the values are given as an object`);
    const stray = Object.keys(values).find((key) => !Object.hasOwn(fields, key));
    if (stray !== undefined)
      throw invalidArgument(`${name} has no field "${stray}"; it has ${Object.keys(fields).join(", ") || "none"}`);
    const expected = forwards.encode(values);
    const at = backwards.encode(values).findIndex((byte, index) => byte !== expected[index]);
    if (at >= 0) throw invalidArgument(`${name}: two fields overlap in byte ${at}, and their values disagree there`);
    return values;
  };
}

/** A table of fields in `length` bytes, which both encodes and decodes them. */
export function defineLayout<F extends Fields>(name: string, length: number, fields: F): Layout<F> {
  checkFields(name, requireInteger("a layout's length", length, 1, MAX_LAYOUT_BYTES), fields);
  const table = layout(name, length, fields);
  const checked = valueCheck(name, length, fields);
  return {
    ...table,
    encode: (values = {}) => table.encode(checked(values)),
    patch: (bytes, values) => table.patch(bytes, checked(values)),
  };
}

/** Whether writing the field would change the bytes that say which command this is. */
function coversOpcode(field: Field<unknown>, info: Pick<CommandInfo, "length" | "serviceAction">): boolean {
  const cdb = new Uint8Array(info.length).fill(0xff, 0, 2);
  field.write(cdb, field.read(new Uint8Array(info.length)), "");
  return cdb[0] !== 0xff || (info.serviceAction !== undefined && ((cdb[1] ?? 0) & 0x1f) !== 0x1f);
}

export function defineCommand<F extends Fields = NoFields, R extends Fields = NoFields>(
  declaration: CommandDeclaration<F, R>,
): DefinedCommand<F, R> {
  const { name, opcode, serviceAction, length, effect, reply, ...rest } = requireKnownOptions(declaration, {
    name: "string",
    opcode: "number",
    serviceAction: "number",
    length: "number",
    effect: EFFECTS,
    timeout: "number",
    fields: "object",
    reply: "object",
  });
  const { fields = {} as F, timeout = effect === "none" ? minutes(2) : hours(4) } = rest;
  checkFields(name, requireInteger("a CDB's length", length, 6, 32), fields);
  if (!EFFECTS.includes(effect)) throw invalidArgument(`${name} needs an effect: ${EFFECTS.join(", ")}`);
  if (reply !== undefined && typeof reply?.decode !== "function")
    throw invalidArgument(`${name}: reply is made with defineLayout`);
  requireInteger("opcode", opcode, 0, 0xff);
  requireInteger("serviceAction", serviceAction ?? 0, 0, 0x1f);
  const info = {
    name,
    opcode,
    serviceAction,
    length,
    effect,
    timeout: requireInteger("timeout", timeout, 1, 2 ** 31 - 1),
  };
  for (const [key, field] of Object.entries(fields))
    if (coversOpcode(field, info)) throw invalidArgument(`${name}: ${key} overlaps the opcode or the service action`);
  const built = command({ ...info, fields });
  const checked = valueCheck(name, length, fields);
  return Object.freeze({
    ...info,
    reply,
    encode: (values = {}, allocation?: number) => built.encode(checked(values), allocation),
    decode: (cdb: Uint8Array) => built.decode(cdb),
  });
}

/** What a CDB does: what its definition says for a vendor's opcode, and otherwise at least what we know of it. */
export function classifyDefined(kind: DeviceKind, defined: DefinedCommand, cdb: Uint8Array): CommandInfo {
  const { name, effect, timeout } = defined;
  const ours = classifyCdb(kind, cdb);
  if (!isCommand(defined, cdb) || !EFFECTS.includes(effect))
    throw invalidArgument(`${name} was not made with defineCommand`);
  if (ours.category === "unknown" && !hasStandardName(ours.opcode, kind)) {
    const moves = effect === "motion" || effect === "destructive";
    return {
      ...ours,
      name,
      effect,
      timeout,
      tapeMotion: moves ? ours.tapeMotion : undefined,
      changes: effect === "none" ? undefined : "settings",
    };
  }
  const longest = Math.max(timeout, ours.timeout);
  if (EFFECTS.indexOf(effect) >= EFFECTS.indexOf(ours.effect)) return { ...ours, name, effect, timeout: longest };
  return {
    ...ours,
    name: `${name} (the standard opcode ${hex(ours.opcode)}h, which counts as ${ours.effect})`,
    timeout: longest,
  };
}
