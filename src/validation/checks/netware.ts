import { AccessFlag, DeviceParameter } from "../../netware/buffers.js";
import type { IOCTLResult, NetWareDevice } from "../../netware/client.js";
import { CompletionCode as Code, completionName } from "../../netware/codes.js";
import { FUNCTIONS, type FunctionName } from "../../netware/functions.js";
import { hex } from "../../scsi/bytes.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { CheckContext } from "../check.js";
import { prepareToLock } from "./media.js";
import { checksOf, needMedium } from "./probe.js";

type Call = (netware: NetWareDevice) => Promise<IOCTLResult<unknown>>;

const DEVICES = ["disk", "optical", "tape", "changer"] as const;

/** The functions that change nothing on a device that is ready. */
const QUERIES = {
  ActivateDevice: (netware) => netware.activateDevice(),
  DeviceVerifyMode: (netware) => netware.deviceVerifyMode(),
  ReturnBadBlockInfo: (netware) => netware.returnBadBlockInfo(),
  ReturnDeviceStatus: (netware) => netware.returnDeviceStatus(),
  LogicalDeviceMount: (netware) => netware.logicalDeviceMount(),
  ReturnDeviceInfo: (netware) => netware.returnDeviceInfo(),
  ReturnMediaInfo: (netware) => netware.returnMediaInfo(),
  ReturnTapeDeviceInfo: (netware) => netware.returnTapeDeviceInfo(),
  ReturnChangerInfo: (netware) => netware.returnChangerInfo(),
  ReturnChangerDeviceMapping: (netware) => netware.returnChangerDeviceMapping(),
  ReturnChangerMediaMapping: (netware) => netware.returnChangerMediaMapping(),
} satisfies Partial<Record<FunctionName, Call>>;

type Query = keyof typeof QUERIES;

function describe(name: string, { completionCode, completion, causeCode, error }: IOCTLResult<unknown>): string {
  const truly = causeCode === undefined ? "" : `, for ${completionName(causeCode)}`;
  return `${name} completed with ${hex(completionCode, 4)}h ${completion}${truly}${error ? `: ${error.message}` : ""}`;
}

function fieldsOf<T>(context: CheckContext, name: FunctionName, result: IOCTLResult<T>): T {
  context.require(result.completionCode === Code.NoError, describe(name, result));
  return result.fields as T;
}

/** Activate and Mount would start a stopped drive, so they are left out unless it is ready or empty. */
async function standing(context: CheckContext): Promise<{ netware: NetWareDevice; empty: boolean }> {
  const { state } = await context.device.testUnitReady();
  if (state !== "noMedium") await needMedium(context);
  return { netware: await context.netware(), empty: state === "noMedium" };
}

async function mandatoryFor({ device }: CheckContext): Promise<Query[]> {
  if (device.kind === "changer")
    return [
      "ActivateDevice",
      "ReturnDeviceInfo",
      "ReturnChangerInfo",
      "ReturnChangerDeviceMapping",
      "ReturnChangerMediaMapping",
    ];
  const names: Query[] = ["ActivateDevice"];
  if (device.identity.type !== DeviceType.CdRom) names.push("DeviceVerifyMode");
  if ((await device.inquiry()).removable)
    names.push("LogicalDeviceMount", "ReturnDeviceStatus", "ReturnDeviceInfo", "ReturnMediaInfo");
  return device.kind === "tape" ? [...names, "ReturnTapeDeviceInfo"] : names;
}

