import type { Changer } from "../devices/changer/changer.js";
import type { Mark } from "../devices/core/mark.js";
import { holdMedium } from "../devices/core/medium-rule.js";
import type { AnyDevice } from "../devices/create.js";
import { readSasDevice } from "../devices/enclosure/bays.js";
import { isEnclosure, type Enclosure } from "../devices/enclosure/enclosure.js";
import type { NetWareDevice } from "../netware/client.js";
import { ScsiDriver } from "../netware/driver.js";
import type { EnclosureStatus } from "../scsi/ses/status.js";
import { decodeSenseIfAny } from "../scsi/spc/sense.js";
import type { SasDevice } from "../transport/transport.js";
import type { Check, CheckContext, Verdict } from "./check.js";
import {
  afterUndoing,
  findingFrom,
  findingOfReturn,
  isUntested,
  judgeFor,
  prevented,
  resultOf,
  type Finding,
} from "./findings.js";
import { Monitor } from "./monitor.js";
import { INTERRUPTED, NO_MEDIUM, type CheckResult, type DeviceReport, type ExaminedDevice } from "./report.js";

/** The changer that contains a drive. `certain` is false if it was found only by ruling the other drives out. */
export interface DriveLocation {
  readonly changer: Changer;
  readonly drive?: number;
  readonly certain: boolean;
}

const ignore = () => undefined;

const severity = ({ outcome, untested }: Pick<CheckResult, "outcome" | "untested">) =>
  ["skip", "untested", "pass", "fail"].indexOf(untested ? "untested" : outcome);

/** One reset can be another host's doing, so it is only shown. */
const RESETS: Omit<Check, "run"> = {
  id: "device.resets",
  level: "read",
  rule: "A device does not reset again and again while nothing asks it to.",
};

/** One device under validation, and the results of its checks. */
export class DeviceUnderTest {
  readonly monitor: Monitor;
  readonly results = new Map<string, CheckResult>();
  location?: DriveLocation;
  mayOverwrite = false;
  /** While it is set, the checks write only to the medium that was there at this mark. */
  medium?: Mark;
  /** The device, if it is an enclosure. */
  readonly enclosure?: Enclosure;
  readonly shelf: { atStart?: EnclosureStatus; atEnd?: EnclosureStatus } = {};
  sasDevice?: SasDevice;
  #facts: Pick<DeviceReport, "serial" | "slots"> & Partial<Pick<DeviceReport, "revision">> = {};
  readonly #gaps = new Set<string>();
  #wasEmpty = false;
  readonly #driver = new ScsiDriver();
  #netware?: Promise<NetWareDevice>;

  constructor(
    readonly device: AnyDevice,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.monitor = new Monitor(device.kind);
    if (isEnclosure(device) && device.unit.runner.decide("readsBaysAndPages", true)) this.enclosure = device;
  }

  get isFixedDisk(): boolean {
    return this.device.kind === "disk" && this.device.unit.runner.learned.removable === false;
  }

