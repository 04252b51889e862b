import type { NamedFields } from "../scsi/named-values.js";
import type { Capacity } from "../scsi/sbc/capacity.js";
import type { DefectList } from "../scsi/sbc/defects.js";
import type { EnclosureStatus } from "../scsi/ses/status.js";
import type { ElementReport } from "../scsi/smc/elements.js";
import type { Attribute } from "../scsi/spc/attributes.js";
import type { DeviceKind, Inquiry } from "../scsi/spc/inquiry.js";
import type { LogPage } from "../scsi/spc/log.js";
import type { Lun } from "../scsi/spc/luns.js";
import type { ModeData } from "../scsi/spc/mode.js";
import type { SupportedCommand } from "../scsi/spc/opcodes.js";
import type { Sense } from "../scsi/spc/sense-fields.js";
import type { VpdPage } from "../scsi/spc/vpd.js";
import type { Density, MediumType } from "../scsi/ssc/density.js";
import type { TapePosition } from "../scsi/ssc/position.js";
import type { TapeAlert } from "../scsi/ssc/tape-alert.js";

/** One reply of each kind. */
export interface DecodeResults {
  /** Sense from words has no `format`. Above 2^53, `information` is decimal text. */
  sense: Omit<Sense, "format" | "information" | "exactInformation"> & {
    readonly format?: Sense["format"];
    readonly information?: number | string;
  };
  inquiry: Inquiry;
  vpd: VpdPage;
  mode6: ModeData;
  mode10: ModeData;
  log: LogPage & { readonly alerts?: TapeAlert[] };
  elements: ElementReport;
  enclosure: EnclosureStatus;
  density: { readonly densities?: Density[]; readonly mediumTypes?: MediumType[] };
  defects: DefectList;
  capacity: Capacity;
  opcodes: { readonly commands: SupportedCommand[] };
  luns: { readonly luns: Lun[] };
  attributes: { readonly attributes: Attribute[] };
  position: TapePosition;
  /** Above 2^53, a field is decimal text. */
  cdb: { readonly command: string; readonly bytes: Uint8Array; readonly fields?: NamedFields };
}

export type DecodeKind = keyof DecodeResults;

/** The first reply's fields. If there are several, all are in `pages` (for `log` and `vpd`) or in `replies`. */
export type Decoded<Kind extends DecodeKind> = DecodeResults[Kind] & {
  readonly [Name in Kind extends "log" | "vpd" ? "pages" : "replies"]?: DecodeResults[Kind][];
} & {
  /** The bytes after the end of a reply. */
  readonly leftover?: Uint8Array;
  /** What was left out, and what could be read in another way. */
  readonly notes: string[];
};

export interface DecodeOptions {
  /** The device's type, on which the meaning of some pages and opcodes depends. */
  readonly type?: DeviceKind;
  /** Which READ DEFECT DATA a defect list answers. */
  readonly size?: 10 | 12;
  /** A density reply lists medium types, even if it does not look so. */
  readonly mediumTypes?: boolean;
  /** The input is the reply's own bytes, even if they look like text. */
  readonly binary?: boolean;
}

/** What a decoder is given beside the bytes. */
export interface Hints extends DecodeOptions {
  note: (message: string) => void;
  /** What stands before the bytes on their line. */
  readonly label?: string;
}
