// How each backend connects a bench's devices, injects a fault and works a device.
import { sleep } from "../base/clock.js";
import { invalidArgument, ScsiError, type ErrorCode } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { withoutSecrets } from "../base/text.js";
import { pauseMs } from "../devices/core/retries.js";
import { poll } from "../devices/core/wait.js";
import type { AnyDevice } from "../devices/create.js";
import { announceFallback } from "../fallback.js";
import { noteInUse } from "../files/in-use.js";
import { connect } from "../open.js";
import type { MediumDescription } from "../simulator/description.js";
import { checkFault, type Fault } from "../simulator/faults.js";
import { LineFile } from "../transport/trace/line-file.js";
import { parseTrace, type RecordedDevice } from "../transport/trace/read.js";
import { Replay } from "../transport/trace/replay.js";
import { Timeline } from "../transport/trace/timeline.js";
import type { Transport } from "../transport/transport.js";
import { Evidence } from "./evidence.js";
import { Injector } from "./injector.js";
import { describeTask, simulate, type Task } from "./operator.js";
import { isReal, type BenchOptions, type Member } from "./options.js";
import { BenchRigs } from "./rigs.js";

/** What a recording calls the beginning and the end of an injected fault, or of an operator's task. */
export interface Steps {
  readonly begin: string;
  readonly end: string;
}

/** How the text of an `end` begins. */
export const WITHDRAW = "Withdraw ";
export const ENDED = "Ended: ";

export interface Connection {
  readonly transport: Transport;
  /** The default for `destructive`, where it is not the transport's. */
  readonly destructive?: boolean;
  controls(device: AnyDevice): Controls;
}

export interface Controls {
  inject(fault: Fault, steps: Steps): () => void;
  perform(task: Task, steps: Steps): MediumDescription | void | Promise<MediumDescription | void>;
}

export interface Backend {
  connect(member: Member, logger: Logger): Connection | Promise<Connection>;
  close?(): void;
  /** Throws if the test has left out a step. */
  requireFinished?(): void;
}

export function simulator(members: readonly Member[], { clock, backend }: BenchOptions): Backend {
  const rigs = new BenchRigs(members, clock);
  return {
    connect(member, logger) {
      const simulated = rigs.deviceFor(member);
      if (isReal(member) && !backend) {
        const device = withoutSecrets(member.address ?? "");
        const fields = { device, fallback: "the simulator", reason: "SCSI_BRIDGE_BACKEND is simulator" };
        announceFallback(`${device} is not opened`, fields, { logger, hasLogger: member.options.logger !== undefined });
      }
      const injector = new Injector(simulated.connect(member.options.exclusive));
      return {
        transport: injector.transport,
        controls: (device) => ({
          inject(fault) {
            checkFault(fault);
            // As on hardware, a command that has run is not to run again.
            const replacesReply = fault.afterRunning && !fault.transport;
            return replacesReply ? injector.inject(fault, device.identity.type) : simulated.inject(fault);
          },
          perform: (task) => simulate(task, simulated),
        }),
      };
    },
    close: () => rigs.close(),
  };
}

function askingOperator(
  name: string,
  device: AnyDevice,
  evidence: Evidence,
  { onOperator }: BenchOptions,
): Controls["perform"] {
  const { address, unit } = device;
  return async (task) => {
    const message = describeTask(task, `${name} (${address})`);
    if (!onOperator) throw unit.error("NO_OPERATOR", `the bench has no onOperator to ask: ${message}`);
    const medium = await evidence.before(task);
    await onOperator({ name, address, ...task, message });
    const limitMs = unit.runner.settings.readyTimeoutMs;
    const waiter = { runner: unit.runner, pause: (round: number) => sleep(pauseMs(round), undefined) };
    if (await poll(waiter, { limitMs }, async () => (await evidence.shows(task)) || undefined)) return medium;
    throw unit.error("TIMEOUT", `after ${limitMs} ms, the device does not show that this was done: ${message}`);
  };
}

export function hardware(_: readonly Member[], options: BenchOptions): Backend {
  return {
    async connect({ name, address = "", options: own }, logger) {
      const injector = new Injector(await connect(address, own, logger));
      return {
        transport: injector.transport,
        controls: (device) => ({
          inject: (fault) => injector.inject(fault, device.identity.type),
          perform: askingOperator(name, device, new Evidence(device, injector), options),
        }),
      };
    },
  };
}

function replayingOperator(
  device: AnyDevice,
  evidence: Evidence,
  recorded: RecordedDevice,
  timeline: Timeline,
): Controls["perform"] {
  return async (task, { begin, end }) => {
    if (!timeline.take(begin)) throw device.unit.error("REPLAY_MISMATCH", `the recording has no step "${begin}"`);
    const { error, barcode } = timeline.find(end) ?? {};
    // The person's time is not waited for. Each question moves the recording on, so their number is bounded.
    let questions = recorded.backend === "simulator" || error ? 0 : recorded.commands.length;
    while (questions-- > 0 && !(await evidence.shows(task)));
    timeline.take(end);
    if (error) throw new ScsiError(error.code as ErrorCode, error.message);
    return barcode === undefined ? {} : { barcode };
  };
}

/** A trace that no bench has recorded has no names, and its devices are taken by address or in order. */
function findRecorded(devices: RecordedDevice[], members: readonly Member[], member: Member): RecordedDevice {
  const [{ name: first } = {}] = devices;
  const found =
    first === undefined
      ? (devices.find(({ address }) => address === member.address) ?? devices[members.indexOf(member)])
      : devices.find(({ name }) => name === member.name);
  if (found) return found;
  const known = devices.map(({ name, address }) => name ?? address).join(", ");
  throw invalidArgument(`the recording has no device for ${member.name}; it has ${known}`);
}

export function replay(members: readonly Member[], { replay: path = "", clock }: BenchOptions): Backend {
  const file = new LineFile(path, "trace");
  noteInUse(path, "a trace");
  let trace: ReturnType<typeof withTimeline> | undefined;
  const units = new Map<string, object>();
  return {
    connect(member, logger) {
      trace ??= withTimeline(parseTrace(file));
      const { devices, timeline } = trace;
      const recorded = findRecorded(devices, members, member);
      const unit = units.get(recorded.address) ?? {};
      units.set(recorded.address, unit);
      const { strictReplay = true } = member.options;
      const address = `replay:${path}#${member.name}`;
      const injector = new Injector(
        new Replay(address, recorded, unit, { close() {} }, logger, strictReplay, { timeline, clock }),
      );
      return {
        transport: injector.transport,
        destructive: recorded.backend === "simulator" || recorded.name === undefined,
        controls: (device) => ({
          inject(fault, { begin, end }) {
            checkFault(fault);
            // The recording holds the replies that a recorded fault gave.
            return timeline.take(begin) ? () => void timeline.take(end) : injector.inject(fault, device.identity.type);
          },
          perform: replayingOperator(device, new Evidence(device, injector), recorded, timeline),
        }),
      };
    },
    close: () => file.close(),
    requireFinished() {
      const isStrict = members.every(({ options }) => options.strictReplay !== false);
      const left = trace?.timeline.unreached.find((step) => !step.startsWith(WITHDRAW) && !step.startsWith(ENDED));
      if (isStrict && left) throw new ScsiError("REPLAY_MISMATCH", `the recorded step "${left}" was never taken`);
    },
  };
}

const withTimeline = (trace: ReturnType<typeof parseTrace>) => ({ ...trace, timeline: new Timeline(trace.steps) });
