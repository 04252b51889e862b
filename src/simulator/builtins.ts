import type { DeviceDescription } from "./description.js";

const cartridges = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, index) => ({ barcode: `${prefix}${String(index + 1).padStart(3, "0")}L8` }));

/** What `sim:disk` and the like stand for. */
export const BUILT_IN_DEVICES: Readonly<Record<string, DeviceDescription>> = {
  disk: { type: "disk", defects: { primary: [4096, 4097, 4098, 70000], grown: [123456] } },
  tape: { type: "tape", barcode: "SIM000L8" },
  cdrom: { type: "cdrom" },
  worm: { type: "worm" },
  mo: { type: "mo" },
  library: { type: "library", drives: 2, slots: 8, mailSlots: 2, cartridges: cartridges("SIM", 4) },
  autoloader: { type: "autoloader", slots: 8, cartridges: cartridges("MAG", 4) },
};
