// How a driver treats requests, whatever its device.
import { AccessFlag, ControlMask, FunctionMask, VerifyMode } from "../../netware/buffers.js";
import { CompletionCode as Code } from "../../netware/codes.js";
import { FIRST_THIRD_PARTY_FUNCTION, type FunctionName } from "../../netware/functions.js";
import type { Dialect } from "../../netware/structures.js";
import { describe, DriverClient, isRefusal, type DriverCheck, type Profile } from "./client.js";
import { isSurelyDisk, unitOf } from "./data.js";

const DRIVES = ["disk", "optical", "tape"] as const;
const WRITING = FunctionMask.RandomWrite | FunctionMask.RandomWriteOnce | FunctionMask.SequentialWrite;
const CHANGER_QUERIES = ["ReturnChangerInfo", "ReturnChangerDeviceMapping", "ReturnChangerMediaMapping"] as const;

/** The functions that change nothing on a device that is ready. */
const QUERIES: FunctionName[] = [
  "ActivateDevice",
  "ReturnBadBlockInfo",
  "ReturnDeviceStatus",
  "LogicalDeviceMount",
  "ReturnDeviceInfo",
  "ReturnMediaInfo",
  "ReturnTapeDeviceInfo",
  ...CHANGER_QUERIES,
];
const inputFor = (name: FunctionName) => (name === "DeviceVerifyMode" ? { mode: VerifyMode.Query } : {});

const range = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const functionsFrom = (first: number) => range(first, FIRST_THIRD_PARTY_FUNCTION - 1).map((number) => `${number}.0`);

/** Whole functions come first: a driver that ignores their number is found out before it takes 2.1 for Deactivate. */
const RESERVED: Record<Dialect, string[]> = {
  "4.x": [
    ...functionsFrom(4),
    "4.6",
    ...range(12, 16).map((sub) => `0.${sub}`),
    "0.20",
    "0.255",
    "1.4",
    "2.1",
    "2.8",
    "3.4",
  ],
  "3.11": [...functionsFrom(1), "4.6", "0.20", "0.255"],
};

const readFirst = (client: DriverClient, profile: Profile) =>
  client.request({ operation: "read", buffer: new Uint8Array(unitOf(profile)) });

async function isWritable(client: DriverClient, profile: Profile): Promise<boolean> {
  const { info, status, kind } = profile;
  if (info) return (info.functionMask & WRITING) !== 0;
  if (!status || status.accessFlags & AccessFlag.ReadOnlyDevice) return false;
  return kind === "tape" || (await readFirst(client, profile)).completionCode !== Code.NotSupportedByDriver;
}

async function mandatoryFor(client: DriverClient, profile: Profile): Promise<FunctionName[]> {
  const { kind, removable, status, media } = profile;
  const later = client.netware.host.dialect !== "3.11";
  const names: FunctionName[] = ["ActivateDevice"];
  if (await isWritable(client, profile)) names.push("DeviceVerifyMode");
  // Device Status can describe only sectors of 512 times a power of two.
  const shift = Math.log2((media?.dataTransferUnitSize ?? 512) / 512);
  const hasOddUnit =
    kind !== "tape" && (media?.dataTransferUnitSize ?? 0) > 0 && !(Number.isInteger(shift) && shift >= 0);
  if (removable) names.push("LogicalDeviceMount");
  if (removable && !hasOddUnit) names.push("ReturnDeviceStatus");
  if (removable && later) names.push("ReturnDeviceInfo", "ReturnMediaInfo");
  if (kind === "tape" && later) names.push("ReturnTapeDeviceInfo");
  if ((kind === "changer" || (status?.accessFlags ?? 0) & AccessFlag.ChangerDevice) && later)
    names.push(...CHANGER_QUERIES);
  return names;
}