export const netwareChecks = [
  checksOf("read", DEVICES)(
    "netware.mandatory",
    "NetWare: the IOCTLs that are mandatory for this type of device complete with 0000h, or 0703h where it is empty.",
    async (context) => {
      const { netware, empty } = await standing(context);
      const names = await mandatoryFor(context);
      for (const name of names) {
        const result = await QUERIES[name](netware);
        const mayBeEmpty = empty && FUNCTIONS[name].codes.includes(Code.NoMediaPresent);
        context.require(
          result.completionCode === Code.NoError || (mayBeEmpty && result.completionCode === Code.NoMediaPresent),
          describe(name, result),
        );
      }
      return names.join(", ");
    },
  ),

  checksOf("read", DEVICES)(
    "netware.codes",
    "NetWare: what the device answers to each query maps to a code on that function's own list, and to no error.",
    async (context) => {
      const { netware } = await standing(context);
      const harmless: number[] = [Code.NoError, Code.NotSupportedByDevice, Code.NoMediaPresent];
      for (const [name, call] of Object.entries(QUERIES) as [Query, Call][]) {
        const result = await call(netware);
        context.require(
          harmless.includes(result.completionCode) && FUNCTIONS[name].codes.includes(result.completionCode),
          describe(name, result),
        );
      }
    },
  ),

  checksOf("read", ["disk", "optical"])(
    "netware.sizes",
    "NetWare: Device Status, Device Info and Media Info agree with the medium's size and protection.",
    async (context) => {
      await needMedium(context);
      const { device } = context;
      const netware = await context.netware();
      const { bytes } = await device.capacity();
      const status = fieldsOf(context, "ReturnDeviceStatus", await netware.returnDeviceStatus());
      const sectors = bytes / (512 << status.sectorSize);
      const slack = status.cylinderCount === 0xffff ? Infinity : status.headCount * status.sectorCount;
      context.require(
        status.driveTotalSize <= sectors && sectors - status.driveTotalSize < slack,
        `Device Status has ${status.driveTotalSize} sectors, and the medium ${sectors}`,
      );
      context.require(
        !(await device.isWriteProtected()) || status.accessFlags & AccessFlag.ReadOnlyDevice,
        "the medium is protected, and Device Status does not say so",
      );
      for (const [name, call] of [
        ["ReturnDeviceInfo", () => netware.returnDeviceInfo()],
        ["ReturnMediaInfo", () => netware.returnMediaInfo()],
      ] as const) {
        const { capacityInUnitSize, dataTransferUnitSize } = fieldsOf<{
          capacityInUnitSize: number;
          dataTransferUnitSize: number;
        }>(context, name, await call());
        context.require(
          capacityInUnitSize === Math.min(bytes / dataTransferUnitSize, 0xfffffffd),
          `${name} has ${capacityInUnitSize} units of ${dataTransferUnitSize}, and the medium ${bytes} bytes`,
        );
      }
    },
  ),

  checksOf("read", ["tape"])(
    "netware.tape-info",
    "NetWare: Tape Device Info agrees with the drive's block limits.",
    async (context) => {
      const { minimumBlockSize, maximumBlockSize } = fieldsOf(
        context,
        "ReturnTapeDeviceInfo",
        await (await context.netware()).returnTapeDeviceInfo(),
      );
      const { min, max = -2 } = await context.device.blockLimits();
      context.require(
        minimumBlockSize === min && maximumBlockSize === max,
        `it has ${minimumBlockSize} to ${maximumBlockSize}, and the drive says ${min} to ${max}`,
      );
    },
  ),

  checksOf("read", ["changer"])(
    "netware.media-mapping",
    "NetWare: the changer's media mapping agrees with its inventory.",
    async (context) => {
      await needMedium(context);
      const { present } = fieldsOf(
        context,
        "ReturnChangerMediaMapping",
        await (await context.netware()).returnChangerMediaMapping(),
      );
      const { drives, slots, mailSlots } = await context.device.inventory({ serials: false });
      const position = [...drives, ...slots, ...mailSlots].findIndex(({ full }, index) => full !== present[index]);
      context.require(position < 0, `they differ at position ${position}`);
    },
  ),

  checksOf("motion", ["disk", "optical", "tape"])(
    "netware.lock",
    "NetWare: Dismount is mandatory for removables and unlocks, so the medium can then be ejected.",
    async (context) => {
      await prepareToLock(context);
      const netware = await context.netware();
      const locked = await netware.lockDeviceMedia();
      if (locked.completionCode !== Code.NotSupportedByDevice) fieldsOf(context, "LockDeviceMedia", locked);
      fieldsOf(context, "LogicalDeviceDismount", await netware.logicalDeviceDismount());
      await context.device.eject();
    },
  ),

  checksOf("motion", ["tape"])(
    "netware.set-parameters",
    "NetWare: Set Device Parameters is mandatory for tapes, and Media Info shows the unit size it set.",
    async (context) => {
      await needMedium(context);
      const { device } = context;
      const netware = await context.netware();
      const { blockSize = 0 } = await device.status();
      const wanted = blockSize === 1024 ? 2048 : 1024;
      context.undo(async () => (await device.status()).blockSize !== blockSize && device.setBlockSize(blockSize));
      fieldsOf(
        context,
        "SetDeviceParameters",
        await netware.setDeviceParameters(DeviceParameter.DataTransferUnitSize, wanted),
      );
      const { dataTransferUnitSize } = fieldsOf(context, "ReturnMediaInfo", await netware.returnMediaInfo());
      context.require(dataTransferUnitSize === wanted, `${wanted} was set, and Media Info has ${dataTransferUnitSize}`);
    },
  ),
];
