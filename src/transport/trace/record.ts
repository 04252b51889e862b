import { closeSync, fstatSync, openSync, writeFileSync } from "node:fs";
import { asBuffer, toHex } from "../../base/bytes.js";
import { stopwatch, type Clock } from "../../base/clock.js";
import { messageOf, ScsiError } from "../../base/errors.js";
import type { Logger } from "../../base/logger.js";
import { withFile } from "../../files/draft.js";
import { securityOut } from "../../scsi/spc/commands.js";
import { propertiesOf, type CommandWithDefinition, type Reply, type Transport } from "../transport.js";
import {
  BENCH_FORMAT,
  carriesBulk,
  COMMAND_REVISION,
  CommandNamer,
  sha256,
  TRACE_FORMAT,
  TRACE_VERSION,
  type CommandLine,
  type OpenLine,
  type StepLine,
} from "./format.js";

/** How many devices this process has recorded into each file, by the file's identity. */
const devicesRecorded = new Map<string, number>();

const writeLine = (fd: number, line: object) => writeFileSync(fd, `${JSON.stringify(line)}\n`);

/** What the devices of one bench share, so that a replay can put their replies in order. */
export class BenchRecording {
  moment = 0;
  readonly elapsedMs: () => number;

  constructor(
    readonly path: string,
    clock: Clock | undefined,
  ) {
    this.elapsedMs = stopwatch(clock);
  }

  step(step: string, outcome?: Omit<StepLine, "step" | "moment">): void {
    try {
      withFile(this.path, "a", (fd) => writeLine(fd, { step, moment: ++this.moment, ...outcome } satisfies StepLine));
    } catch (error) {
      throw cannotRecord(this.path, error);
    }
  }
}

/** A device's place on a bench. */
export interface OnBench {
  readonly recording: BenchRecording;
  readonly name: string;
}

function begin(path: string, transport: Transport, name: string | undefined): { fd: number; device: number } {
  const { address = "custom transport", backend = "custom", identity, maxTransferBytes, maxRecordBytes } = transport;
  const claims = transport.claim !== undefined;
  let fd: number | undefined;
  try {
    fd = openSync(path, "a");
    const { dev, ino, birthtimeMs, size } = fstatSync(fd);
    const key = [dev, ino, birthtimeMs].join();
    const device = size === 0 ? 0 : devicesRecorded.get(key);
    if (device === undefined)
      throw new ScsiError(
        "INVALID_FILE",
        `${path} exists, and a trace never overwrites a file; remove it, or choose another name`,
      );
    if (device === 0)
      writeLine(fd, {
        format: name === undefined ? TRACE_FORMAT : BENCH_FORMAT,
        version: TRACE_VERSION,
        revision: COMMAND_REVISION,
        recorded: new Date().toISOString(),
      });
    writeLine(fd, {
      open: device,
      address,
      backend,
      identity,
      maxTransferBytes,
      maxRecordBytes,
      claims,
      bus: transport.bus,
      sasAddress: transport.sasAddress,
      name,
    } satisfies OpenLine);
    devicesRecorded.set(key, device + 1);
    return { fd, device };
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    throw error instanceof ScsiError ? error : cannotRecord(path, error);
  }
}

const cannotRecord = (path: string, cause: unknown) =>
  new ScsiError("OS_ERROR", `the trace ${path} cannot be written: ${messageOf(cause)}`, {
    errno: (cause as NodeJS.ErrnoException).code,
    cause,
  });

function describeFailure(error: unknown): Partial<CommandLine> {
  if (!(error instanceof ScsiError))
    return { error: { code: "TRANSPORT_FAILED", message: `${messageOf(error)}; the outcome is unknown` } };
  const { code, message, errno, hostStatus, driverStatus } = error;
  return { error: { code, message, errno }, hostStatus, driverStatus };
}

/** Each line is written as its command ends, so a crash loses at most the commands still running. */
export function record(
  transport: Transport,
  path: string,
  withBulk: boolean,
  logger: Logger,
  bench?: OnBench,
): Transport {
  const { fd, device } = begin(path, transport, bench?.name);
  const recording = bench?.recording;
  const namer = new CommandNamer(transport.identity);
  const running = new Set<Promise<Reply>>();
  let ended = 0;
  let failure: ScsiError | undefined;
  let closing: Promise<void> | undefined;

  const describeData = (data: Uint8Array, isBulk: boolean): Partial<CommandLine> =>
    !isBulk ? { data: toHex(data) } : withBulk ? { bulk: asBuffer(data).toString("base64") } : {};

  async function carry(command: CommandWithDefinition): Promise<Reply> {
    const { dataIn, dataOut, timeoutMs } = command;
    const cdb = new Uint8Array(command.cdb);
    const isBulk = carriesBulk(cdb);
    const sent = {
      device,
      name: namer.nameOf(cdb),
      ...command.defined,
      cdb: toHex(cdb),
      timeoutMs,
      in: dataIn?.length,
      out: dataOut?.length,
    };
    // What SECURITY PROTOCOL OUT sends is a key or a password.
    const payload = cdb[0] !== securityOut.opcode &&
      dataOut && { ...(isBulk && { sha256: sha256(dataOut) }), ...describeData(dataOut, isBulk) };
    const endedBefore = ended;
    const started = performance.now();
    const ownMoment =
      recording && !namer.isQuery(cdb, command.defined?.effect, sent.out) ? ++recording.moment : undefined;

    // A full disk must not turn a tape write that worked into one that failed, so that failure waits for close.
    function note(result: Partial<CommandLine>): void {
      const overlaps = ended++ - endedBefore || undefined;
      try {
        if (!failure)
          writeLine(fd, {
            ...sent,
            overlaps,
            ...(recording && {
              moment: ownMoment ?? recording.moment,
              at: Math.round(recording.elapsedMs()),
              poll: command.isPoll,
            }),
            ms: Number((performance.now() - started).toFixed(3)),
            ...result,
            ...payload,
          });
      } catch (error) {
        failure = cannotRecord(path, error);
        logger.warn({ device: transport.address }, failure.message);
      }
    }

    const reply = await transport.execute(command).catch((error: unknown) => {
      note(describeFailure(error));
      throw error;
    });
    const { status, transferred, sense, hostStatus, driverStatus } = reply;
    namer.saw(cdb, transferred > 0 ? dataIn : undefined);
    // A tape record is believed whatever the residual says, so all of a bulk buffer is kept.
    const received = dataIn && describeData(isBulk ? dataIn : dataIn.subarray(0, transferred), isBulk);
    note({ status, transferred, sense: sense && toHex(sense), hostStatus, driverStatus, ...received });
    return reply;
  }

  async function close(): Promise<void> {
    await Promise.allSettled(running);
    closeSync(fd);
    await transport.close();
    if (failure) throw failure;
  }

  return {
    ...propertiesOf(transport),
    execute(command) {
      const reply = carry(command).finally(() => running.delete(reply));
      running.add(reply);
      return reply;
    },
    close: () => (closing ??= close()),
  };
}
