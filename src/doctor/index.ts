import { load } from "../base/load.js";
import type { DoctorOptions, DoctorReport } from "./report.js";

/**
 * Says whether this host can drive these devices, or all that it has, and what to do if not. It sends a local device
 * nothing but INQUIRY, and nothing at all if another program is using it.
 */
export async function doctor(devices: readonly string[] = [], options: DoctorOptions = {}): Promise<DoctorReport> {
  return (await load(() => import("./examine.js"))).examine(devices, options);
}
