// The mode pages of SPC-5 and its transports that we only show and set by name.
import { bit, bits, u16, u32, u8 } from "../layout.js";
import { choice, hexAt, LINK_RATES, listOf, type Table } from "../named.js";
import { modePage, type ModePage } from "./mode.js";

const SAS = 6;

/** Each transport has its own pages 18h and 19h, and the tables here are SAS's. */
export const isOfAnotherTransport = ({ code, subpage, bytes }: Omit<ModePage, "savable">): boolean =>
  (code === 0x18 || code === 0x19) && bits(subpage === 0 ? 2 : 5, 3, 0).read(bytes) !== SAS;

export const PRIMARY_MODES = [
  modePage("Disconnect-Reconnect", 0x02, 16, {
    bufferFullRatio: u8(2),
    bufferEmptyRatio: u8(3),
    busInactivityLimit: u16(4),
    disconnectTimeLimit: u16(6),
    connectTimeLimit: u16(8),
    maxBurstSectors: u16(10),
    firstBurstSectors: u16(14),
  }),
  modePage(
    "Control Extension",
    0x0a,
    32,
    {
      timestampChangeable: bit(4, 2),
      timestampPrecedence: bit(4, 1),
      implicitAsymmetricAccess: bit(4, 0),
      initialPriority: bits(5, 3, 0),
      maxSenseBytes: u8(6),
    },
    0x01,
  ),
  modePage("Protocol Specific Logical Unit", 0x18, 8, { protocol: bits(2, 3, 0), transportLayerRetries: bit(2, 4) }),
  modePage("Protocol Specific Port", 0x19, 8, {
    protocol: bits(2, 3, 0),
    readyLedMeaning: bit(2, 4),
    nexusLossMs: u16(4),
    initiatorResponseTimeoutMs: u16(6),
  }),
  modePage("Phy Control and Discover", 0x19, 8, { protocol: bits(5, 3, 0), generation: u8(6), phyCount: u8(7) }, 0x01),
  modePage(
    "Shared Port Control",
    0x19,
    16,
    { protocol: bits(5, 3, 0), powerLossTimeoutMs: u16(6), powerGrantTimeoutSeconds: u8(9) },
    0x02,
  ),
  modePage("Enhanced Phy Control", 0x19, 8, { protocol: bits(5, 3, 0), generation: u8(6), phyCount: u8(7) }, 0x03),
  modePage("Power Condition", 0x1a, 40, {
    standbyY: bit(2, 0),
    idleC: bit(3, 3),
    idleB: bit(3, 2),
    idleA: bit(3, 1),
    standbyZ: bit(3, 0),
    idleADeciseconds: u32(4),
    standbyZDeciseconds: u32(8),
    idleBDeciseconds: u32(12),
    idleCDeciseconds: u32(16),
    standbyYDeciseconds: u32(20),
  }),
];

/** Descriptors that follow a page's fields, by the page's key. */
export const MODE_DESCRIPTORS: Record<string, Table> = {
  "19/01": {
    phys: listOf(8, 48, {
      phy: u8(1),
      linkRate: choice(bits(5, 3, 0), LINK_RATES),
      sasAddress: hexAt(8, 8),
      attachedSasAddress: hexAt(16, 8),
      attachedPhy: u8(24),
      minLinkRate: choice(bits(32, 3, 0), LINK_RATES),
      maxLinkRate: choice(bits(33, 3, 0), LINK_RATES),
    }),
  },
};
