import { hex } from "../base/bytes.js";
import { hours, minutes } from "../base/time.js";
import { isCommand, type CommandInfo } from "./command.js";
import * as mmc from "./mmc/commands.js";
import { onlyReads, passThrough12, passThrough16 } from "./sat/pass-through.js";
import * as sbc from "./sbc/commands.js";
import * as smc from "./smc/commands.js";
import * as spc from "./spc/commands.js";
import type { DeviceKind } from "./spc/inquiry.js";
import * as ssc from "./ssc/commands.js";

const query = (name: string, opcode: number, length: number, serviceAction?: number): CommandInfo => ({
  name,
  opcode,
  length,
  serviceAction,
  effect: "none",
  timeout: minutes(2),
});

/** Commands we never build, but that a raw caller may send without `destructive`. */
const harmlessEverywhere = [query("READ BUFFER(16)", 0x9b, 16), query("READ MEDIA SERIAL NUMBER", 0xab, 12, 0x01)];
// On a CD or DVD drive the same opcode is SEND KEY, which can set its region.
const maintenanceIn = query("MAINTENANCE IN", 0xa3, 12);
const harmlessOnBlocks = [
  query("GET LBA STATUS", 0x9e, 16, 0x12),
  query("GET PHYSICAL ELEMENT STATUS", 0x9e, 16, 0x17),
  query("READ FORMAT CAPACITIES", 0x23, 10),
  query("READ LONG(10)", 0x3e, 10),
  query("READ LONG(16)", 0x9e, 16, 0x11),
  query("REPORT ZONES", 0x95, 16, 0x00),
];
const harmlessOnOptical = [
  mmc.readToc,
  mmc.getEventStatus,
  mmc.readDiscInformation,
  mmc.readTrackInformation,
  query("READ DISC STRUCTURE", 0xad, 12),
  query("READ CD", 0xbe, 12),
];
const harmlessOnChangers = [query("REPORT VOLUME TYPES SUPPORTED", 0x44, 10)];

// To a self-encrypting disk or an optical drive, even the inward one can be a step of a vendor's protocol.
const common = [...Object.values(spc).filter((each) => each !== spc.securityIn), ...harmlessEverywhere];
const blocks = [...Object.values(sbc).filter((each) => "opcode" in each), ...harmlessOnBlocks, ...common];

// One opcode means different things by device type: 07h inventories a changer, but reassigns a disk's blocks.
const commandSets: Record<DeviceKind, readonly CommandInfo[]> = {
  disk: [...blocks, maintenanceIn, passThrough16, passThrough12],
  optical: [...blocks, ...harmlessOnOptical],
  tape: [
    ...Object.values(ssc),
    spc.securityIn,
    smc.readElementStatusAttached,
    smc.moveMediumAttached,
    ...common,
    maintenanceIn,
  ],
  changer: [...Object.values(smc), ...harmlessOnChangers, ...common, maintenanceIn],
  other: [...common, maintenanceIn],
};

export const commandNamesOf = (kind: DeviceKind): string[] => commandSets[kind].map(({ name }) => name);

const byOpcode = new Map<DeviceKind, CommandInfo[][]>();

function indexFor(kind: DeviceKind): CommandInfo[][] {
  const index = Array.from({ length: 256 }, (_, opcode) =>
    commandSets[kind].filter((known) => known.opcode === opcode),
  );
  byOpcode.set(kind, index);
  return index;
}

/** What a CDB does on a device of this kind. One that we do not know counts as destructive, and may move a tape anywhere. */
export function classifyCdb(kind: DeviceKind, cdb: Uint8Array): CommandInfo {
  const opcode = cdb[0] ?? 0;
  const known = (byOpcode.get(kind) ?? indexFor(kind))[opcode]?.find((each) => isCommand(each, cdb));
  if (known) return known.category === "ataPassThrough" && onlyReads(cdb) ? { ...known, effect: "none" } : known;
  return {
    name: `opcode ${hex(opcode)}h`,
    opcode,
    length: cdb.length,
    effect: "destructive",
    category: "unknown",
    timeout: hours(4),
    tapeMotion: () => ({ absolute: true }),
  };
}
