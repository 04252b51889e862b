import { concat } from "../base/bytes.js";
import { isCommand, type CommandDefinition, type CommandInfo } from "../scsi/command.js";
import type { Fields, Values } from "../scsi/layout.js";
import { means } from "../scsi/refusals.js";
import { capacity10Data } from "../scsi/sbc/capacity.js";
import * as sbc from "../scsi/sbc/commands.js";
import { DefectFormat, defectHeaders } from "../scsi/sbc/defects.js";
import * as smc from "../scsi/smc/commands.js";
import { elementTypeCode, pageHeader, reportHeader } from "../scsi/smc/elements.js";
import * as spc from "../scsi/spc/commands.js";
import { inquiryData } from "../scsi/spc/inquiry.js";
import { CUMULATIVE_VALUES } from "../scsi/spc/log.js";
import { ALL_PAGES } from "../scsi/spc/mode.js";
import type { SenseFields } from "../scsi/spc/sense-fields.js";
import { SenseKey } from "../scsi/spc/sense.js";
import * as ssc from "../scsi/ssc/commands.js";
import { PositionForm, shortPosition } from "../scsi/ssc/position.js";
import type { Quirk } from "./quirk-names.js";
import { Condition } from "./units/conditions.js";
import type { ExecutionResult, Request, Unit } from "./units/unit.js";

/** Runs the command, or another in its place, on the well-behaved unit. */
type Next = (cdb?: Uint8Array) => ExecutionResult;
type Interceptor = (cdb: Uint8Array, next: Next) => ExecutionResult;

function on<F extends Fields>(
  definition: CommandDefinition<F>,
  intercept: (fields: Values<F>, next: Next) => ExecutionResult,
): Interceptor {
  return (cdb, next) =>
    isCommand(definition, cdb) && cdb.length >= definition.length ? intercept(definition.decode(cdb), next) : next();
}

const answers = (sense: SenseFields, ...commands: CommandInfo[]): Interceptor[] => [
  (cdb, next) => (commands.some((command) => isCommand(command, cdb)) ? { sense } : next()),
];

const lacks = (...commands: CommandInfo[]) => answers(Condition.unknownOpcode, ...commands);

const rejects = <F extends Fields>(
  definition: CommandDefinition<F>,
  when: (fields: Values<F>) => boolean,
): Interceptor[] => [on(definition, (fields, next) => (when(fields) ? { sense: Condition.invalidField } : next()))];

const hangs = <F extends Fields>(definition: CommandDefinition<F>, when: (fields: Values<F>) => boolean): Interceptor =>
  on(definition, (fields, next) => (when(fields) ? { hangs: true } : next()));

/** Changes the data of a command that worked. */
function edit(result: ExecutionResult, change: (data: Uint8Array) => Uint8Array): ExecutionResult {
  return result.data && !result.sense ? { data: change(result.data) } : result;
}

/** Turns a success into this sense. */
const adds = (sense: SenseFields, ...commands: CommandInfo[]): Interceptor[] => [
  (cdb, next) => {
    const result = next();
    return result.data && !result.sense && commands.some((command) => isCommand(command, cdb))
      ? { ...result, sense }
      : result;
  },
];

const elementStatus = smc.readElementStatus;

/** Rewrites the whole element report, and only then cuts it to the allocation length. */
const editsReport = (change: (report: Uint8Array) => Uint8Array): Interceptor[] => [
  on(elementStatus, (fields, next) =>
    edit(next(elementStatus.encode({ ...fields, allocation: 0xffffff })), (report) =>
      change(report).subarray(0, fields.allocation),
    ),
  ),
];

function shortenDescriptors(report: Uint8Array): Uint8Array {
  const parts: Uint8Array[] = [];
  for (let at = reportHeader.length; at < report.length;) {
    const { typeCode, descriptorLength, byteCount } = pageHeader.decode(report.subarray(at));
    const count = byteCount / descriptorLength;
    parts.push(pageHeader.encode({ typeCode, descriptorLength: 4, byteCount: 4 * count }));
    for (let index = 0; index < count; index++)
      parts.push(report.subarray(at + 8 + index * descriptorLength).subarray(0, 4));
    at += pageHeader.length + byteCount;
  }
  const body = concat(parts);
  return concat([reportHeader.encode({ ...reportHeader.decode(report), byteCount: body.length }), body]);
}

