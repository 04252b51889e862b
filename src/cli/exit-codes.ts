import type { ErrorCode } from "../base/errors.js";

export const Exit = {
  Success: 0,
  Negative: 1,
  Usage: 2,
  SystemRefused: 3,
  GuardRefused: 4,
  OutcomeUnknown: 5,
  BadStatus: 6,
  Sense: 7,
  Malformed: 8,
  Unsupported: 9,
  Unfinished: 10,
  Internal: 70,
  Interrupted: 130,
  /** What a shell shows for a program that SIGPIPE has ended. */
  StdoutClosed: 141,
} as const;

export const EXIT_FOR: Record<ErrorCode, number> = {
  INVALID_ARGUMENT: Exit.Usage,
  INVALID_FILE: Exit.Usage,
  WRONG_DEVICE_TYPE: Exit.Usage,
  CLOSED: Exit.Internal,
  DESTRUCTIVE_REFUSED: Exit.GuardRefused,
  DEVICE_IN_USE: Exit.GuardRefused,
  ADDON_UNAVAILABLE: Exit.SystemRefused,
  DEVICE_NOT_FOUND: Exit.SystemRefused,
  NOT_A_SCSI_DEVICE: Exit.SystemRefused,
  PERMISSION_DENIED: Exit.SystemRefused,
  DEVICE_BUSY: Exit.SystemRefused,
  OS_ERROR: Exit.SystemRefused,
  TIMEOUT: Exit.OutcomeUnknown,
  TRANSPORT_FAILED: Exit.OutcomeUnknown,
  DEVICE_GONE: Exit.OutcomeUnknown,
  BUFFER_LOST: Exit.OutcomeUnknown,
  REPLAY_MISMATCH: Exit.OutcomeUnknown,
  BAD_STATUS: Exit.BadStatus,
  CHECK_CONDITION: Exit.Sense,
  MALFORMED_REPLY: Exit.Malformed,
  UNSUPPORTED: Exit.Unsupported,
  MISCOMPARE: Exit.Unfinished,
  END_OF_MEDIUM: Exit.Unfinished,
  END_OF_DATA: Exit.Unfinished,
  BEGINNING_OF_MEDIUM: Exit.Unfinished,
  FILEMARK: Exit.Unfinished,
  RECORD_TOO_LONG: Exit.Unfinished,
  POSITION_LOST: Exit.Unfinished,
  MOVE_IMPOSSIBLE: Exit.Unfinished,
  SOURCE_FAILED: Exit.Unfinished,
  DRIVER_FAILED: Exit.Unfinished,
  NO_OPERATOR: Exit.Unfinished,
  ABORTED: Exit.Interrupted,
};

export const EXIT_HELP = `Exit status:
  0  success                          6    the device gave a bad status
  1  the answer is no: a completion   7    the device gave sense
     code, a failed check, bad blocks 8    the reply was malformed
  2  usage error                      9    the device lacks the feature
  3  the operating system refused     10   the work could not be finished
  4  the destructive guard refused    130  stopped by Ctrl-C
  5  no status came back              141  the reader of stdout has left`;
