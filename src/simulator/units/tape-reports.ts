import { AttributeId, encodeAttributes } from "../../scsi/spc/attributes.js";
import { readAttribute } from "../../scsi/spc/commands.js";
import { LogCode } from "../../scsi/spc/log.js";
import { reportDensitySupport } from "../../scsi/ssc/commands.js";
import { commonDensityName, commonDensityWidth, encodeDensities } from "../../scsi/ssc/density.js";
import { failField } from "./conditions.js";
import { addLogPages, counter, healthOf, tapeAlertPage, transferPages, type Parameters } from "./log-pages.js";
import type { TapeUnit } from "./tape-unit.js";

const mebibytes = (bytes: number) => Math.floor(bytes / 2 ** 20);

/** Log pages, cartridge memory and density support. */
export function addTapeReports(unit: TapeUnit): void {
  function capacityPage(): Parameters {
    const partitions = [0, 1].map((number) => unit.medium?.state.partitions[number] ?? { capacity: 0, usedBytes: 0 });
    const figures = [
      ...partitions.map(({ capacity, usedBytes }) => capacity - usedBytes),
      ...partitions.map(({ capacity }) => capacity),
    ];
    return figures.map((bytes, index) => [index + 1, counter(mebibytes(bytes), 4)]);
  }

  function trafficPage(): Parameters {
    const { bytesWritten, bytesRead } = healthOf(unit);
    return [bytesWritten, bytesWritten, bytesRead, bytesRead].map((bytes, code) => [code, counter(bytes)]);
  }

  addLogPages(unit, {
    ...transferPages(unit),
    [LogCode.SequentialAccess]: trafficPage,
    [LogCode.TapeAlert]: () => tapeAlertPage(unit),
    [LogCode.TapeCapacity]: capacityPage,
  });

  unit.on(readAttribute, ({ partition, firstAttribute }) => {
    const { state, cartridge } = unit.readyMedium();
    const { capacity, usedBytes } = state.partitions[partition] ?? failField(7);
    const fit = (text: string, length: number) => text.padEnd(length).slice(0, length);
    const attributes = [
      [AttributeId.RemainingMebibytes, counter(mebibytes(capacity - usedBytes))],
      [AttributeId.MaximumMebibytes, counter(mebibytes(capacity))],
      [AttributeId.LoadCount, counter(state.loads)],
      [AttributeId.Manufacturer, "SCSIBRDG"],
      [AttributeId.Serial, fit(cartridge.id, 32)],
      [AttributeId.Barcode, fit(cartridge.barcode ?? "", 32)],
    ] as const;
    return encodeAttributes(attributes.filter(([id]) => id >= firstAttribute));
  });

  unit.on(reportDensitySupport, ({ loadedMedium, mediumTypes }) => {
    if (mediumTypes) failField(1);
    const medium = loadedMedium ? unit.readyMedium() : undefined;
    return encodeDensities(
      (medium ? [medium.state.density] : unit.densities).map((code) => ({
        code,
        secondaryCode: code,
        writable: unit.canWrite(code),
        isDefault: code === unit.newestDensity,
        widthTenthsMm: commonDensityWidth(code),
        capacityMegabytes: medium && Math.min(0xffffffff, Math.floor(medium.capacity / 1e6)),
        organization: "SCSIBRDG",
        name: commonDensityName(code)?.slice(0, 8) ?? "",
        description: commonDensityName(code) ?? "",
      })),
    );
  });
}
