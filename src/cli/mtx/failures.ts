import { hex } from "../../base/bytes.js";
import { ScsiError } from "../../base/errors.js";
import { means, senseOf } from "../../scsi/refusals.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { inOurWords, ToolFailure } from "../tool.js";

const KEYS = [
  ...["No Sense", "Recovered Error", "Not Ready", "Medium Error", "Hardware Error", "Illegal Request"],
  ...["Unit Attention", "Data Protect", "Blank Check", "0x09", "0x0a", "Aborted Command", "0x0c"],
  ...["Volume Overflow", "Miscompare", "0x0f"],
];

const yesNo = (flag: boolean | undefined) => (flag ? "yes" : "no");

const spaced = (value: number, bytes: number) => hex(value >>> 0, 2 * bytes).replace(/(..)(?!$)/g, "$1 ");

function senseReport(sense: Sense): string {
  const { information, fieldPointer } = sense;
  return [
    "Long Report=yes",
    `Valid Residual=${yesNo(information !== undefined)}`,
    `Error Code=${sense.deferred ? "71 (Deferred)" : "70 (Current)"}`,
    `Sense Key=${KEYS[sense.key]}`,
    `FileMark=${yesNo(sense.filemark)}`,
    `EOM=${yesNo(sense.endOfMedium)}`,
    `ILI=${yesNo(sense.incorrectLength)}`,
    information !== undefined && `Residual = ${spaced(information, 4)}`,
    `Additional Sense Code = ${hex(sense.asc)}`,
    `Additional Sense Qualifier = ${hex(sense.ascq)}`,
    fieldPointer && `Field in Error = ${hex(fieldPointer.bit ?? 0)}`,
    `BPV=${yesNo(fieldPointer?.bit !== undefined)}`,
    `Error in CDB=${yesNo(fieldPointer?.inCdb)}`,
    `SKSV=${yesNo(fieldPointer !== undefined)}`,
    fieldPointer && `Field Pointer = ${spaced(fieldPointer.byte, 2)}`,
  ]
    .filter((line) => typeof line === "string")
    .map((line) => `mtx: Request Sense: ${line}`)
    .join("\n");
}

/** For `catch`. It fails with the sense, or our reason where there is none, and then mtx's line for the command. */
export const failWith =
  (summary: string) =>
  (error: unknown): never => {
    if (!(error instanceof ScsiError)) throw error;
    const sense = senseOf(error);
    throw new ToolFailure(`${sense ? senseReport(sense) : inOurWords(error)}\n${summary}`);
  };

/** The same for a move or an exchange, whose common refusals mtx puts in words. */
export const failMove =
  (command: string, source: number, destination: number) =>
  (error: unknown): never => {
    const sense = senseOf(error);
    if (means(sense, "sourceEmpty")) throw new ToolFailure(`Source Element Address ${source} is Empty`);
    if (means(sense, "destinationFull"))
      throw new ToolFailure(`Destination Element Address ${destination} is Already Full`);
    if (means(sense, "noMediumWithoutDetail")) throw new ToolFailure("Drive needs offline before move");
    return failWith(`${command} from Element Address ${source} to ${destination} Failed`)(error);
  };
