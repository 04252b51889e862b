// What every kind of device has: identity, pages, and the commands that it lacks.
import { hex, spacedHex } from "../base/bytes.js";
import { tolerate, withCode } from "../base/errors.js";
import type { AnyDevice } from "../devices/create.js";
import type { CallOptions } from "../devices/options.js";
import type { CommandDefinition } from "../scsi/command.js";
import type { Fields } from "../scsi/layout.js";
import { mayLackCommand, senseOf } from "../scsi/refusals.js";
import * as sbc from "../scsi/sbc/commands.js";
import * as spc from "../scsi/spc/commands.js";
import { decodeOpcodes } from "../scsi/spc/opcodes.js";
import { VpdCode } from "../scsi/spc/vpd.js";
import * as ssc from "../scsi/ssc/commands.js";
import { createRig } from "../simulator/create.js";
import type { DeviceDescription, UnitDescription } from "../simulator/description.js";
import type { Quirk } from "../simulator/quirk-names.js";

export interface Survey {
  readonly call: CallOptions;
  /** Records something that the rig will not reproduce. */
  readonly note: (device: AnyDevice, what: string) => void;
}

/** Undefined for a question that the device refuses or garbles. */
export const asked = <T>(question: Promise<T>): Promise<T | undefined> =>
  tolerate(question, withCode("CHECK_CONDITION", "MALFORMED_REPLY", "UNSUPPORTED"));

type Probe = readonly [command: CommandDefinition<Fields>, bytes: number, values?: object];

const COMMON_PROBES: Probe[] = [
  [spc.modeSense6, 192, { page: 0x3f }],
  [spc.modeSense10, 192, { page: 0x3f }],
  [spc.logSense, 252, { control: 1 }],
  [spc.reserveIn, 8],
];
const PROBES: Partial<Record<AnyDevice["kind"], Probe[]>> = {
  disk: [
    [sbc.readCapacity16, 32],
    [sbc.readDefectData10, 4],
    [sbc.readDefectData12, 8],
  ],
  optical: [
    [sbc.readCapacity16, 32],
    [sbc.readDefectData10, 4],
    [sbc.readDefectData12, 8],
  ],
  tape: [
    [ssc.readPosition, 20],
    [ssc.reportDensitySupport, 252],
    [spc.readAttribute, 252],
    [spc.securityIn, 252, { protocol: 0x20, page: 0x20 }],
  ],
};
/** What cannot be tried harmlessly is taken to go with the question beside it. */
const GOES_WITH: Record<string, string> = {
  [spc.modeSense6.name]: spc.modeSelect6.name,
  [spc.modeSense10.name]: spc.modeSelect10.name,
  [spc.reserveIn.name]: spc.reserveOut.name,
  [spc.securityIn.name]: spc.securityOut.name,
  [spc.readAttribute.name]: spc.writeAttribute.name,
};

async function findLacks(
  device: AnyDevice,
  type: Exclude<DeviceDescription["type"], "enclosure">,
  { call, note }: Survey,
): Promise<{ lacks: string[]; quirks: Quirk[] }> {
  const { unit } = device;
  const lacks = new Set<string>();
  const answered = new Set<string>();
  const quirks = new Set<Quirk>();
  if (unit.transport.bus === "USB") {
    note(device, "which commands it lacks, since a USB bridge may hang when it is asked");
    return { lacks: [], quirks: [] };
  }
  for (const [command, bytes, values = {}] of [...COMMON_PROBES, ...(PROBES[device.kind] ?? [])])
    await asked(
      unit
        .query((op) => op.fetch(command, values, bytes, () => answered.add(command.name)), call)
        .catch((error: unknown) => {
          if (senseOf(error)?.format === "descriptor") quirks.add("descriptorSense");
          if (!mayLackCommand(error)) throw error;
          for (const name of [command.name, GOES_WITH[command.name] ?? command.name]) lacks.add(name);
        }),
    );
  const listed = await asked(
    unit.query(
      (op) =>
        op.fetch(spc.reportOpcodes, {}, Math.min(4096, device.maxTransferBytes), (reply) =>
          decodeOpcodes(reply, device.kind),
        ),
      call,
    ),
  );
  const simulated = createRig({ devices: { unit: { type } } })
    .device()
    .target.unit.handlers.map(({ definition }) => definition);
  if (listed?.length)
    for (const { opcode, name } of simulated) {
      if (
        !listed.some((each) => each.opcode === opcode) &&
        !answered.has(name) &&
        opcode !== spc.inquiry.opcode &&
        opcode !== spc.testUnitReady.opcode
      )
        lacks.add(name);
    }
  else {
    lacks.add(spc.reportOpcodes.name);
    note(device, "which commands that move or write it lacks, since it does not list its commands");
  }
  const missing =
    listed?.filter(({ opcode }) => !simulated.some((each) => each.opcode === opcode)).map(({ name }) => name) ?? [];
  if (missing.length > 0) note(device, `the commands that the simulator lacks: ${[...new Set(missing)].join(", ")}`);
  return { lacks: [...lacks].sort(), quirks: [...quirks] };
}

export async function describeUnit(
  device: AnyDevice,
  type: Exclude<DeviceDescription["type"], "enclosure">,
  survey: Survey,
): Promise<UnitDescription & { quirks: Quirk[] }> {
  const { call, note } = survey;
  const { vendor, product, revision, length } = await device.inquiry(call);
  const { bus } = device.unit.transport;
  await device.testUnitReady(call);
  const inquiry = await device.unit.query(
    (op) => op.fetch(spc.inquiry, {}, bus === "USB" ? 36 : Math.min(252, Math.max(36, length)), spacedHex),
    call,
  );
  const vpd: Record<string, string> = {};
  for (const code of (await asked(device.vpd(VpdCode.Supported, call)))?.supportedPages ?? [
    VpdCode.Serial,
    VpdCode.Identification,
  ]) {
    const page = code === VpdCode.Supported ? undefined : await asked(device.vpd(code, call));
    if (page) vpd[hex(code)] = spacedHex(page.bytes.subarray(4));
  }
  const pages = (await asked(device.modeSense(undefined, call)))?.pages ?? [];
  // A changer need not answer a request for all its pages.
  if (device.kind === "changer" && pages.length === 0)
    for (const code of [0x1d, 0x1e, 0x1f]) pages.push(...((await asked(device.modeSense(code, call)))?.pages ?? []));
  const logPages = (await asked(device.logSense(0, call)))?.supportedPages;
  if (logPages?.some(Boolean)) note(device, "the contents of its log pages");
  const isWhole = ({ subpage, bytes }: (typeof pages)[number]) => subpage === 0 && bytes.length === 2 + (bytes[1] ?? 0);
  const plain = (text: string | undefined) =>
    text?.replace(/\\x([\dA-F]{2})/g, (_, digits: string) => String.fromCharCode(parseInt(digits, 16)));
  return {
    vendor: plain(vendor),
    product: plain(product),
    revision: plain(revision),
    serial: plain(await device.serialNumber(call))?.slice(0, 64),
    transport: bus,
    maxTransferBytes: Math.min(2 ** 28, Math.max(4096, device.maxTransferBytes)),
    ...(await findLacks(device, type, survey)),
    logPages: logPages ?? [],
    inquiry,
    vpd,
    modePages: pages.filter(isWhole).map(({ bytes }) => spacedHex(bytes)),
  };
}