const emptyVendorList = (size: 10 | 12, lists: { primary: boolean; grown: boolean }) =>
  defectHeaders[size].encode({ ...lists, format: DefectFormat.Vendor });

const isFormatting = ({ sense }: ExecutionResult) => means(sense, "formatInProgress");

/** The quirks that can be played at the byte boundary. The units themselves ask for the others. */
const interceptors: Partial<Record<Quirk, Interceptor[]>> = {
  ignoresEvpd: [on(spc.inquiry, ({ allocation }, next) => next(spc.inquiry.encode({ allocation })))],
  hangsOnAllocation: [
    hangs(spc.inquiry, ({ evpd, allocation }) => (evpd ? allocation > 255 || allocation % 2 === 1 : allocation !== 36)),
    ...[spc.modeSense6, spc.modeSense10].map((sense) =>
      hangs(sense, ({ page, allocation }) => allocation % 2 === 1 || (page === ALL_PAGES && allocation !== 192)),
    ),
  ],
  modeSense6Only: lacks(spc.modeSense10, spc.modeSelect10),
  modeSense10Only: lacks(spc.modeSense6, spc.modeSelect6),
  unconvertedModeHeader: [
    on(spc.modeSense10, (fields, next) =>
      next(spc.modeSense6.encode({ ...fields, allocation: Math.min(fields.allocation, 255) })),
    ),
  ],
  padsModeSense: [spc.modeSense6, spc.modeSense10].map((sense) =>
    on(sense, ({ allocation }, next) =>
      edit(next(), (data) => Buffer.concat([data, Buffer.alloc(allocation, 0x0a)], allocation)),
    ),
  ),
  roundsModeParameters: adds(Condition.rounded, spc.modeSelect6, spc.modeSelect10),
  cumulativeLogsOnly: rejects(spc.logSense, ({ control }) => control !== CUMULATIVE_VALUES),
  noReportOpcodes: lacks(spc.reportOpcodes),

  noDefectList: answers(
    { key: SenseKey.RecoveredError, asc: 0x1c, ascq: 0x02 },
    sbc.readDefectData10,
    sbc.readDefectData12,
  ),
  defectListNoSense: answers(
    { key: SenseKey.NoSense, asc: 0x19, ascq: 0x00 },
    sbc.readDefectData10,
    sbc.readDefectData12,
  ),
  vendorDefectFormat: [
    on(sbc.readDefectData10, (fields, next) => edit(next(), () => emptyVendorList(10, fields))),
    on(sbc.readDefectData12, (fields, next) => edit(next(), () => emptyVendorList(12, fields))),
  ],
  defectData10Only: lacks(sbc.readDefectData12),
  noAddressTranslation: lacks(spc.sendDiagnostic),
  progressInRequestSense: [
    on(spc.testUnitReady, (_, next) => {
      const result = next();
      return isFormatting(result) ? { data: new Uint8Array(0) } : result;
    }),
    on(spc.requestSense, (_, next) =>
      edit(next(), (data) => (data[12] === 0x04 && data[13] === 0x04 ? data.with(2, SenseKey.NoSense) : data)),
    ),
  ],
  capacityOffByOne: [
    on(sbc.readCapacity10, (_, next) =>
      edit(next(), (data) =>
        capacity10Data.patch(data, { lastLba: Math.min(0xffffffff, capacity10Data.decode(data).lastLba + 1) }),
      ),
    ),
  ],
  noReadCapacity16: lacks(sbc.readCapacity16),
  // The low half of the long form's address, and the block size after it.
  capacityWraps: [
    on(sbc.readCapacity10, (_, next) =>
      edit(next(sbc.readCapacity16.encode({ allocation: 12 })), (data) => data.subarray(4)),
    ),
  ],
  noVerify: lacks(sbc.verify10, sbc.verify16, sbc.writeVerify10, sbc.writeVerify16),
  noReadCapacity: lacks(sbc.readCapacity10, sbc.readCapacity16),
  sixByteTransfersOnly: lacks(
    ...[sbc.read10, sbc.read12, sbc.read16, sbc.write10, sbc.write12, sbc.write16, sbc.synchronizeCache],
    ...[sbc.verify10, sbc.verify12, sbc.verify16, sbc.writeVerify10, sbc.writeVerify12, sbc.writeVerify16],
  ),

  asksForCleaning: adds(
    { key: SenseKey.NoSense, asc: 0x82, ascq: 0x82 },
    ssc.read6,
    ssc.write6,
    ssc.writeFilemarks,
    ssc.space,
    ssc.rewind,
  ),
  failedCartridgeMemory: answers(
    { key: SenseKey.MediumError, asc: 0x04, ascq: 0x10 },
    spc.readAttribute,
    spc.writeAttribute,
  ),
  badRecordIncompatible: [
    on(ssc.read6, (_, next) => {
      const { sense, ...rest } = next();
      return {
        ...rest,
        sense: sense?.asc === Condition.unreadable.asc ? { ...sense, ...Condition.incompatibleMedium } : sense,
      };
    }),
  ],
  noLocate: lacks(ssc.locate10, ssc.locate16),
  noPosition: [
    on(ssc.readPosition, ({ form }, next) =>
      form === PositionForm.long
        ? { sense: Condition.invalidField }
        : edit(next(), () => shortPosition.encode({ blockUnknown: true })),
    ),
  ],
  locateFileOffByOne: [
    on(ssc.locate16, (fields, next) =>
      fields.destinationType === 1
        ? next(ssc.locate16.encode({ ...fields, target: Math.max(0, fields.target - 1) }))
        : next(),
    ),
  ],
  cutsShortRecords: [
    on(ssc.read6, ({ fixed }, next) => {
      const { data, sense, ...rest } = next();
      const residue = sense?.incorrectLength && !fixed ? (sense.information ?? 0) : 0;
      return { ...rest, sense, data: data && residue > 0 ? Buffer.concat([data], residue) : data };
    }),
  ],

  allocation16Bits: [
    on(elementStatus, (fields, next) =>
      next(elementStatus.encode({ ...fields, allocation: fields.allocation & 0xffff })),
    ),
  ],
  exactAllocation: [
    on(elementStatus, ({ allocation }, next) => {
      const result = next();
      const exact =
        !result.data ||
        allocation === 8 ||
        (allocation > 8 && allocation === reportHeader.decode(result.data).byteCount + 8);
      return exact ? result : { sense: Condition.invalidField };
    }),
  ],
  limitsElementCount: rejects(elementStatus, ({ count }) => count > 1000),
  allTypesOnly: rejects(elementStatus, ({ elementType }) => elementType !== 0),
  noBarcodeReader: rejects(elementStatus, ({ volumeTags }) => volumeTags),
  noIdentifiers: rejects(elementStatus, ({ identifiers }) => identifiers),
  identifiersWithoutTags: rejects(
    elementStatus,
    (fields) => fields.identifiers && (fields.volumeTags || fields.elementType !== elementTypeCode("drive")),
  ),
  shortDescriptors: editsReport(shortenDescriptors),
  cutsLastDescriptor: editsReport((report) =>
    report.length < 24 ? report : reportHeader.patch(report, { byteCount: report.length }).subarray(0, -8),
  ),
  trailingBytes: editsReport((report) =>
    concat([report, pageHeader.encode({ typeCode: 2, byteCount: 16 }), Buffer.alloc(16, 0xee)]),
  ),
};

