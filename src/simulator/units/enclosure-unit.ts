import { crc32 } from "node:zlib";
import { concat, fromHexText } from "../../base/bytes.js";
import * as ses from "../../scsi/ses/pages.js";
import { receiveDiagnostic, sendDiagnostic } from "../../scsi/spc/commands.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { SasDevice } from "../../transport/transport.js";
import type { EnclosureDescription } from "../description.js";
import { Condition, fail, failField } from "./conditions.js";
import { identityOf, serialOf } from "./identification.js";
import { healthOf } from "./log-pages.js";
import { Unit, type UnitEnvironment } from "./unit.js";

const { SesPage, SesType } = ses;
const FAN = { speedHigh: 2, speedLow: 0x58, speedCode: 3 };
const CRITICAL_CELSIUS = 60;
const NO_REQUESTS = [0, 0, 0, 0];
const code = (status: (typeof ses.ELEMENT_STATUSES)[number]) => ses.ELEMENT_STATUSES.indexOf(status);

/** An NAA 5 name that is the same in every run. */
const nameFrom = (text: string, last: number) => `5fffff${crc32(text).toString(16).padStart(8, "0")}0${last}`;

interface EnclosureState {
  generation: number;
  /** Each bay's last control element, by its number. */
  requests: Record<number, number[]>;
}

/** An enclosure with one expander, which holds disks of its rig. */
export class EnclosureUnit extends Unit {
  readonly identity;

  constructor(
    name: string,
    override readonly description: EnclosureDescription,
    environment: UnitEnvironment,
    private readonly disks: (Unit | undefined)[],
  ) {
    super(name, description, environment);
    this.identity = identityOf(description, DeviceType.Enclosure, "SIM ENCLOSURE", false);
    for (const [bay, disk] of disks.entries())
      if (disk) disk.sasAddress ??= nameFrom(`${serialOf(this)} ${bay} ${serialOf(disk)}`, 1);
    const pages: Record<number, () => Uint8Array> = {
      [SesPage.Supported]: () => {
        const codes = Object.keys(pages).map(Number);
        return concat([ses.diagnosticHeader.encode({ length: codes.length }), Uint8Array.from(codes)]);
      },
      [SesPage.Configuration]: () => this.#configuration(),
      [SesPage.Status]: () => this.#status(),
      [SesPage.Names]: () => this.#names(),
      [SesPage.AdditionalStatus]: () => this.#additionalStatus(),
    };
    this.on(receiveDiagnostic, ({ pageValid, page }) => pages[pageValid ? page : 0]?.() ?? failField(2));
    this.on(sendDiagnostic, ({ code, pageFormat, listLength }, { dataOut }) => {
      if (code !== 0 || (listLength > 0 && !pageFormat)) failField(1);
      if (listLength > 0) this.#control(dataOut.subarray(0, listLength));
    });
  }

  protected notReadyReason(): undefined {
    return undefined;
  }

