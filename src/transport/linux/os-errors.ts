import { getSystemErrorMap } from "node:util";
import { ScsiError, type ErrorCode } from "../../base/errors.js";

const NO_ACCESS =
  "Join the group that owns the node (disk, tape or cdrom) or add a udev rule; see docs/without-root.md";

type Meaning = readonly [ErrorCode, string];

const whenOpening: Record<string, Meaning> = {
  ENOENT: ["DEVICE_NOT_FOUND", 'no such device; "scsi-bridge list" shows what is attached'],
  ENOTDIR: ["DEVICE_NOT_FOUND", "no such device; a part of the path is not a directory"],
  ENXIO: ["DEVICE_NOT_FOUND", "the node exists, but its device is unplugged or offline"],
  ENODEV: ["DEVICE_NOT_FOUND", "the node exists, but its device is unplugged"],
  EACCES: ["PERMISSION_DENIED", `permission denied. ${NO_ACCESS}`],
  EPERM: ["PERMISSION_DENIED", "the kernel does not permit this open; in a container, pass the device in"],
  EBUSY: ["DEVICE_BUSY", "another program has it open, and one of the two asked for exclusive use"],
};

const whenSending: Record<string, Meaning> = {
  EPERM: ["PERMISSION_DENIED", "the kernel does not permit this command"],
  ENOTTY: ["OS_ERROR", "the kernel does not take SG_IO on this node"],
  ENOSYS: ["OS_ERROR", "the system call for SG_IO is not available to this process"],
  ENODEV: ["DEVICE_GONE", "the device was unplugged or taken offline; open it again"],
  ENXIO: ["DEVICE_GONE", "the kernel has taken the device offline"],
  ENOMEM: ["OS_ERROR", "the kernel could not allocate or map this command's buffer, and sent nothing"],
  EINVAL: ["OS_ERROR", "the kernel refused the request as invalid, and sent nothing"],
  EINTR: ["TRANSPORT_FAILED", "a signal interrupted the wait; the outcome is unknown"],
};

export function describeErrno(negativeErrno: number): { name: string; text: string } {
  const [name, text] = getSystemErrorMap().get(negativeErrno) ?? [`errno ${-negativeErrno}`, "refused by the kernel"];
  return { name, text };
}

function explain(meanings: Record<string, Meaning>, negativeErrno: number, device?: string): ScsiError {
  const { name: errno, text } = describeErrno(negativeErrno);
  const [code, reason] = meanings[errno] ?? ["OS_ERROR", text];
  return new ScsiError(code, `${reason} (${errno})`, { errno, ...(device !== undefined && { device }) });
}

export const errnoName = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;

export function openError(device: string, error: unknown): unknown {
  const errno = typeof error === "number" ? error : (error as NodeJS.ErrnoException).errno;
  return typeof errno === "number" ? explain(whenOpening, errno, device) : error;
}

export const sendError = (negativeErrno: number): ScsiError => explain(whenSending, negativeErrno);

/** For a failed read() of a reply. */
export function collectError(negativeErrno: number): ScsiError {
  const cause = sendError(negativeErrno);
  if (cause.code === "DEVICE_GONE") return cause;
  const reason = `the reply could not be collected (${cause.errno}); the outcome is unknown`;
  return new ScsiError("TRANSPORT_FAILED", reason, { errno: cause.errno });
}

export const unplugged = (): ScsiError =>
  new ScsiError("DEVICE_GONE", "the device was unplugged; the outcome is unknown");

export const bufferLost = (when: string): ScsiError =>
  new ScsiError("BUFFER_LOST", `its buffer was transferred or shrunk ${when}`);