/** A drive that takes its changer's commands, in their attached forms. */
function attachedChanger(changer: Unit, request: Request): Interceptor[] {
  const forward = (cdb: Uint8Array) => {
    changer.common.attentions.length = 0;
    return changer.execute({ ...request, cdb });
  };
  return [
    on(spc.inquiry, ({ evpd }, next) =>
      edit(next(), (data) => (evpd || data.length < 7 ? data : inquiryData.patch(data, { attachedChanger: true }))),
    ),
    on(smc.readElementStatusAttached, (fields) => forward(elementStatus.encode(fields))),
    on(smc.moveMediumAttached, (fields) => forward(smc.moveMedium.encode(fields))),
  ];
}

/** The unit's `execute`, with its quirks applied. `changer` is the changer that contains the drive. */
export function withQuirks(unit: Unit, changer?: Unit): (request: Request) => ExecutionResult {
  const own = (unit.description.quirks ?? []).flatMap((quirk) => interceptors[quirk] ?? []);
  return (request) => {
    const chain = changer?.has("attachedChanger") ? [...own, ...attachedChanger(changer, request)] : own;
    const step = (index: number, cdb: Uint8Array): ExecutionResult =>
      chain[index]?.(cdb, (changed = cdb) => step(index + 1, changed)) ?? unit.execute({ ...request, cdb });
    return step(0, request.cdb);
  };
}
