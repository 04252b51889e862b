import { hasCode } from "../../base/errors.js";
import type { Operation } from "../../devices/core/operation.js";
import type { CallOptions } from "../../devices/options.js";
import { readPosition } from "../../devices/tape/positioning.js";
import type { Tape } from "../../devices/tape/tape.js";
import { commonDensityCodes, commonDensityName } from "../../scsi/ssc/density.js";
import { SpaceCode, type TapePosition } from "../../scsi/ssc/position.js";

/** Where scripts know a common code by another name than ours. */
const MT_NAMES: Record<number, string> = {
  0x00: "default",
  0x13: "DDS (61000 bpi)",
  0x26: "DDS-4 or QIC-4GB",
  0x40: "DLT1 40 GB, or Ultrium",
  0x47: "DDS-5 or TR-5",
  0x4a: "SDLT600, T10000A",
  0x5d: "LTO-7-M8",
};

export function densityName(code: number): string {
  const name = MT_NAMES[code] ?? commonDensityName(code) ?? "no translation";
  return name.startsWith("3592") ? `IBM ${name.replace(" encrypted", ", encrypted")}` : name;
}

/** Two columns, read downwards. */
export function densityList(): string {
  const codes = [...new Set([...Object.keys(MT_NAMES).map(Number), ...commonDensityCodes()])].sort((a, b) => a - b);
  const cells = codes.map((code) => `0x${code.toString(16).padStart(2, "0")}   ${densityName(code)}`);
  const half = Math.ceil(cells.length / 2);
  const row = (left: string, right = "") => `${left.padEnd(37)}${right}`.trimEnd();
  return [
    "Some SCSI tape density codes:",
    row("code   explanation", "code   explanation"),
    ...cells.slice(0, half).map((cell, index) => row(cell, cells[half + index])),
  ].join("\n");
}

/** The general status bits of Linux's mtio.h, in the order in which mt names them. */
const BITS = {
  EOF: 0x80000000,
  BOT: 0x40000000,
  EOT: 0x20000000,
  EOD: 0x08000000,
  WR_PROT: 0x04000000,
  ONLINE: 0x01000000,
  DR_OPEN: 0x00040000,
  IM_REP_EN: 0x00010000,
};

interface Place extends Partial<TapePosition> {
  readonly blockInFile?: number;
  readonly atEndOfData?: boolean;
}

function placeOf(position: TapePosition): Place {
  if (position.atBeginning) return { ...position, file: 0, blockInFile: 0 };
  return { ...position, blockInFile: position.file === 0 ? position.block : undefined };
}

/** A drive counts blocks from the start of the partition, so this visits the last filemark and the next record, and returns. */
async function measurePlace(op: Operation, { drive }: Tape): Promise<Place> {
  const place = placeOf(await readPosition(op));
  const { block, file } = place;
  if (place.atBeginning || block === undefined) return place;
  try {
    const atEndOfData = (await drive.space(op, SpaceCode.blocks, 1)).event === "endOfData";
    if (file === 0) return { ...place, atEndOfData };
    await drive.locate(op, { block });
    const { event } = await drive.space(op, SpaceCode.filemarks, -1);
    const filemark = event === "beginningOfMedium" ? -1 : (await readPosition(op)).block;
    return { ...place, atEndOfData, blockInFile: filemark === undefined ? undefined : block - filemark - 1 };
  } catch (error) {
    // Damage next to this place is no reason for a status to fail.
    if (hasCode(error, "CHECK_CONDITION")) return place;
    throw error;
  } finally {
    await drive.locate(op, { block });
  }
}

export async function statusText(tape: Tape, call: CallOptions): Promise<string> {
  const { ready, state, blockSize = 0, density = 0, writeProtected, position } = await tape.status(call);
  // A real tape is never moved for a status: if the process were killed on the way, the next write would land on data.
  const mayMove = tape.backend === "simulator" && position?.atBeginning === false;
  const place: Place = mayMove
    ? await tape.unit.run({ access: "exclusive", medium: "any" }, call, (op) => measurePlace(op.unstoppable, tape))
    : position
      ? placeOf(position)
      : {};
  const { file = -1, blockInFile = -1, partition = 0 } = place;
  const isOn: Record<string, boolean | undefined> = {
    EOF: blockInFile === 0 && !place.atBeginning,
    BOT: place.atBeginning,
    EOT: place.pastEarlyWarning,
    EOD: place.atEndOfData,
    WR_PROT: writeProtected,
    ONLINE: ready,
    DR_OPEN: state === "noMedium" || state === "stopped",
    IM_REP_EN: true,
  };
  const bits = Object.entries(BITS).filter(([name]) => isOn[name]);
  return [
    "SCSI 2 tape drive:",
    `File number=${file}, block number=${blockInFile}, partition=${partition}.`,
    `Tape block size ${blockSize} bytes. Density code 0x${density.toString(16)} (${densityName(density)}).`,
    "Soft error count since last status=0",
    `General status bits on (${bits.reduce((sum, [, bit]) => sum + bit, 0).toString(16)}):`,
    bits.map(([name]) => ` ${name}`).join(""),
  ].join("\n");
}
