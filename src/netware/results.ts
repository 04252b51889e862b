import type { ScsiError } from "../base/errors.js";
import type { SentCommand } from "../devices/core/command-log.js";
import type { CompletionCode } from "./codes.js";
import type { Diagnosis } from "./structures.js";

/** How an IOCTL ended. A failure is a completion code here, never a rejection. */
export interface IOCTLResult<T = unknown> extends Readonly<Diagnosis> {
  readonly completionCode: number;
  /** The code's name in the specification. */
  readonly completion: string;
  /** As the driver left it; empty for a function that has none. */
  readonly buffer: Uint8Array;
  /** The buffer, decoded. Only with No Error. */
  readonly fields?: T;
  /** With every code but No Error. */
  readonly error?: ScsiError;
  /** The SCSI commands that this IOCTL sent, in the order in which they ended. */
  readonly commands: readonly SentCommand[];
  /** How many are missing from the middle of `commands`, which holds at most 1,000. */
  readonly omittedCommands?: number;
}

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9;
type NumberIn<Text> = Text extends `${infer Value extends number}` ? Value : never;

/** Every code but No Error. TypeScript narrows only by literals, so the range around E000h to FEFFh is spelt out. */
type FailureCode =
  | Exclude<(typeof CompletionCode)[keyof typeof CompletionCode], 0>
  | NumberIn<`${57 | 58 | 59 | 60 | 61 | 62 | 63 | 64 | 65}${Digit}${Digit}${Digit}`>;

interface IOCTLSuccess<T> extends IOCTLResult<T> {
  readonly completionCode: 0;
  readonly fields: T;
}

interface IOCTLFailure<T> extends IOCTLResult<T> {
  readonly completionCode: FailureCode;
  readonly error: ScsiError;
}

/** An `IOCTLResult` whose `fields` are known to be there once its code has been compared with No Error. */
export type IOCTLOutcome<T> = IOCTLSuccess<T> | IOCTLFailure<T>;
