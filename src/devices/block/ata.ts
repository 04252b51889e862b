import { hasCode } from "../../base/errors.js";
import type { Effect } from "../../scsi/command.js";
import { isIllegalRequest } from "../../scsi/refusals.js";
import { ataFailureIn } from "../../scsi/sat/fixed-sense.js";
import { decodeIdentify, SECTOR_BYTES, type Identified } from "../../scsi/sat/identify.js";
import { Ata, ERROR_STATUS, passThrough12, passThrough16, Protocol, SMART_KEY } from "../../scsi/sat/pass-through.js";
import type { AtaRegisters, Sense } from "../../scsi/spc/sense-fields.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { Operation } from "../core/operation.js";

interface Registers {
  command: number;
  features?: number;
  count?: number;
  lba?: number;
  extend?: boolean;
}

const BY_SECTOR_COUNT = 2;

export const smart = (features: number, low = 0): Registers => ({ command: Ata.smart, features, lba: SMART_KEY + low });

const dataIn = (registers: Registers, sectors: number) => ({
  ...registers,
  protocol: Protocol.dataIn,
  count: sectors,
  fromDevice: true,
  inBlocks: true,
  lengthField: BY_SECTOR_COUNT,
});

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

  read(registers: Registers, sectors = 1): Promise<Uint8Array> {
    const form = this.form as typeof passThrough16;
    const values = dataIn(registers, sectors);
    return this.op.fetch(form, values, sectors * SECTOR_BYTES, (reply) => this.whole(reply, sectors), {
      effect: "none",
    });
  }

  /** For what many drives lack. The drive's own abort is an answer, which is not worth the pauses of repeating. */
  async readIfPresent(registers: Registers): Promise<Uint8Array | undefined> {
    const { reply, sense } = await this.op.fetch(
      this.form as typeof passThrough16,
      dataIn(registers, 1),
      SECTOR_BYTES,
      (reply, { sense }) => ({ reply, sense }),
      { effect: "none", accept: ({ verdict }) => verdict === "interrupted" },
    );
    const isAborted = sense?.key === SenseKey.AbortedCommand;
    if (isAborted && sense.asc === 0) return undefined;
    return isAborted || reply.length < SECTOR_BYTES ? this.read(registers) : reply;
  }

  private whole(reply: Uint8Array, sectors: number): Uint8Array {
    if (reply.length === sectors * SECTOR_BYTES) return reply;
    throw this.op.error("MALFORMED_REPLY", `only ${reply.length} of ${sectors * SECTOR_BYTES} bytes arrived`);
  }

  /** A command without data. Resolves with the registers afterwards, where the translator returns them. */
  async run(registers: Registers, effect: Effect): Promise<AtaRegisters | undefined> {
    const values = { ...registers, protocol: Protocol.nonData, checkCondition: true };
    // The drive's own abort is an answer, and a repeat would get the same.
    const accept = (_: unknown, { key, asc, format, information, commandSpecific }: Sense) =>
      key === SenseKey.AbortedCommand &&
      asc === 0 &&
      format === "fixed" &&
      (information ?? commandSpecific) !== undefined;
    const { sense, reply } = await this.op.send(this.form as typeof passThrough16, values, { effect, accept });
    const isAborted = sense?.key === SenseKey.AbortedCommand;
    const ata = sense?.ata ?? (isAborted && reply.sense ? ataFailureIn(reply.sense) : undefined);
    if (!sense || (!isAborted && !((ata?.status ?? 0) & ERROR_STATUS))) return ata;
    throw this.op
      .error("CHECK_CONDITION", "the drive aborted the ATA command", this.form.name)
      .with({ sense: { ...sense, ata } });
  }
}
