import { hex } from "../../base/bytes.js";
import { AccessFlag, ControlMask } from "../../netware/buffers.js";
import { NetWareDevice } from "../../netware/client.js";
import { CompletionCode as Code, completionName } from "../../netware/codes.js";
import type * as Fields from "../../netware/fields.js";
import { FUNCTIONS, type FunctionName } from "../../netware/functions.js";
import type { IOCall } from "../../netware/host.js";
import type { CallSignal, Diagnosis, IORequest } from "../../netware/structures.js";
import { kindOf, type DeviceKind } from "../../scsi/spc/inquiry.js";
import { Verdict, type CheckContext, type ValidationLevel } from "../check.js";

export type Judge = Pick<CheckContext, "require" | "fail" | "skip" | "untested" | "undo">;

/** One of the specification's checks. It knows nothing of SCSI, though `validate` gives it the device to compare with. */
export interface DriverCheck {
  readonly id: string;
  readonly level: ValidationLevel;
  /** In `validate`, where the device's kind is known beforehand. */
  readonly kinds?: readonly DeviceKind[];
  run(client: DriverClient): Promise<string | void>;
}

/** What a driver says of its device. */
export interface Profile {
  readonly status?: Fields.DeviceStatus;
  readonly info?: Fields.DeviceInfo;
  readonly media?: Fields.MediaInfo;
  readonly kind: DeviceKind;
  readonly removable: boolean;
  readonly empty: boolean;
  readonly unformatted: boolean;
}

/** Wraps each request, to record it and to enforce a timeout. */
export type Watch = <T extends { completionCode: number; buffer: Uint8Array }>(
  name: string,
  issue: (options: CallSignal) => Promise<T>,
) => Promise<T>;

const UNFORMATTED = "the medium is not formatted";

const KINDS_BY_DRIVE_TYPE: DeviceKind[] = ["disk", "optical", "optical", "tape", "optical"];

export const isRefusal = (code: number): boolean =>
  code === Code.NotSupportedByDevice || code === Code.NotSupportedByDriver;

export function describe(
  name: string,
  { completionCode, causeCode, error }: Diagnosis & { completionCode: number },
): string {
  const truly = causeCode === undefined ? "" : `, for ${completionName(causeCode)}`;
  return `${name} completed with ${hex(completionCode, 4)}h ${completionName(completionCode)}${truly}${error ? `: ${error.message}` : ""}`;
}

type Calls = { [Name in FunctionName]: NetWareDevice[Uncapitalize<Name>] };

/** Makes one check's calls to a driver. A completion code that is not on its function's list fails the check. */
export class DriverClient {
  /** The driver has said that its medium needs a format. */
  unformatted = false;

  constructor(
    readonly netware: NetWareDevice,
    readonly judge: Judge,
    readonly watch: Watch,
    /** The SCSI device behind the driver, when it is ours. */
    readonly scsi?: CheckContext,
  ) {}

  async call<Name extends FunctionName>(name: Name, input: object = {}): Promise<Awaited<ReturnType<Calls[Name]>>> {
    if (name.endsWith("Mapping")) await this.#requirePositions(name);
    const result = await this.watch(name, (options) => this.netware.callByName(name, input, options));
    this.judge.require(
      FUNCTIONS[name].codes.includes(result.completionCode),
      `${describe(name, result)}, which is not on its list`,
    );
    return result as Awaited<ReturnType<Calls[Name]>>;
  }

  /** A driver that looks only at the sub-function would take 2.2 and 3.2 for Format. It takes 2.0 and 3.0 for Activate, and fills in nothing. */
  async #requirePositions(mapping: FunctionName): Promise<void> {
    const name = mapping === "ReturnMagazineMediaMapping" ? "ReturnMagazineInfo" : "ReturnChangerInfo";
    const { fields } = await this.call(name);
    this.judge.require(
      !fields || Object.values(fields).some((count) => count !== 0),
      `${name} counts no positions, so ${mapping} was not tried`,
    );
  }

  /** No completion code says "unformatted", so a function that needs the medium can only give 0003h. */
  isForLackOfFormat({ completionCode }: { completionCode: number }): boolean {
    return this.unformatted && completionCode === Code.NonMediaError;
  }

  /** Ends the check unless the device has a medium that can be read. */
  needMedium({ empty, unformatted }: Profile): void {
    if (empty) throw new Verdict("empty", "the device is empty");
    if (unformatted) this.judge.untested(UNFORMATTED);
  }

  /** A call that has to work. */
  async fields<Name extends FunctionName>(
    name: Name,
    input?: object,
  ): Promise<NonNullable<Awaited<ReturnType<Calls[Name]>>["fields"]>> {
    const result = await this.call(name, input);
    this.judge.require(result.completionCode === Code.NoError, describe(name, result));
    return result.fields as NonNullable<typeof result.fields>;
  }

  /** A call that has to work if the driver has it and the device has a medium. Otherwise the check is skipped. */
  async optional<Name extends FunctionName>(name: Name, input?: object): ReturnType<typeof this.fields<Name>> {
    const result = await this.call(name, input);
    if (isRefusal(result.completionCode)) this.judge.skip(describe(name, result));
    if (result.completionCode === Code.NoMediaPresent) throw new Verdict("empty", describe(name, result));
    if (this.isForLackOfFormat(result)) this.judge.untested(UNFORMATTED);
    this.judge.require(result.completionCode === Code.NoError, describe(name, result));
    return result.fields as NonNullable<typeof result.fields>;
  }

  request(call: IOCall): Promise<IORequest> {
    return this.watch(`a ${call.operation} request`, (options) =>
      this.netware.host.issueRequest(this.netware.handle, { ...call, ...options }),
    );
  }

  async profile(): Promise<Profile> {
    const results = [
      await this.call("ReturnDeviceStatus"),
      await this.call("ReturnDeviceInfo"),
      await this.call("ReturnMediaInfo"),
    ] as const;
    const status = results[0].fields;
    const info = results[1].fields;
    const media = results[2].fields;
    const empty = results.some(({ completionCode }) => completionCode === Code.NoMediaPresent);
    const kind = info ? kindOf(info.deviceType) : (KINDS_BY_DRIVE_TYPE[status?.driveType ?? 0] ?? "other");
    const saysRemovable = status
      ? (status.accessFlags & AccessFlag.RemovableDevice) !== 0
      : ((info?.controlMask ?? 0) & ControlMask.LockUnlock) !== 0;
    return {
      status,
      info,
      media,
      kind,
      empty,
      // 3.11 has no Media Info, and there an unformatted disk has no sectors.
      unformatted: media ? media.mediaFormatting === 1 : status?.driveTotalSize === 0 && kind !== "tape",
      removable: kind !== "changer" && (saysRemovable || empty || kind === "tape"),
    };
  }
}
