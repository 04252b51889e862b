import type { DoctorFinding } from "./report.js";

export const ok = (check: string, text: string): DoctorFinding => ({ check, status: "ok", text });

export const skipped = (check: string, text: string): DoctorFinding => ({ check, status: "skipped", text });

export const warning = (check: string, text: string, remedy: string): DoctorFinding => ({
  check,
  status: "warning",
  text,
  remedy,
});

export const problem = (check: string, text: string, remedy: string): DoctorFinding => ({
  check,
  status: "problem",
  text,
  remedy,
});

export const REPORT_IT =
  "Look at the kernel's log with dmesg. If sg_inq works on the same node, report this output as a bug.";
