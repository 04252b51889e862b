import type { Effect } from "../../scsi/command.js";
import { hasCode } from "../../scsi/errors.js";
import { isIllegalRequest } from "../../scsi/refusals.js";
import { decodeIdentify, SECTOR_BYTES, type Identified } from "../../scsi/sat/identify.js";
import { Ata, passThrough12, passThrough16, Protocol, SMART_KEY } from "../../scsi/sat/pass-through.js";
import type { AtaRegisters } from "../../scsi/spc/sense-fields.js";
import type { Operation } from "../core/operation.js";

interface Registers {
  command: number;
  features?: number;
  count?: number;
  lba?: number;
  extend?: boolean;
}

export const ERROR_STATUS = 0x01;
const BY_SECTOR_COUNT = 2;

export const smart = (features: number, low = 0): Registers => ({ command: Ata.smart, features, lba: SMART_KEY + low });

/** An ATA drive behind a translator. */
export class AtaDrive {
  identity!: Identified;

  private constructor(
    private readonly op: Operation,
    private readonly form: typeof passThrough16 | typeof passThrough12,
  ) {}

  /** One IDENTIFY, and the short form only if the long one is plainly refused: a bridge may hang on what it does not know. */
  static async find(op: Operation): Promise<AtaDrive | undefined> {
    for (const form of [passThrough16, passThrough12]) {
      const drive = new AtaDrive(op, form);
      try {
        const identity = decodeIdentify(await drive.read({ command: Ata.identify }));
        return identity && Object.assign(drive, { identity });
      } catch (error) {
        if (!hasCode(error, "CHECK_CONDITION", "BAD_STATUS", "MALFORMED_REPLY")) throw error;
        if (!isIllegalRequest(error)) return undefined;
      }
    }
    return undefined;
  }

  get takesLongCommands(): boolean {
    return this.form === passThrough16;
  }

  /** The same drive, for the commands of another form of the operation. */
  via(op: Operation): AtaDrive {
    return Object.assign(new AtaDrive(op, this.form), { identity: this.identity });
  }

  /** One sector. */
  read(registers: Registers): Promise<Uint8Array> {
    const values = {
      ...registers,
      protocol: Protocol.dataIn,
      count: 1,
      fromDevice: true,
      inBlocks: true,
      lengthField: BY_SECTOR_COUNT,
    };
    const whole = (sector: Uint8Array) => {
      if (sector.length === SECTOR_BYTES) return sector;
      throw this.op.error("MALFORMED_REPLY", `only ${sector.length} of ${SECTOR_BYTES} bytes arrived`);
    };
    return this.op.fetch(this.form as typeof passThrough16, values, SECTOR_BYTES, whole, {
      effect: "none",
    });
  }

  /** A command without data. Resolves with the registers afterwards, where the translator returns them. */
  async run(registers: Registers, effect: Effect): Promise<AtaRegisters | undefined> {
    const values = { ...registers, protocol: Protocol.nonData, checkCondition: true };
    const { sense } = await this.op.send(this.form as typeof passThrough16, values, {
      effect,
    });
    if (!sense?.ata || !(sense.ata.status & ERROR_STATUS)) return sense?.ata;
    throw this.op.error("CHECK_CONDITION", "the drive aborted the ATA command", this.form.name).with({ sense });
  }
}
