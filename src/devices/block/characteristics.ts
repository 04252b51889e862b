import { bit, bits, items } from "../../scsi/layout.js";
import { configurationHeader } from "../../scsi/mmc/toc.js";
import { PROTOCOLS } from "../../scsi/named.js";
import { optional } from "../../scsi/refusals.js";
import { getConfiguration } from "../../scsi/sbc/commands.js";
import { VpdCode } from "../../scsi/spc/vpd.js";
import type { Operation } from "../core/operation.js";
import { readVpd } from "../pages.js";

/** What the drive does not say is absent. */
export interface Characteristics {
  readonly solidState?: boolean;
  readonly rotationRpm?: number;
  readonly formFactor?: string;
  /** Such as `SAS`, `SATA`, `USB` or `iSCSI`. */
  readonly transport?: string;
}

/** MMC profiles: none, CD-ROM, DVD-ROM, BD-ROM and HD DVD-ROM. */
const READ_ONLY_PROFILES = [0x00, 0x08, 0x10, 0x40, 0x50];

const LAST_CD_PROFILE = 0x0a;

/** A drive that is too old to name its disc's profile only reads CDs. */
const readProfile = async (op: Operation) =>
  (await optional(op.fetch(getConfiguration, {}, 8, (header) => configurationHeader.decodePresent(header).profile))) ??
  0;

/** A CD drive's mode header has no write-protect bit. */
export const holdsReadOnlyDisc = async (op: Operation): Promise<boolean> =>
  READ_ONLY_PROFILES.includes(await readProfile(op));

export const holdsCd = async (op: Operation): Promise<boolean> => (await readProfile(op)) <= LAST_CD_PROFILE;

/** A port's designator names its protocol where the PIV bit is set. */
function protocolIn(page: Uint8Array): string | undefined {
  const designators = [...items(page.subarray(4), 4, (item) => 4 + (item[3] ?? 0))];
  const port = designators.find((item) => bit(1, 7).read(item) && bits(1, 5, 4).read(item) > 0);
  return port && PROTOCOLS[bits(0, 7, 4).read(port)];
}

/** Only pages that the drive lists are asked for. */
export async function readCharacteristics(op: Operation, saysAta: boolean): Promise<Characteristics> {
  const listed = (await optional(readVpd(op, VpdCode.Supported)))?.supportedPages ?? [];
  const read = async (code: number) => (listed.includes(code) ? optional(readVpd(op, code)) : undefined);
  const { solidState, rotationRpm, formFactor } = ((await read(VpdCode.Characteristics))?.fields ??
    {}) as Characteristics;
  const transport =
    op.runner.transport.bus ??
    (saysAta ? "SATA" : protocolIn((await read(VpdCode.Identification))?.bytes ?? new Uint8Array(0)));
  return { solidState, rotationRpm, formFactor: formFactor === "not reported" ? undefined : formFactor, transport };
}
