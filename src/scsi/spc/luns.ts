import { items, layout, u16, u32 } from "../layout.js";

const header = layout("LUN list", 8, { length: u32(0) });
const FLAT = 0x4000;

export interface Lun {
  /** Absent unless it has one level, with peripheral or flat addressing. */
  readonly lun?: number;
  readonly bytes: Uint8Array;
}

/** Above 255 a LUN needs flat addressing. */
export const encodeLun = (lun: number): Uint8Array =>
  Uint8Array.of((lun > 255 ? FLAT | lun : lun) >> 8, lun & 0xff, 0, 0, 0, 0, 0, 0);

export const encodeLunList = (count: number): Uint8Array =>
  Buffer.concat([header.encode({ length: 8 * count }), ...Array.from({ length: count }, (_, lun) => encodeLun(lun))]);

export function decodeLuns(reply: Uint8Array): Lun[] {
  return Array.from(
    items(reply.subarray(8, 8 + header.decode(reply).length), 8, () => 8),
    (bytes) => {
      const first = u16(0).read(bytes);
      return { lun: first < 2 * FLAT && !bytes.subarray(2).some(Boolean) ? first % FLAT : undefined, bytes };
    },
  );
}
