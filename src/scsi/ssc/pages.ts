import { bit, bits, u16, u32, u8 } from "../layout.js";
import { modePage } from "../spc/mode.js";

/** SSC-3 Read-Write Error Recovery mode page, which is a disk's without reallocation or a time limit. */
export const errorRecoveryPage = modePage("Read-Write Error Recovery", 0x01, 12, {
  transferBlock: bit(2, 5),
  earlyRecovery: bit(2, 3),
  postErrors: bit(2, 2),
  stopOnError: bit(2, 1),
  correctionDisabled: bit(2, 0),
  readRetries: u8(3),
  writeRetries: u8(8),
});

/** SSC-3 Data Compression mode page. */
export const compressionPage = modePage("Data Compression", 0x0f, 16, {
  enabled: bit(2, 7),
  capable: bit(2, 6),
  decompressionEnabled: bit(3, 7),
  algorithm: u32(4),
  decompressionAlgorithm: u32(8),
});

/** SSC-3 Device Configuration mode page. */
export const configurationPage = modePage("Device Configuration", 0x10, 16, {
  activePartition: u8(3),
  writeDelay: u16(6),
  reportsBlockIds: bit(8, 6),
  reportsSetmarks: bit(8, 5),
  generatesEndOfData: bit(10, 4),
  compressionAlgorithm: u8(14),
});

/** SSC-3 Medium Partition mode page, with the sizes of the first two partitions. */
export const partitionPage = modePage("Medium Partition", 0x11, 12, {
  maxAdditional: u8(2),
  additional: u8(3),
  fixed: bit(4, 7),
  selected: bit(4, 6),
  initiatorDefined: bit(4, 5),
  sizeUnit: bits(4, 4, 3),
  onFormat: bit(4, 2),
  unitExponent: bits(6, 3, 0),
  size0: u16(8),
  size1: u16(10),
});

/** The units of a partition's size. `byExponent` is 10 to the power of the page's exponent. */
export const SizeUnit = { megabytes: 2, byExponent: 3 } as const;

/** A partition size that stands for "what is left". */
export const REST_OF_MEDIUM = 0xffff;

/** SSC-3 Medium Configuration mode page. On a changer, 1Dh is another page. */
export const mediumConfigurationPage = modePage("Medium Configuration", 0x1d, 32, { worm: bit(2, 0) });

/** SSC-3 Device Configuration Extension mode page. */
export const configurationExtensionPage = modePage(
  "Device Configuration Extension",
  0x10,
  32,
  {
    alertsKeptOnRead: bit(4, 0),
    writeMode: bits(5, 7, 4),
    shortEraseMode: bits(5, 3, 0),
    programmableEarlyWarningMegabytes: u16(6),
    encryptedVolumeNeedsEncryption: bit(8, 0),
  },
  0x01,
);

/** SSC-4 Control Data Protection mode page. */
export const dataProtectionPage = modePage(
  "Control Data Protection",
  0x0a,
  32,
  { method: u8(4), protectionBytes: bits(5, 5, 0), onWrite: bit(6, 7), onRead: bit(6, 6) },
  0xf0,
);