  /** A device too broken to answer is reported by its checks, not here. */
  async begin({ findsBay }: { findsBay: boolean }): Promise<void> {
    const { device } = this;
    device.unit.runner.observers.add(this.monitor);
    // The kernel's copy of the revision is as old as its last scan, and so may predate new firmware.
    const revision = (await device.inquiry().catch(ignore))?.revision;
    const serial = await device.serialNumber().catch(ignore);
    if (findsBay && device.kind === "disk") this.sasDevice = await device.unit.query(readSasDevice).catch(ignore);
    this.shelf.atStart = await this.enclosure?.status({ disks: [] }).catch(ignore);
    const inventory =
      device.kind === "changer"
        ? await device.inventory({ serials: false, signal: this.signal }).catch(ignore)
        : undefined;
    const elements = inventory && [...inventory.drives, ...inventory.slots, ...inventory.mailSlots];
    this.#facts = {
      revision,
      serial,
      slots: elements?.map(({ type, number, full, barcode }) => ({ type, number, full, barcode })),
    };
  }

  get serial(): string | undefined {
    return this.#facts.serial;
  }

  async end(): Promise<void> {
    await this.#netware?.then(
      (netware) => this.#driver.detach(netware),
      () => undefined,
    );
    this.device.unit.runner.observers.delete(this.monitor);
    this.shelf.atEnd = await this.enclosure?.status({ disks: [] }).catch(ignore);
    const { resets } = this.monitor;
    if (resets > 1)
      this.#record(RESETS, performance.now(), {
        outcome: "fail",
        detail: `the device reported ${resets} resets`,
        evidence: [],
      });
  }

  /** Keeps the device from passing, for work that was asked for and has no check's result to say that it was left out. */
  leftUntested(reason: string): void {
    this.#gaps.add(reason);
  }

  report(): ExaminedDevice {
    const { address, backend, kind, identity } = this.device;
    const { revision = identity.revision, serial, slots } = this.#facts;
    return {
      address,
      backend,
      kind,
      vendor: identity.vendor,
      product: identity.product,
      revision,
      serial,
      latency: this.monitor.latency(),
      slots,
      resets: this.monitor.resets,
      gaps: [...this.#gaps],
      remarks: [
        ...(this.#wasEmpty ? [NO_MEDIUM] : []),
        ...(this.monitor.resets === 1 ? ["the device reported 1 reset"] : []),
      ],
    };
  }

  #contextFor(undoing: (() => Promise<unknown>)[], onVerdict: (verdict: Verdict) => void): CheckContext {
    const { device, location } = this;
    const inChanger = location?.drive === undefined ? {} : { changer: location.changer, drive: location.drive };
    return {
      device,
      mayOverwrite: this.mayOverwrite,
      ...judgeFor(undoing, onVerdict),
      netware: () => (this.#netware ??= this.#driver.attach(device, inChanger)),

      async send(command) {
        const { status, sense, transferred } = await device.execute(command);
        return {
          status,
          sense: decodeSenseIfAny(sense),
          transferred,
          data: (command.dataIn ?? new Uint8Array(0)).subarray(0, transferred),
        };
      },
    };
  }

  #requireSameMedium(): void {
    const { unit, kind } = this.device;
    const swap = this.medium?.swapped(kind === "tape" || unit.runner.learned.removable);
    if (swap) throw unit.error("DESTRUCTIVE_REFUSED", `${swap.text}, so the medium may not be the one that was chosen`);
  }

  async #try(check: Check): Promise<Finding> {
    const { monitor } = this;
    const undoing: (() => Promise<unknown>)[] = [];
    Object.assign(monitor, { level: check.level, signal: this.signal, failure: undefined }).takeEvidence();
    let skipped: Verdict | undefined;
    function onVerdict(verdict: Verdict): void {
      if (verdict.ending === "fail") monitor.failure ??= verdict.message;
      else if (skipped?.ending !== "prevented") skipped = verdict;
    }
    let finding: Finding;
    const release = holdMedium(this.device.unit.runner, () => this.#requireSameMedium());
    try {
      finding = findingOfReturn(await check.run(this.#contextFor(undoing, onVerdict)));
    } catch (error) {
      finding = findingFrom(error);
    }
    release();
    if (finding.outcome !== "fail" && skipped) finding = findingFrom(skipped);
    if (finding.outcome !== "fail" && monitor.failure !== undefined)
      finding = { outcome: "fail", detail: monitor.failure };
    finding = { ...finding, evidence: monitor.takeEvidence() };
    monitor.signal = undefined;
    return afterUndoing(finding, undoing, () => monitor.takeEvidence());
  }

  /** With `skipReason`, the check is left untested for that reason. */
  async run(check: Check, skipReason?: string): Promise<void> {
    const started = performance.now();
    const reason = this.signal?.aborted ? INTERRUPTED : skipReason;
    this.#record(check, started, reason === undefined ? await this.#try(check) : prevented(reason));
  }

  /** Work that has to be done even after an interruption, and is reported like a check. */
  async cleanUp(about: Omit<Check, "run">, work: () => Promise<unknown>): Promise<void> {
    const started = performance.now();
    this.#record(about, started, await this.#try({ ...about, run: (context) => Promise.resolve(context.undo(work)) }));
  }

  /** Over several rounds, the first result with the worst outcome is kept. */
  #record(check: Omit<Check, "run">, started: number, found: Finding): void {
    const earlier = this.results.get(check.id);
    const hasRun = earlier !== undefined && earlier.outcome !== "skip";
    const finding: Finding =
      hasRun && found.outcome === "skip" && found.skipCause !== "prevented"
        ? { outcome: "fail", detail: `it ran in an earlier round, and then ${found.detail}`, evidence: found.evidence }
        : found;
    const latest = resultOf(finding);
    const kept = earlier && severity(earlier) >= severity(latest) ? earlier : latest;
    // A round that passed does not make up for one that was not tested.
    if (earlier?.untested && kept !== earlier) this.leftUntested(earlier.detail);
    if (isUntested(finding) && kept !== latest) this.leftUntested(finding.detail);
    this.#wasEmpty ||= finding.skipCause === "empty";
    const result = {
      id: check.id,
      device: this.device.address,
      rule: check.rule,
      level: check.level,
      ...kept,
      durationMs: Number(((earlier?.durationMs ?? 0) + performance.now() - started).toFixed(1)),
      failures: (earlier?.failures ?? 0) + (finding.outcome === "fail" ? 1 : 0),
    };
    this.results.set(check.id, result);
  }
}
