// Names each disk's bay, from the enclosures among a run's devices as they stood at its start and at its end.
import { mixesRealAndSimulated } from "../devices/changer/drive-number.js";
import { matchBay } from "../devices/enclosure/bays.js";
import { describeBay, type Bay } from "../scsi/ses/status.js";
import type { DeviceUnderTest } from "./device-under-test.js";
import type { ExaminedDevice } from "./report.js";

function shelvesAt(moment: "atStart" | "atEnd", { device }: DeviceUnderTest, duts: DeviceUnderTest[]) {
  return duts.flatMap((other) => {
    const status = other.shelf[moment];
    return status && !mixesRealAndSimulated(device, other.device) ? { address: other.device.address, status } : [];
  });
}

function matchAt(moment: "atStart" | "atEnd", dut: DeviceUnderTest, duts: DeviceUnderTest[]) {
  const shelves = shelvesAt(moment, dut, duts);
  if (!dut.sasDevice) return { why: "it did not give its SAS address" };
  if (shelves.length === 0) return { why: "no enclosure that it could be in has given its bays" };
  const others = duts.flatMap(({ device, sasDevice }) =>
    mixesRealAndSimulated(device, dut.device) ? [] : (sasDevice ?? []),
  );
  return matchBay(dut.sasDevice, shelves, others);
}

export function bayAtStart(dut: DeviceUnderTest, duts: DeviceUnderTest[]): Bay | undefined {
  const match = matchAt("atStart", dut, duts);
  return "bay" in match ? match.bay : undefined;
}

function placeOf(dut: DeviceUnderTest, duts: DeviceUnderTest[]) {
  const last = matchAt("atEnd", dut, duts);
  if ("bay" in last) return { match: last };
  const first = matchAt("atStart", dut, duts);
  if (!("bay" in first)) return { remark: `its bay is not known, since ${first.why}` };
  // A disk that has died drops off its link. One that has been replaced must not point at its successor.
  const shelf = shelvesAt("atEnd", dut, duts).find(({ status }) => status.id === first.shelf.status.id);
  const now = shelf?.status.bays.find(({ number }) => number === first.bay.number);
  const wasIn = `it was in ${describeBay(first.bay)} when the run began`;
  return now?.sasAddresses.length && now.status !== "notInstalled"
    ? { remark: `${wasIn}, but that bay may now hold another disk` }
    : {
        match: first,
        remark: `${wasIn}, and the enclosure ${shelf ? "no longer shows it" : "could not be asked again"}`,
      };
}

export function reportWithBay(dut: DeviceUnderTest, duts: DeviceUnderTest[]): ExaminedDevice {
  const report = dut.report();
  if (dut.device.kind !== "disk" || !duts.some(({ enclosure }) => enclosure)) return report;
  const { match, remark } = placeOf(dut, duts);
  return {
    ...report,
    ...(match && { bay: match.bay.number, bayName: match.bay.name, enclosure: match.shelf.address }),
    remarks: [...(report.remarks ?? []), ...(remark ? [remark] : [])],
  };
}