  get #state(): EnclosureState {
    return this.store.document(`enclosure/${this.name}`, () => ({ generation: 0, requests: {} }));
  }

  /** Like a restart of the enclosure's processor. */
  override reset(): void {
    super.reset();
    Object.assign(this.#state, { generation: this.#state.generation + 1, requests: {} });
  }

  #diskIn(bay: number): Unit | undefined {
    return this.disks[bay]?.common.unplugged ? undefined : this.disks[bay];
  }

  /** `rig` is the address of the rig. */
  listDisks(rig: string): SasDevice[] {
    return this.disks.flatMap((_, bay) => {
      const disk = this.#diskIn(bay);
      return disk?.sasAddress
        ? { address: `${rig}#${disk.name}`, serial: serialOf(disk), sasAddresses: [disk.sasAddress] }
        : [];
    });
  }

  #types(): { type: number; label: string; elements: Uint8Array[] }[] {
    const { fans = ["ok", "ok"], supplies = ["ok", "ok"] } = this.description;
    const { temperature } = healthOf(this);
    const working = { status: code("ok") };
    const failed = { status: code("critical"), failed: true };
    const bays = this.disks.map((_, bay) =>
      ses.slotElement.patch(Uint8Array.from(this.#state.requests[bay] ?? NO_REQUESTS), {
        status: code(this.#diskIn(bay) ? "ok" : "notInstalled"),
      }),
    );
    const sensor = ses.temperatureElement.encode({
      status: code(temperature > CRITICAL_CELSIUS ? "critical" : "ok"),
      reading: Math.min(0xff, temperature + ses.TEMPERATURE_OFFSET),
    });
    return [
      { type: SesType.ArrayDeviceSlot, label: "Slot", elements: bays },
      {
        type: SesType.Cooling,
        label: "Fan",
        elements: fans.map((fan) => ses.coolingElement.encode(fan === "ok" ? { ...working, ...FAN } : failed)),
      },
      {
        type: SesType.PowerSupply,
        label: "Supply",
        elements: supplies.map((supply) => ses.supplyElement.encode(supply === "ok" ? working : failed)),
      },
      { type: SesType.Temperature, label: "Temperature", elements: [sensor] },
    ];
  }

  #page(code: number, parts: Uint8Array[], byte1?: number): Uint8Array {
    return ses.encodeSesPage(code, this.#state.generation, parts, byte1);
  }

  #configuration(): Uint8Array {
    const types = this.#types();
    const descriptor = ses.enclosureDescriptor.encode({
      ...this.identity,
      revision: this.revision,
      processes: 0x11,
      typeCount: types.length,
      length: ses.enclosureDescriptor.length - 4,
      id: fromHexText(nameFrom(serialOf(this), 0)),
    });
    const headers = types.map(({ type, elements }) => ses.typeHeader.encode({ type, count: elements.length }));
    return this.#page(SesPage.Configuration, [descriptor, ...headers]);
  }

  #status(): Uint8Array {
    const all = this.#types().flatMap(({ elements }) => [ses.anyElement.encode(), ...elements]);
    const isCritical = all.some((element) => ses.anyElement.decode(element).status === code("critical"));
    return this.#page(SesPage.Status, all, isCritical ? ses.CONDITION_BITS.critical : 0);
  }

  #names(): Uint8Array {
    const names = this.#types().flatMap(({ label, elements }) => [
      "",
      ...elements.map((_, index) => `${label} ${index}`),
    ]);
    return this.#page(
      SesPage.Names,
      names.flatMap((name) => [ses.nameHeader.encode({ length: name.length }), Buffer.from(name)]),
    );
  }

  #additionalStatus(): Uint8Array {
    const length = 2 + ses.sasSlotHeader.length + ses.phyDescriptor.length;
    const descriptors = this.disks.flatMap((_, bay) => {
      const disk = this.#diskIn(bay);
      const link = disk && {
        ...(disk.bus === "SATA" ? { isSata: true } : { deviceType: 1, isSspTarget: true }),
        attachedAddress: fromHexText(nameFrom(serialOf(this), 2)),
        address: fromHexText(disk.sasAddress ?? ""),
      };
      return [
        ses.additionalHeader.encode({ hasIndex: true, protocol: ses.SAS_PROTOCOL, length, index: bay }),
        ses.sasSlotHeader.encode({ phyCount: 1, slotNumber: bay }),
        ses.phyDescriptor.encode(link),
      ];
    });
    return this.#page(SesPage.AdditionalStatus, descriptors);
  }

  /** Only bays take requests. A selected overall element stands for every bay that is not selected itself. */
  #control(page: Uint8Array): void {
    const { code, length, generation } = ses.sesHeader.decodePresent(page);
    if (length === undefined || page.length < 4 + length) fail(Condition.listLength);
    if (code !== SesPage.Status || generation !== this.#state.generation) fail(Condition.invalidParameter);
    const selected = (index: number) => {
      const element = page.subarray(ses.sesHeader.length + index * ses.ELEMENT_BYTES, 4 + length);
      return ses.anyElement.decodePresent(element).select ? element : undefined;
    };
    for (const bay of this.disks.keys()) {
      const element = selected(1 + bay) ?? selected(0);
      const masks = ses.slotRequestMask(SesType.ArrayDeviceSlot);
      if (element) this.#state.requests[bay] = masks.map((mask, index) => mask & (element[index] ?? 0));
    }
  }
}
