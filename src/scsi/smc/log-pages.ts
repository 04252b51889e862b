// SMC-3's log pages.
import { bit, bits, u32, u8 } from "../layout.js";
import { group, type LogTable } from "../named.js";
import { senseTextAt } from "../spc/log-pages.js";

export const CHANGER_LOGS: Record<string, LogTable> = {
  "14": {
    name: "Media Changer Statistics",
    parameters: [
      "moves",
      "picks",
      "pickRetries",
      "places",
      "placeRetries",
      "volumeTagsRead",
      "invalidVolumeTags",
      "doorOpenings",
      "mailSlotOpenings",
      "inventoryScans",
      "unrecoveredErrors",
      "recoveredErrors",
    ],
  },
  "15": {
    name: "Element Statistics",
    list: {
      name: "elements",
      codeIs: "address",
      reader: group({
        places: u32(0),
        placeRetries: u32(4),
        picks: u32(8),
        pickRetries: u32(12),
        volumesIdentified: u32(16),
        unreadableIdentifiers: u32(20),
      }),
    },
  },
  "16": {
    name: "Media Changer Diagnostic Data",
    list: {
      name: "errors",
      reader: group({
        repeated: bit(1, 7),
        key: bits(1, 3, 0),
        asc: u8(2),
        ascq: u8(3),
        text: senseTextAt(2),
        vendorCode: u32(4),
      }),
    },
  },
  "2E": { name: "TapeAlert" },
};
