// Each function's list of completion codes, copied from the specification and, past 2.0, from our own layouts.
const common = [0x0000, 0x0003, 0x0005, 0x0006, 0x0007, 0x0008, 0xfff9];
const magazine = [...common, 0x0f09, 0x1409, 0x1509, 0x1609, 0x1703];
const changer = [...common, 0x1009, 0x1109, 0x1209, 0x1303];

/** The typed call, its arguments, and the codes allowed. */
export const ALLOWED = {
  "0.0": ["activateDevice", [], [0x0000, 0x0003, 0x0005, 0x0006, 0x0007, 0x0103, 0x0703]],
  "0.1": ["deactivateDevice", [], [0x0000, 0x0006, 0x0007]],
  "0.2": ["formatDevice", [], [0x0000, 0x0003, 0x0005, 0x0006, 0x0007, 0x0008, 0x0103, 0x0703, 0x0803, 0xfff9]],
  "0.3": ["deviceVerifyMode", [1], [0x0000, 0x0006, 0x0007, 0x0008, 0xfff9]],
  "0.4": ["identifyDevice", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0xfff9]],
  "0.5": ["returnBadBlockInfo", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0x0703, 0xfff9]],
  "0.6": ["returnDeviceStatus", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0x0703, 0xfff9]],
  "0.7": ["logicalDeviceMount", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0x0703, 0xfff9]],
  "0.9": ["lockDeviceMedia", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0x0703, 0xfff9]],
  "0.10": ["unlockDeviceMedia", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0xfff9]],
  "0.8": ["logicalDeviceDismount", [], [0x0000, 0x0006, 0x0007, 0x0008, 0xfff9]],
  "1.0": ["returnDeviceInfo", [], [0x0000, 0x0003, 0x0008, 0xfff9]],
  "1.1": ["returnMediaInfo", [], [0x0000, 0x0003, 0x0008, 0x0703, 0xfff9]],
  "1.2": ["setDeviceParameters", [8, 0x200], [0x0000, 0x0003, 0x0008, 0x0703, 0xfff9]],
  "1.3": ["returnTapeDeviceInfo", [], [0x0000, 0x0003, 0x0008, 0x0703, 0xfff9]],
  "2.5": ["magazineLoad", [], magazine],
  "2.0": ["returnMagazineInfo", [], [0x0000, 0x0006, 0x0007, 0x0008, 0x0f09, 0x1409, 0x1703, 0xfff9]],
  "2.2": ["returnMagazineMediaMapping", [], magazine],
  "2.3": ["magazineSelect", [1], magazine],
  "2.4": ["magazineDeselect", [1], magazine],
  "2.6": ["magazineUnload", [], magazine],
  "2.7": ["magazineEject", [], magazine],
  "3.0": ["returnChangerInfo", [], changer],
  "3.1": ["returnChangerDeviceMapping", [], changer],
  "3.2": ["returnChangerMediaMapping", [], changer],
  "3.3": ["changerCommand", [{ source: 7, destination: 1 }], changer],
  "0.11": ["ejectMedia", [], [0x0000, 0x0003, 0x0006, 0x0007, 0x0008, 0x0703, 0xfff9]],
};

/** Runs all 27 functions, and returns their codes. Throws for a code that is not allowed, or an error that is not ours. */
export async function everyFunction(netware, { except } = {}) {
  const codes = {};
  for (const [number, [method, args, allowed]] of Object.entries(ALLOWED)) {
    if (number === except) continue;
    const { completionCode, error } = await netware[method](...args);
    if (!allowed.includes(completionCode))
      throw new Error(`${number} completed with ${completionCode.toString(16)}h: ${error}`);
    if (error && error.name !== "ScsiError") throw error;
    codes[number] = completionCode;
  }
  return codes;
}
