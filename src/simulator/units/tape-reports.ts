import { concat, fromHexText, toHex } from "../../base/bytes.js";
import { AttributeId, attributeListHeader, encodeAttributes, splitAttributes } from "../../scsi/spc/attributes.js";
import { readAttribute, readBuffer, sendDiagnostic, writeAttribute } from "../../scsi/spc/commands.js";
import { LogCode } from "../../scsi/spc/log.js";
import { reportDensitySupport } from "../../scsi/ssc/commands.js";
import { commonDensityName, commonDensityWidth, encodeDensities } from "../../scsi/ssc/density.js";
import { Condition, fail, failField } from "./conditions.js";
import { addLogPages, counter, healthOf, tapeAlertPage, transferPages, type Parameters } from "./log-pages.js";
import type { TapeUnit } from "./tape-unit.js";

const DEVICE_STATUS_PAGE = 0x11;
const MOUNTED = 0x17;
const LOADING = 0x02;
const REWINDING = 0x08;
const FIRST_HOST_ATTRIBUTE = 0x0800;
const MEMORY_BYTES = 4096;
const IBM_DIAGNOSTIC_PAGE = 0x80;
const BufferMode = { data: 2, descriptor: 3 };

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

  /** Each of the last three has a record for each partition, in megabytes. */
  function volumePage(): Parameters {
    const { partitions = [], loads = 0 } = unit.medium?.state ?? {};
    const megabytes = (bytes: number) => counter(Math.floor(bytes / 1e6), 4);
    const records = (of: (partition: { capacity: number; usedBytes: number }) => number) =>
      concat(partitions.flatMap((partition, number) => [Uint8Array.of(7, 0, 0, number), megabytes(of(partition))]));
    return [
      [0x0000, counter(unit.medium ? 1 : 0, 1)],
      [0x0001, counter(loads, 4)],
      [0x0202, records(({ capacity }) => capacity)],
      [0x0203, records(({ usedBytes }) => usedBytes)],
      [0x0204, records(({ capacity, usedBytes }) => capacity - usedBytes)],
    ];
  }

  addLogPages(unit, {
    ...transferPages(unit),
    [LogCode.SequentialAccess]: trafficPage,
    [DEVICE_STATUS_PAGE]: () => [
      [
        0,
        Uint8Array.of(
          1,
          unit.loaded ? MOUNTED : 0,
          unit.workInProgress() ? LOADING : unit.has("staleActivity") ? REWINDING : 0,
          0,
        ),
      ],
    ],
    [LogCode.VolumeStatistics]: volumePage,
    [LogCode.TapeAlert]: () => tapeAlertPage(unit),
    [LogCode.TapeCapacity]: capacityPage,
  });

  unit.on(readAttribute, ({ partition, firstAttribute }) => {
    const { state, cartridge, changeReference } = unit.readyMedium();
    const { capacity, usedBytes, coherency } = state.partitions[partition] ?? failField(7);
    const fit = (text: string, length: number) => text.padEnd(length).slice(0, length);
    const attributes = [
      [AttributeId.RemainingMebibytes, counter(mebibytes(capacity - usedBytes))],
      [AttributeId.MaximumMebibytes, counter(mebibytes(capacity))],
      [AttributeId.LoadCount, counter(state.loads)],
      [AttributeId.VolumeChangeReference, counter(changeReference, 4)],
      [AttributeId.Manufacturer, "SCSIBRDG"],
      [AttributeId.Serial, fit(cartridge.id, 32)],
      [AttributeId.Barcode, fit(cartridge.barcode ?? "", 32)],
    ] as const;
    const all = new Map(splitAttributes(encodeAttributes(attributes)).map(({ id, bytes }) => [id, bytes]));
    for (const [id, bytes] of Object.entries(state.attributes ?? {})) all.set(Number(id), Buffer.from(bytes, "hex"));
    if (coherency !== undefined) all.set(AttributeId.VolumeCoherency, Buffer.from(coherency, "hex"));
    if ((all.get(firstAttribute)?.length ?? 0) <= 5) failField(8);
    const list = concat(
      [...all]
        .filter(([id, bytes]) => id >= firstAttribute && bytes.length > 5)
        .sort(([a], [b]) => a - b)
        .map(([, bytes]) => bytes),
    );
    return concat([attributeListHeader.encode({ length: list.length }), list]);
  });

  unit.on(writeAttribute, ({ partition, listLength }, { dataOut }) => {
    const { state } = unit.readyMedium();
    if (state.writeProtected) fail(Condition.writeProtected);
    const given = splitAttributes(dataOut.subarray(0, listLength));
    if (given.some(({ id }) => id < FIRST_HOST_ATTRIBUTE)) fail(Condition.invalidParameter);
    const own = state.partitions[partition] ?? failField(7);
    const { [AttributeId.VolumeCoherency]: coherency = own.coherency, ...shared } = Object.fromEntries(
      given.map(({ id, bytes }) => [id, toHex(bytes)]),
    );
    const attributes = { ...state.attributes, ...shared };
    if (Object.values(attributes).join("").length > 2 * MEMORY_BYTES) fail(Condition.memoryFull);
    state.attributes = attributes;
    own.coherency = coherency;
  });

  // The default self-test passes, and so does the request for a dump that IBM's drives take.
  unit.on(sendDiagnostic, ({ code, listLength }, { dataOut }) => {
    if (code !== 0) failField(1);
    if (listLength > 0 && ![0, IBM_DIAGNOSTIC_PAGE].includes(dataOut[0] ?? -1)) fail(Condition.invalidParameter);
  });

  // Every buffer, that of the dump too, is empty.
  unit.on(readBuffer, ({ mode, offset }) => {
    if (mode === BufferMode.descriptor) return new Uint8Array(4);
    if (mode !== BufferMode.data) failField(1);
    if (offset > 0) failField(3);
  });

  unit.on(reportDensitySupport, ({ loadedMedium, mediumTypes }) => {
    if (mediumTypes) failField(1);
    if (unit.description.densityReport && !loadedMedium) return fromHexText(unit.description.densityReport);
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
