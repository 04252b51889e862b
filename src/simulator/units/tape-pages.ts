import { blockDescriptor, controlPage } from "../../scsi/spc/mode.js";
import {
  compressionPage,
  configurationExtensionPage,
  configurationPage,
  dataProtectionPage,
  errorRecoveryPage,
  mediumConfigurationPage,
  partitionPage,
  REST_OF_MEDIUM,
  SizeUnit,
} from "../../scsi/ssc/pages.js";
import { MAX_RECORD_BYTES } from "../images/tape-index.js";
import { exceptions } from "./block-pages.js";
import { Condition, fail } from "./conditions.js";
import type { ModeModel, PageDefinition } from "./mode-pages.js";
import { chosenPartitions } from "./tape-partitions.js";
import type { TapeUnit } from "./tape-unit.js";

const WRITE_PROTECTED = 0x80;
const BUFFERED = 0x10;
const Density = { default: 0x00, unchanged: 0x7f };

/** IBM's drives give an LTO cartridge's generation as the medium type, by its density. Other makers' give 0. */
const IBM_MEDIUM_TYPES: Record<number, number> = {
  0x58: 0x58,
  0x5a: 0x68,
  0x5c: 0x78,
  0x5d: 0x78,
  0x5e: 0x88,
  0x60: 0x98,
};
const IBM_WORM = 0x04;

function mediumTypeOf({ identity, medium }: TapeUnit): number {
  const type = identity.vendor.trim() === "IBM" && medium && IBM_MEDIUM_TYPES[medium.state.density];
  return type ? type | (medium.cartridge.worm ? IBM_WORM : 0) : 0;
}

function partitions(unit: TapeUnit, maxAdditional: number): PageDefinition {
  const capacities = unit.medium?.state.partitions.map(({ capacity }) => capacity) ?? [0];
  const unitExponent = Math.max(0, Math.ceil(Math.log10((Math.max(...capacities) + 1) / (REST_OF_MEDIUM - 1))));
  const [size0, size1] = capacities.map((capacity) => Math.floor(capacity / 10 ** unitExponent));
  const chosen = { initiatorDefined: true, sizeUnit: SizeUnit.byExponent };
  return {
    followsMedium: true,
    defaults: partitionPage.encode({
      ...chosen,
      maxAdditional,
      additional: capacities.length - 1,
      onFormat: true,
      unitExponent,
      size0,
      size1,
    }),
    changeable: partitionPage.encode({
      ...chosen,
      additional: 0xff,
      fixed: true,
      selected: true,
      unitExponent: 0xf,
      size0: 0xffff,
      size1: 0xffff,
    }),
  };
}

/** The page of a DDS drive, which counts in megabytes and acts on it at once. Seagate's has no size for a tape of one partition. */
function shortPartitionPage(unit: TapeUnit): PageDefinition {
  const [, second] = unit.medium?.state.partitions ?? [];
  const length = second || unit.has("onePartitionSize") ? 10 : 8;
  const size0 = Math.min(REST_OF_MEDIUM - 1, Math.floor((second?.capacity ?? 0) / 1e6));
  const values = {
    maxAdditional: 1,
    additional: second ? 1 : 0,
    initiatorDefined: true,
    sizeUnit: SizeUnit.megabytes,
    size0,
  };
  return {
    followsMedium: true,
    defaults: partitionPage
      .encode(values)
      .slice(0, length)
      .fill(length - 2, 1, 2),
    lengthFor: (page) => (page[3] || unit.has("onePartitionSize") ? 10 : 8),
  };
}

export function tapeModeModel(unit: TapeUnit): ModeModel {
  const { compression: capable = true, maxPartitions = 2 } = unit.description;
  const isDds = unit.has("onePartitionSize") || unit.has("noPartitionSize");
  const algorithm = capable ? 1 : 0;
  const compression: PageDefinition = {
    defaults: compressionPage.encode({
      capable,
      enabled: capable,
      decompressionEnabled: capable,
      algorithm,
      decompressionAlgorithm: algorithm,
    }),
    changeable: compressionPage.encode({ enabled: capable, decompressionEnabled: capable }),
  };

  return {
    pages: () => [
      { defaults: errorRecoveryPage.encode({ readRetries: 8, writeRetries: 8 }) },
      { defaults: controlPage.encode() },
      { defaults: dataProtectionPage.encode() },
      compression,
      {
        defaults: configurationPage.encode({
          activePartition: unit.drive.partition,
          writeDelay: 300,
          reportsBlockIds: !unit.has("noLocate"),
          generatesEndOfData: true,
          compressionAlgorithm: algorithm,
        }),
        changeable: unit.has("hidesSetmarks") ? configurationPage.encode({ reportsSetmarks: true }) : undefined,
      },
      {
        defaults: configurationExtensionPage.encode(),
        changeable: configurationExtensionPage.encode({ programmableEarlyWarningMegabytes: 0xffff }),
      },
      isDds ? shortPartitionPage(unit) : partitions(unit, maxPartitions - 1),
      exceptions,
      { defaults: mediumConfigurationPage.encode({ worm: unit.loaded?.worm }), followsMedium: true },
    ],

    header() {
      const state = unit.medium?.state;
      const density = state && !unit.has("zeroDensity") ? (unit.drive.density ?? state.density) : 0;
      return {
        mediumType: mediumTypeOf(unit),
        deviceSpecific: (state?.writeProtected ? WRITE_PROTECTED : 0) | (unit.drive.unbuffered ? 0 : BUFFERED),
        descriptor: blockDescriptor.encode({ density, blockSize: unit.drive.blockSize }),
      };
    },

    select({ descriptor, pages, deviceSpecific }) {
      const page = pages.find(({ code }) => code === partitionPage.code)?.bytes;
      if (page && (partitionPage.decodePresent(page).additional ?? 0) >= maxPartitions)
        fail(Condition.invalidParameter);
      if (page) chosenPartitions(page, unit.readyMedium());
      const { density = Density.unchanged, blockSize = unit.drive.blockSize } = descriptor ?? {};
      const keeps =
        density === Density.unchanged || density === Density.default || density === unit.medium?.state.density;
      if (blockSize > MAX_RECORD_BYTES || (!keeps && !unit.canWrite(density))) fail(Condition.invalidParameter);
      if (unit.has("fixedBlocksOnly") && blockSize !== unit.initialBlockSize) fail(Condition.invalidParameter);
      if (page && isDds) unit.beginFormat().repartition(chosenPartitions(page, unit.readyMedium()));
      Object.assign(unit.drive, { blockSize, unbuffered: (deviceSpecific & BUFFERED) === 0 });
      if (density !== Density.unchanged) unit.drive.density = keeps ? undefined : density;
    },
  };
}
