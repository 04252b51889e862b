// A CDB's name and, for the commands that have a definition here, its fields.
import { ScsiError } from "../base/errors.js";
import { classifyCdb } from "../scsi/catalog.js";
import type { CommandDefinition } from "../scsi/command.js";
import { toBigInt, type Fields } from "../scsi/layout.js";
import type { NamedFields } from "../scsi/named.js";
import { cdbName } from "../scsi/opcode-names.js";
import { readShort, writeShort } from "../scsi/sbc/commands.js";
import type { DeviceKind } from "../scsi/spc/inquiry.js";
import {
  CDB_LENGTHS,
  cdbLength,
  commandNamedIn,
  DEVICE_KINDS,
  labelsCommand,
  labelsSense,
  type NamedCommand,
} from "./command-labels.js";
import type { DecodeResults, Hints } from "./results.js";

type Definition = CommandDefinition<Fields>;

interface Meaning {
  readonly command: string;
  readonly definition?: Definition;
  readonly doubt?: string;
}

const EXTENDED = 0x7e;
const VARIABLE_LENGTH = 0x7f;
/** The names of Linux's and FreeBSD's drivers. */
const DRIVERS: Record<string, DeviceKind> = {
  sd: "disk",
  st: "tape",
  sr: "optical",
  ch: "changer",
  da: "disk",
  sa: "tape",
  cd: "optical",
};
/** `st 0:0:0:0:`, `[sda]`, `[st0]`, `st0:` and `(sa0:`. */
const DRIVER = /\b(sd|st|sr|ch|da|sa|cd)(?: \d+:\d+:\d+:\d+:|\d+[:\]]|(?<=\[sd)[a-z]+\])/;

/** Opcodes whose meaning for a disk is obsolete or for RAID controllers, so that in a log they are another type's. */
const USUAL_OPCODES: Partial<Record<DeviceKind, readonly number[]>> = {
  tape: [0x80, 0x81, 0x82],
  optical: [0x51, 0x52, 0x53, 0xac, 0xba, 0xbb, 0xbd, 0xbe, 0xbf],
};

/** Commands that are too rare to be worth a note as an opcode's other meaning. */
const OBSOLETE = ["PLAY AUDIO(12)", "READ HEADER"];

function definitionOn(kind: DeviceKind, cdb: Uint8Array): Definition | undefined {
  const known = classifyCdb(kind, cdb);
  // The catalog gives optical drives the commands of disks, though a few opcodes mean something else to them.
  return "decode" in known && cdbName(cdb, kind).startsWith(known.name) ? (known as Definition) : undefined;
}

function meaningOf(cdb: Uint8Array, type: DeviceKind | undefined): Meaning {
  if (type) return { command: cdbName(cdb, type), definition: definitionOn(type, cdb) };
  const command = cdbName(
    cdb,
    DEVICE_KINDS.find((kind) => USUAL_OPCODES[kind]?.includes(cdb[0] ?? 0)),
  );
  const readings = DEVICE_KINDS.map((kind) => ({
    kind,
    name: cdbName(cdb, kind),
    definition: definitionOn(kind, cdb),
  }));
  const definition = readings.find((each) => each.name === command && each.definition)?.definition;
  const hasOtherFields = (other?: Definition) => other !== undefined && other.decode !== definition?.decode;
  // A service action tells a command from SEND KEY and REPORT KEY, which have none.
  const isLikely = (name: string) =>
    !OBSOLETE.includes(name) && !(name.endsWith(" KEY") && ((cdb[1] ?? 0) & 0x1f) !== 0);
  const others = readings
    .filter((each) => (each.name === command ? hasOtherFields(each.definition) : isLikely(each.name)))
    .filter((each, index, all) => all.findIndex(({ name }) => name === each.name) === index)
    .map(
      ({ kind, name }) =>
        `${name === command ? "has other fields" : `is ${name}`} on ${kind === "optical" ? "an optical drive" : `a ${kind}`}`,
    );
  const doubt =
    others.length > 0
      ? `this is read as ${command}, and its opcode ${others.join(" and ")}; say which with --type`
      : undefined;
  return { command, definition, doubt };
}

/** Looking a name up is slow, and a log has the same few commands by the thousand. */
const meanings = new Map<string, Meaning>();

function fieldsOf(definition: Definition, cdb: Uint8Array): NamedFields {
  const fields = definition.decode(cdb) as Record<string, number | boolean | string>;
  if (definition === readShort || definition === writeShort)
    return { lba: Number(fields.high) * 0x10000 + Number(fields.low), blocks: fields.blocks || 256 };
  for (const name in fields) {
    if (Number(fields[name]) <= Number.MAX_SAFE_INTEGER) continue;
    // The number was rounded. A definition does not say where its fields are, but a 1 is encoded in a field's last byte.
    const end = definition.encode({ [name]: 1 }).lastIndexOf(1) + 1;
    fields[name] = String(toBigInt(cdb.subarray(end - 8, end)));
  }
  return fields;
}

function checkLength(
  { length, 0: opcode = 0 }: Uint8Array,
  named: NamedCommand | undefined,
  note: Hints["note"],
): void {
  if (named && !named.opcodes.includes(opcode) && CDB_LENGTHS.includes(length + 1) && length > cdbLength(opcode))
    throw new ScsiError(
      "INVALID_FILE",
      `the log seems to give "${named.name}" in place of the opcode, and that name is not known; put the opcode before the bytes`,
    );
  if (length > cdbLength(opcode) && !CDB_LENGTHS.includes(length) && opcode !== VARIABLE_LENGTH && opcode !== EXTENDED)
    note(`no CDB has ${length} bytes, so these may be something else`);
}

export function decodeCdb(bytes: Uint8Array, { type: given, label = "", note }: Hints): DecodeResults["cdb"] {
  const [opcode = 0] = bytes;
  const named = commandNamedIn(label);
  checkLength(bytes, named, note);
  if (labelsSense(label) && !labelsCommand(label))
    note("the text calls these bytes sense data, so they may be no command");
  const logged = DRIVERS[DRIVER.exec(label)?.[1] ?? ""];
  const type = given ?? logged;
  if (logged && logged !== type) note(`the log's device type is ${logged}, and the command is read for type ${type}`);
  const key = `${type} ${bytes[0]} ${bytes[0] === VARIABLE_LENGTH ? `${bytes[8]} ${bytes[9]}` : (bytes[1] ?? 0) & 0x1f}`;
  const meaning = meanings.get(key) ?? meaningOf(bytes, type);
  meanings.set(key, meaning);
  const { command, definition, doubt } = meaning;
  if (doubt) note(doubt);
  if (named?.opcodes.length && !named.opcodes.includes(opcode))
    note(`the name and the opcode disagree: the log names ${named.name}, and ${command} is shown`);
  if (!definition || bytes.length < definition.length) return { command, bytes };
  if (bytes.subarray(definition.length).some(Boolean)) {
    note(`${command} has ${definition.length} bytes, and ${bytes.length} are here, so its fields are not shown`);
    return { command, bytes };
  }
  return { command, bytes, fields: fieldsOf(definition, bytes) };
}
