import type { LogPage } from "../spc/log.js";

export interface TapeAlert {
  /** From 1 to 64. */
  readonly flag: number;
  readonly name: string;
}

/** SSC-3 TapeAlert flags of a drive. A changer's have other meanings. */
const names: Record<number, string> = {
  0x01: "read warning",
  0x02: "write warning",
  0x03: "hard error",
  0x04: "media",
  0x05: "read failure",
  0x06: "write failure",
  0x07: "media life",
  0x08: "not data grade",
  0x09: "write protect",
  0x0a: "no removal",
  0x0b: "cleaning media",
  0x0c: "unsupported format",
  0x0d: "recoverable mechanical cartridge failure",
  0x0e: "unrecoverable mechanical cartridge failure",
  0x0f: "memory chip in cartridge failure",
  0x10: "forced eject",
  0x11: "read only format",
  0x12: "tape directory corrupted on load",
  0x13: "nearing media life",
  0x14: "cleaning required",
  0x15: "cleaning requested",
  0x16: "expired cleaning media",
  0x17: "invalid cleaning tape",
  0x18: "retension requested",
  0x19: "dual port interface error",
  0x1a: "cooling fan failing",
  0x1b: "power supply failure",
  0x1c: "power consumption",
  0x1d: "drive maintenance",
  0x1e: "hardware A",
  0x1f: "hardware B",
  0x20: "interface",
  0x21: "eject media",
  0x22: "microcode update fail",
  0x23: "drive humidity",
  0x24: "drive temperature",
  0x25: "drive voltage",
  0x26: "predictive failure",
  0x27: "diagnostics required",
  0x31: "diminished native capacity",
  0x32: "lost statistics",
  0x33: "tape directory invalid at unload",
  0x34: "tape system area write failure",
  0x35: "tape system area read failure",
  0x36: "no start of data",
  0x37: "loading failure",
  0x38: "unrecoverable unload failure",
  0x39: "automation interface failure",
  0x3a: "firmware failure",
  0x3b: "WORM medium - integrity check failed",
  0x3c: "WORM medium - overwrite attempted",
};

/** The flags that are raised. */
export function decodeTapeAlerts({ parameters }: LogPage): TapeAlert[] {
  return parameters
    .filter(({ value }) => (value & 1n) === 1n)
    .map(({ code: flag }) => ({ flag, name: names[flag] ?? `flag ${flag}` }));
}
