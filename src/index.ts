export { open, type OpenOptions } from "./open.js";
export { ScsiError, type Completed, type ErrorCode, type ErrorDetails } from "./base/errors.js";
export { listDevices, type DeviceListing } from "./transport/linux/sysfs.js";
export { waitForDevice, type WaitForDeviceOptions } from "./wait-for-device.js";

export type { Logger } from "./base/logger.js";
export type { Backend, Command, Reply, Transport } from "./transport/transport.js";

export type { AnyDevice } from "./devices/create.js";
export type { DeviceWriter } from "./devices/device-writer.js";
export type { Device, EjectOptions, OtherDevice, RawCommand, WaitOptions } from "./devices/device.js";
export type { ErrorCounters, Health } from "./devices/health.js";
export type { ModeSenseOptions } from "./devices/modes.js";
export type { BufferLevel, CallOptions, Progress, WorkOptions } from "./devices/options.js";
export type { Readiness } from "./devices/readiness.js";
export type { SendOptions, SendResult } from "./devices/send.js";
export type { ReadyState } from "./scsi/outcomes.js";

export type { BlockDevice, Geometry } from "./devices/block/block-device.js";
export type { DefectOptions } from "./devices/block/defects.js";
export type { Disk } from "./devices/block/disk.js";
export type { FormatOptions } from "./devices/block/format.js";
export type { CapacityOptions } from "./devices/block/medium.js";
export type { Optical } from "./devices/block/optical.js";
export type { RangeOptions, TransferOptions } from "./devices/block/ranges.js";
export type { ScanOptions, ScanResult } from "./devices/block/scan.js";
export type { BlockWriteOptions, BlockWriteStreamOptions } from "./devices/block/sink.js";
export type { WriteVerification } from "./devices/block/transfers.js";

export type { Partitions } from "./devices/tape/partitions.js";
export type { SpaceResult, TapeEvent, TapePlace } from "./devices/tape/positioning.js";
export type { TapeReadOptions, TapeReadResult } from "./devices/tape/reader.js";
export type { TapeCapacity, TapeStatus } from "./devices/tape/reports.js";
export type { BlockLimits, Compression } from "./devices/tape/settings.js";
export type { TapeWriteOptions } from "./devices/tape/sink.js";
export type { Tape } from "./devices/tape/tape.js";
export type { TapeWriteResult } from "./devices/tape/writer.js";

export type { Changer, ChangerCapabilities, DriveOptions } from "./devices/changer/changer.js";
export type { ElementRange } from "./devices/changer/element-reader.js";
export type { ChangerElement, ChangerLayout, ElementName, Inventory, Place } from "./devices/changer/inventory.js";
export type { Move } from "./devices/changer/move-plan.js";
export type { Drive } from "./devices/changer/attached-drives.js";

export type { Extent } from "./scsi/extents.js";
export type { Capacity } from "./scsi/sbc/capacity.js";
export type { Defect, DefectList, PhysicalDefect } from "./scsi/sbc/defects.js";
export type { ElementType } from "./scsi/smc/elements.js";
export type { Attribute } from "./scsi/spc/attributes.js";
export type { DeviceKind, Identity, Inquiry } from "./scsi/spc/inquiry.js";
export type { LogPage, LogParameter } from "./scsi/spc/log.js";
export type { ModeData, ModePage } from "./scsi/spc/mode.js";
export type { Sense } from "./scsi/spc/sense-fields.js";
export type { Designator, VpdPage } from "./scsi/spc/vpd.js";
export type { Density } from "./scsi/ssc/density.js";
export type { TapePosition } from "./scsi/ssc/position.js";
export type { TapeAlert } from "./scsi/ssc/tape-alert.js";

export { clone, type Clone, type CloneOptions } from "./clone/index.js";
export { decodeText } from "./decode/index.js";
export type { Decoded, DecodeKind, DecodeOptions } from "./decode/results.js";
export type { Characteristics } from "./devices/block/characteristics.js";
export type { SanitizeMethod } from "./devices/block/sanitize.js";
export type { SelfTestOptions } from "./devices/block/self-test.js";
export type { CleaningResult } from "./devices/changer/cleaning.js";
export type { ReservationKey, ReservationState, Reservations, ReserveOptions } from "./devices/reservations.js";
export { readKeyFile, type EncryptionKey, type EncryptionStatus } from "./devices/tape/encryption.js";
export { discover, type Discovery, type RemoteDevice } from "./discover.js";
export { doctor } from "./doctor/index.js";
export type { DoctorDevice, DoctorFinding, DoctorOptions, DoctorReport } from "./doctor/report.js";
export type { TapeFileFormat } from "./jobs/tape/image/contents.js";
export { readTapeImage, type ReadImageOptions, type ReadImageResult } from "./jobs/tape/image/read-image.js";
export { scanTape, type ScannedFile, type TapeScan } from "./jobs/tape/image/scan.js";
export type { TapeScanOptions } from "./jobs/tape/image/whole-tape.js";
export { writeTapeImage, type WriteImageOptions, type WriteImageResult } from "./jobs/tape/image/write-image.js";
export { backup, restore, verifyBackup } from "./jobs/tape/index.js";
export type { Manifest, ManifestPart, OpenPart } from "./jobs/tape/parts/manifest.js";
export type {
  BackupOptions,
  BackupResult,
  BackupSource,
  CartridgeRequest,
  JobOptions,
  RestoreOptions,
  RestoreResult,
} from "./jobs/tape/options.js";
export { rescue, type RescueOptions, type RescueResult } from "./jobs/rescue/rescue.js";
export type { ByteRange, CartridgeAlert, JobFailure, JobReason, MissingRange, WrittenPart } from "./base/errors.js";
export type { NamedFields, NamedValue } from "./scsi/named.js";
export type { AtaIdentity } from "./scsi/sat/identify.js";
export type { SmartAttribute } from "./scsi/sat/smart.js";
export type { HostAttributes } from "./scsi/spc/attributes.js";
export type { Holder, ReservationType } from "./scsi/spc/reservations.js";
export type { SelfTest } from "./scsi/spc/self-test.js";
export type { IscsiOptions } from "./transport/iscsi/address.js";
export type { AssertingCheckContext, Check, CheckAnswer, CheckContext, ValidationLevel } from "./validation/check.js";
export type { ValidateDriverOptions } from "./validation/driver/runner.js";
export { formatReport, listChecks, qualify, validate, validateDriver, type PlannedCheck } from "./validation/index.js";
export type { QualifyOptions, QualifyProgress } from "./validation/qualify/options.js";
export type {
  Change,
  CheckResult,
  Comparison,
  DefectCounts,
  DeviceReport,
  Evidence,
  FieldChange,
  Latency,
  Outcome,
  ReportedPages,
  SlotSummary,
  ValidationReport,
  Wear,
} from "./validation/report.js";
export type { ValidateOptions } from "./validation/runner.js";
export type { CheckSelection } from "./validation/selection.js";
export type { DeviceEvent, WatchOptions } from "./devices/watch/types.js";
export type { SkippedExtent } from "./devices/block/non-data.js";
export type { Track } from "./scsi/mmc/toc.js";
export { isEnclosure, type Enclosure, type EnclosureStatusOptions } from "./devices/enclosure/enclosure.js";
export type { Bay, EnclosureElement, EnclosureStatus } from "./scsi/ses/status.js";
