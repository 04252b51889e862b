import { minutes } from "../../base/time.js";
import { command } from "../command.js";
import { bit, bits, u16, u32, u8 } from "../layout.js";

const query = { length: 10, effect: "none", timeout: minutes(2) } as const;

export const TocFormat = { tracks: 0, lastSession: 1, full: 2 } as const;

/** MMC-6 READ TOC/PMA/ATIP. Drives from before MMC have the format in the control byte, and Linux still asks them so. */
export const readToc = command({
  name: "READ TOC/PMA/ATIP",
  opcode: 0x43,
  ...query,
  fields: { msf: bit(1, 1), format: bits(2, 3, 0), first: u8(6), allocation: u16(7), oldFormat: bits(9, 7, 6) },
});

/** MMC-6 GET EVENT STATUS NOTIFICATION. */
export const getEventStatus = command({
  name: "GET EVENT STATUS NOTIFICATION",
  opcode: 0x4a,
  ...query,
  fields: { polled: bit(1, 0), classes: u8(4), allocation: u16(7) },
});

/** MMC-6 READ DISC INFORMATION. */
export const readDiscInformation = command({
  name: "READ DISC INFORMATION",
  opcode: 0x51,
  ...query,
  fields: { dataType: bits(1, 2, 0), allocation: u16(7) },
});

export const TrackAddress = { block: 0, track: 1 } as const;

/** MMC-6 READ TRACK INFORMATION. */
export const readTrackInformation = command({
  name: "READ TRACK INFORMATION",
  opcode: 0x52,
  ...query,
  fields: { addressType: bits(1, 1, 0), address: u32(2), allocation: u16(7) },
});
