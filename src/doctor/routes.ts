// Tries each of the addon's routes to the kernel. INQUIRY changes nothing, needs no medium and takes no unit attention.
import { sameBytes } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import { measureTransferLimit } from "../devices/core/transfer-limit.js";
import { STANDARD_BLOCK_SIZE } from "../devices/tape/sizes.js";
import { inquiry } from "../scsi/spc/commands.js";
import { inquiryData } from "../scsi/spc/inquiry.js";
import { Status, statusName } from "../scsi/status.js";
import { loadAddon, type Channel } from "../transport/linux/addon.js";
import { CommandQueue } from "../transport/linux/command-queue.js";
import { EventLoopBudget } from "../transport/linux/event-loop-budget.js";
import type { Limits } from "../transport/linux/limits.js";
import { MappedQueue } from "../transport/linux/mapped-queue.js";
import { describeErrno } from "../transport/linux/os-errors.js";
import type { Transport } from "../transport/transport.js";
import { ok, problem, REPORT_IT, skipped, warning, type DoctorFinding } from "./report.js";

const SHORT_REPLY_BYTES = 8;
const LIFT_FILTER = "If a sandbox or a seccomp profile filters system calls, allow this one.";

type Sender = Pick<Transport, "execute">;

/** Returns how many bytes arrived. */
async function inquire(sender: Sender, dataIn: Uint8Array, allocation = dataIn.length): Promise<number> {
  const cdb = inquiry.encode({}, allocation);
  const { status, transferred } = await sender.execute({ cdb, dataIn, timeoutMs: inquiry.timeout });
  if (status !== Status.Good) throw new ScsiError("BAD_STATUS", `INQUIRY ended with ${statusName(status)}`);
  return transferred;
}

const unlessRefused = (work: Promise<unknown>) =>
  work.then(
    () => undefined,
    (error: unknown) => {
      if (error instanceof ScsiError) return error;
      throw error;
    },
  );

export class Routes {
  readonly findings: DoctorFinding[] = [];
  maxTransferBytes?: number;
  readonly #answer = new Uint8Array(inquiryData.length);
  #writeRefusal?: number;
  #reopenings = 0;

  constructor(
    private readonly open: () => Channel,
    private readonly device: { isTape: boolean; bus?: string; limits: Limits },
  ) {}

  #queue(threaded: boolean): CommandQueue {
    const reopen = () => {
      this.#reopenings++;
      return this.open();
    };
    const onFallback = (refusal: number) => void (this.#writeRefusal = refusal);
    return new CommandQueue(this.open(), { depth: 1, threaded, budget: new EventLoopBudget(), reopen, onFallback });
  }

  async #onQueue(threaded: boolean, work: (queue: CommandQueue) => Promise<unknown>): Promise<void> {
    const queue = this.#queue(threaded);
    await work(queue).finally(() => queue.close());
  }

  async tryAll(): Promise<void> {
    const ask = (queue: Sender) => inquire(queue, this.#answer);
    const byIoctl = await unlessRefused(this.#onQueue(true, ask));
    const byDefault = await unlessRefused(this.#onQueue(false, ask));
    if (byDefault) return void this.findings.push(problem("INQUIRY", byDefault.message, REPORT_IT));
    this.findings.push(
      byIoctl
        ? warning("ioctl", `${byIoctl.message}, so readOnly cannot be used`, LIFT_FILTER)
        : ok("ioctl", "SG_IO carries a command"),
      this.#judgeWrite(),
    );
    const failure = await unlessRefused(
      this.#onQueue(false, async (queue) => {
        this.findings.push(await this.#tryReserve(queue), await this.#tryMapping(queue), await this.#measure(queue));
      }),
    );
    if (failure) this.findings.push(problem("INQUIRY", failure.message, REPORT_IT));
  }

  #judgeWrite(): DoctorFinding {
    if (this.#writeRefusal === undefined) return ok("write/read", "write() and read() on the sg node carry a command");
    const cost = this.device.isTape
      ? "If the process is stopped and continued, the kernel may then send a command twice, which is not safe for a tape"
      : "That is one at a time, and slower";
    const text = `write() or read() is refused (${describeErrno(this.#writeRefusal).name}), so commands go by ioctl. ${cost}`;
    const is32Bit = ["arm", "ia32"].includes(process.arch);
    return warning("write/read", text, is32Bit ? "On a 64-bit kernel, use a 64-bit Node." : LIFT_FILTER);
  }

  async #tryReserve(queue: CommandQueue): Promise<DoctorFinding> {
    const data = new Uint8Array(inquiryData.length);
    await inquire(queue, data);
    const before = this.#reopenings;
    // A USB bridge may hang on a buffer that is longer than the reply.
    const arrived = await inquire(queue, data.fill(0), this.device.bus === "USB" ? data.length : SHORT_REPLY_BYTES);
    if (data.subarray(arrived).some((byte) => byte !== 0))
      return problem("reserve", "a short reply ends in an earlier command's data", REPORT_IT);
    if (this.#reopenings === before) return ok("reserve", "the kernel clears its buffer between two replies");
    return warning("reserve", "SG_SET_RESERVED_SIZE is refused, so the node is reopened for most replies", LIFT_FILTER);
  }

  async #tryMapping(main: CommandQueue): Promise<DoctorFinding> {
    if (main.isThreaded) return skipped("mapped buffers", "they need write() and read()");
    const { MappedBuffers, pageSize } = loadAddon();
    const queue = new MappedQueue(main, new MappedBuffers(), { depth: 1, reopen: this.open });
    const slower = (why: string) => warning("mapped buffers", `${why}, so bulk data is copied once more`, LIFT_FILTER);
    const buffer = queue.mapBuffer(pageSize);
    if (!buffer) return slower("the kernel's buffer cannot be mapped");
    try {
      const data = buffer.bytes.subarray(0, inquiryData.length);
      await inquire(queue, data);
      if (!queue.isMapped(data)) return slower("the kernel refuses a command on a mapped buffer");
      if (sameBytes(data, this.#answer)) return ok("mapped buffers", "a reply arrives without a copy");
      return problem("mapped buffers", "a reply differs from the same one in ordinary memory", REPORT_IT);
    } finally {
      buffer.release(false);
    }
  }

  async #measure(queue: CommandQueue): Promise<DoctorFinding> {
    const { limits, bus, isTape } = this.device;
    const reported = limits.maxTransferBytes;
    const measured = await measureTransferLimit({ execute: (command) => queue.execute(command), bus }, reported);
    const bytes = (this.maxTransferBytes = measured ?? reported);
    const text =
      measured === undefined
        ? `${bytes} bytes, as the kernel reports; it was not tried`
        : bytes < reported
          ? `${bytes} bytes, although the kernel reports ${reported}`
          : `${bytes} bytes`;
    if (!isTape || bytes >= STANDARD_BLOCK_SIZE) return ok("largest transfer", text);
    const remedy = (bytes === reported && limits.limitRemedy) || "attach the drive to another adapter";
    return warning("largest transfer", `${text}, so longer tape records cannot be read`, `To read them, ${remedy}.`);
  }
}
