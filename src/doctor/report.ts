import type { DeviceKind, Identity } from "../scsi/spc/inquiry.js";
import type { IscsiOptions } from "../transport/iscsi/address.js";

export interface DoctorOptions {
  /** For `iscsi://` addresses. */
  iscsi?: IscsiOptions;
  signal?: AbortSignal;
}

export interface DoctorFinding {
  /** What was examined, such as `addon` or `access`. */
  readonly check: string;
  /** With a `problem`, work will fail. With a `warning`, it may be refused, slower or less safe. */
  readonly status: "ok" | "warning" | "problem" | "skipped";
  readonly text: string;
  /** Every problem and every warning has one. */
  readonly remedy?: string;
}

export interface DoctorDevice {
  readonly address: string;
  /** The node through which commands reach it. */
  readonly node?: string;
  readonly kind?: DeviceKind;
  readonly identity?: Identity;
  readonly maxTransferBytes?: number;
  readonly findings: readonly DoctorFinding[];
}

export interface DoctorReport {
  /** False if any finding is a problem. */
  readonly ok: boolean;
  /** Of the host. */
  readonly findings: readonly DoctorFinding[];
  readonly devices: readonly DoctorDevice[];
}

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
