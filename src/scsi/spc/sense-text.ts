import { hex } from "../../base/bytes.js";
import { SENSE_NAMES } from "./sense-names.js";

let names: Map<number, string> | undefined;

const allNames = () =>
  (names ??= new Map(
    SENSE_NAMES.trim()
      .split("\n")
      .map((line) => [parseInt(line.slice(0, 4), 16), line.slice(5)]),
  ));

/** The qualifiers of 5Dh from 10h on are a part of the drive and a symptom. */
const PARTS = [undefined, "hardware", "controller", "data channel", "servo", "spindle", "firmware"];
const SYMPTOMS = [
  "general hard drive failure",
  "drive error rate too high",
  "data error rate too high",
  "seek error rate too high",
  "too many block reassigns",
  "access times too high",
  "start unit times too high",
  "channel parametrics",
  "controller detected",
  "throughput performance",
  "seek time performance",
  "spin-up retry count",
  "drive calibration retry count",
];

/** Codes whose qualifier is a number. */
const NUMBERED: Record<number, (qualifier: string) => string> = {
  0x40: (qualifier) => `diagnostic failure on component ${qualifier}`,
  0x41: (qualifier) => `data path failure ${qualifier}`,
  0x42: (qualifier) => `power-on or self-test failure ${qualifier}`,
  0x4d: (qualifier) => `tagged overlapped commands, task tag ${qualifier}`,
  0x70: (qualifier) => `decompression exception short algorithm ID of ${qualifier}`,
};

export const isListedSense = (asc: number, ascq: number): boolean => allNames().has((asc << 8) | ascq);

export function additionalSenseText(asc: number, ascq: number): string {
  const known = allNames().get((asc << 8) | ascq) ?? NUMBERED[asc]?.(`${hex(ascq)}h`);
  if (known !== undefined) return known;
  if (asc >= 0x80) return "vendor specific condition";
  const part = PARTS[ascq >> 4];
  const symptom = SYMPTOMS[ascq & 0xf];
  if (asc === 0x5d) return part && symptom ? `${part} impending failure ${symptom}` : "failure predicted";
  if (ascq < 0x80) return "unlisted condition";
  const family = asc === 0x00 || asc === 0x04 ? undefined : allNames().get(asc << 8);
  return family ? `${family}, with a vendor specific qualifier` : "vendor specific qualifier";
}

/** Each name, with its ASC and ASCQ as one number. */
export const listedSenses = (): [name: string, codes: number][] =>
  Array.from(allNames(), ([codes, name]) => [name, codes]);