export const conductChecks: DriverCheck[] = [
  {
    id: "netware.completion",
    level: "read",
    async run(client) {
      // Together, so that a driver which postpones while it is busy has to come back for the rest.
      const names = [
        "ActivateDevice",
        "ReturnDeviceStatus",
        "ReturnDeviceInfo",
        "ActivateDevice",
        "ReturnDeviceStatus",
      ] as const;
      const results = await Promise.allSettled(names.map((name) => client.call(name)));
      for (const result of results) if (result.status === "rejected") throw result.reason;
    },
  },
  {
    id: "netware.mandatory",
    level: "read",
    async run(client) {
      const profile = await client.profile();
      const names = await mandatoryFor(client, profile);
      for (const name of names) {
        const result = await client.call(name, inputFor(name));
        const isEmpty = profile.removable && result.completionCode === Code.NoMediaPresent;
        client.judge.require(
          result.completionCode === Code.NoError || isEmpty || client.isForLackOfFormat(result),
          describe(name, result),
        );
      }
      return names.join(", ");
    },
  },
  {
    id: "netware.codes",
    level: "read",
    async run(client) {
      for (const name of [...QUERIES, "DeviceVerifyMode" as const]) {
        const result = await client.call(name, inputFor(name));
        const code = result.completionCode;
        client.judge.require(
          code === Code.NoError || code === Code.NoMediaPresent || isRefusal(code) || client.isForLackOfFormat(result),
          describe(name, result),
        );
      }
    },
  },
  {
    id: "netware.reserved",
    level: "read",
    async run({ netware, judge, watch }) {
      for (const numbers of RESERVED[netware.host.dialect]) {
        const [number = 0, subFunction = 0] = numbers.split(".").map(Number);
        const result = await watch(numbers, (options) =>
          netware.ioctl(number, subFunction, new Uint8Array(128), options),
        );
        judge.require(isRefusal(result.completionCode), `${describe(numbers, result)}, though no such function exists`);
      }
    },
  },
  {
    id: "netware.presence",
    level: "read",
    kinds: DRIVES,
    async run(client) {
      const answers: { name: string; code: number }[] = [];
      for (const name of ["ActivateDevice", "LogicalDeviceMount", "ReturnMediaInfo"] as const)
        answers.push({ name, code: (await client.call(name)).completionCode });
      const [present, absent] = [Code.NoError, Code.NoMediaPresent].map((wanted) =>
        answers.find(({ code }) => code === wanted),
      );
      client.judge.require(!present || !absent, `${present?.name} finds a medium, and ${absent?.name} none`);
    },
  },
  {
    id: "netware.control-mask",
    level: "read",
    async run(client) {
      const { controlMask } = await client.optional("ReturnDeviceInfo");
      const promised = [
        [ControlMask.MountDismount, "LogicalDeviceMount"],
        [ControlMask.MagazineSupport, "ReturnMagazineInfo"],
        [ControlMask.ChangerSupport, "ReturnChangerInfo"],
      ] as const;
      client.judge.require(
        controlMask & ControlMask.ActivateDeactivate,
        "the control mask lacks Activate and Deactivate, which are mandatory",
      );
      for (const [, name] of promised.filter(([bit]) => controlMask & bit)) {
        const result = await client.call(name);
        client.judge.require(
          !isRefusal(result.completionCode),
          `the control mask promises it, and ${describe(name, result)}`,
        );
      }
    },
  },
  {
    id: "netware.deactivation",
    level: "motion",
    kinds: DRIVES,
    async run(client) {
      const { judge } = client;
      const profile = await client.profile();
      // Without a usable medium the device could not be activated again.
      client.needMedium(profile);
      judge.undo(() => client.fields("ActivateDevice"));
      await client.fields("DeactivateDevice");
      for (const nth of ["first", "second"]) {
        const request = await readFirst(client, profile);
        if (request.completionCode === Code.NotSupportedByDriver) judge.skip("the driver takes no read requests");
        judge.require(
          request.completionCode === Code.DeviceNotActive,
          describe(`the ${nth} read after Deactivate`, request),
        );
      }
      await client.fields("ActivateDevice");
      // A read would move a tape, and a blank block of a WORM would fail the device under 3.11.
      if (!isSurelyDisk(profile)) return;
      const request = await readFirst(client, profile);
      judge.require(request.completionCode !== Code.DeviceNotActive, describe("a read after Activate", request));
    },
  },
];
