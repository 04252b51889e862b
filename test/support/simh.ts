import { bytes } from "./bytes.js";

/** "abc", a bad "xy", "de", a tape mark, a gap, a description, "f", two tape marks, "g", the end of the medium, and litter. */
export const SIMH_TAPE = bytes(`
  03000000 61626300 03000000  02000080 7879 02000080  02000000 6465 02000000  00000000  feffffff
  020000e0 6869 020000e0  01000000 6600 01000000  00000000 00000000  01000000 6700 01000000  ffffffff 1234`);
