import { hours, minutes } from "../../base/time.js";
import { command } from "../command.js";
import { bit, bits, u16, u24 } from "../layout.js";

// The manual of the Dell TL2000, which reports no timeouts, allows a move 25 minutes.
const motion = { effect: "motion", timeout: minutes(30) } as const;

// Some libraries move the robot to answer, so this gets a move's timeout.
const elementStatus = {
  length: 12,
  effect: "none",
  timeout: motion.timeout,
  fields: {
    volumeTags: bit(1, 4),
    elementType: bits(1, 3, 0),
    first: u16(2),
    count: u16(4),
    currentData: bit(6, 1),
    identifiers: bit(6, 0),
    allocation: u24(7),
  },
} as const;

/** SMC-3 READ ELEMENT STATUS. */
export const readElementStatus = command({ name: "READ ELEMENT STATUS", opcode: 0xb8, ...elementStatus });

/** SMC-2 READ ELEMENT STATUS ATTACHED, for a drive that is its own changer. */
export const readElementStatusAttached = command({
  name: "READ ELEMENT STATUS ATTACHED",
  opcode: 0xb4,
  ...elementStatus,
});

const route = { transport: u16(2), source: u16(4), destination: u16(6) };
const move = { length: 12, ...motion, fields: { ...route, invert: bit(10, 0) } };

/** SMC-3 MOVE MEDIUM. */
export const moveMedium = command({ name: "MOVE MEDIUM", opcode: 0xa5, ...move });

/** SMC-2 MOVE MEDIUM ATTACHED. */
export const moveMediumAttached = command({ name: "MOVE MEDIUM ATTACHED", opcode: 0xa7, ...move });

/** SMC-3 EXCHANGE MEDIUM. */
export const exchangeMedium = command({
  name: "EXCHANGE MEDIUM",
  opcode: 0xa6,
  length: 12,
  ...motion,
  fields: { ...route, secondDestination: u16(8) },
});

/** SMC-3 POSITION TO ELEMENT. */
export const positionToElement = command({
  name: "POSITION TO ELEMENT",
  opcode: 0x2b,
  length: 10,
  ...motion,
  fields: { transport: u16(2), destination: u16(4) },
});

/** SMC-3 INITIALIZE ELEMENT STATUS. */
export const initializeElementStatus = command({
  name: "INITIALIZE ELEMENT STATUS",
  opcode: 0x07,
  length: 6,
  effect: "motion",
  timeout: hours(1),
  fields: {},
});

/** SMC-3 OPEN/CLOSE IMPORT/EXPORT ELEMENT. Action 0 opens and 1 closes. */
export const openCloseMailSlot = command({
  name: "OPEN/CLOSE IMPORT/EXPORT ELEMENT",
  opcode: 0x1b,
  length: 6,
  ...motion,
  fields: { address: u16(2), action: bits(4, 4, 0) },
});
