import { rmSync } from "node:fs";
import { toHex } from "../base/bytes.js";
import { invalidArgument, messageOf, ScsiError, shown } from "../base/errors.js";
import { createLogger } from "../base/logger.js";
import type { AnyDevice } from "../devices/create.js";
import { nodeAt } from "../files/in-use.js";
import { open, recorded } from "../open.js";
import type { Fault } from "../simulator/faults.js";
import { BenchRecording } from "../transport/trace/record.js";
import * as backends from "./backends.js";
import { describeTask, operatorFor, type BenchOperator, type Task } from "./operator.js";
import {
  checkBenchOptions,
  checkMembers,
  chooseBackend,
  type BenchBackend,
  type BenchDevice,
  type BenchOptions,
  type Member,
} from "./options.js";

/** Each has the type that its `kind` names. */
export type BenchDevices<Given> = {
  readonly [Name in keyof Given]: Given[Name] extends { kind: infer Kind }
    ? Extract<AnyDevice, { kind: Kind }>
    : AnyDevice;
};

export interface TestBench<Given = Record<string, BenchDevice>> extends AsyncDisposable {
  /** What all of its devices are. */
  readonly backend: BenchBackend;
  readonly devices: BenchDevices<Given>;
  /** Makes matching commands of this device get the fault's answer. Returns a function that withdraws the fault. */
  inject(name: keyof Given & string, fault: Fault): () => void;
  operator(name: keyof Given & string): BenchOperator;
  /** Closes every device. A replay rejects if it met a mismatch, or a recorded move, setting, write or step was left out. */
  close(): Promise<void>;
}

interface Opened {
  readonly device: AnyDevice;
  readonly controls: backends.Controls;
}

/** The same text in every run, by which a replay knows the fault. */
const describeFault = (fault: Fault): string =>
  JSON.stringify(fault, function (this: Record<string, unknown>, key, value: unknown) {
    const original = this[key];
    if (original instanceof Uint8Array) return toHex(original);
    if (typeof original === "function") return "a function";
    return key === "match" && typeof value === "object"
      ? (value as { opcode?: number } | null)?.opcode
      : original === Infinity
        ? "always"
        : value;
  });

class Bench {
  readonly devices: Record<string, AnyDevice> = {};
  readonly #opened = new Map<string, Opened>();
  #closing?: Promise<void>;

  constructor(
    readonly backend: BenchBackend,
    private readonly source: backends.Backend,
    private readonly recording: BenchRecording | undefined,
  ) {}

  async add(member: Member): Promise<void> {
    const { name, options } = member;
    const { recording } = this;
    const logger = options.logger ?? createLogger();
    const connection = await this.source.connect(member, logger);
    const onBench = recording && { recording, name };
    const transport = await recorded(connection.transport, { ...options, record: recording?.path }, logger, onBench);
    const destructive = options.readOnly ? undefined : (options.destructive ?? connection.destructive);
    const device = await open(transport, { ...options, destructive, logger });
    this.devices[name] = device;
    this.#opened.set(name, { device, controls: connection.controls(device) });
  }

  #find(name: string): Opened {
    const opened = this.#opened.get(name);
    if (opened) return opened;
    throw invalidArgument(`the bench has no device ${shown(name)}; it has ${[...this.#opened.keys()].join(", ")}`);
  }

  readonly inject = (name: string, fault: Fault): (() => void) => {
    const { device, controls } = this.#find(name);
    device.unit.requireOpen();
    const what = `${describeFault(fault)} on ${name}`;
    const steps = { begin: `Inject ${what}.`, end: `${backends.WITHDRAW}${what}.` };
    const withdraw = controls.inject(fault, steps);
    this.recording?.step(steps.begin);
    return () => {
      withdraw();
      if (!this.#closing) this.recording?.step(steps.end);
    };
  };

  readonly operator = (name: string): BenchOperator =>
    operatorFor(name, this.#find(name).device, (task) => this.#perform(name, task));

  async #perform(name: string, task: Task) {
    // Otherwise a watch that the test has just begun could take the result for how things stood.
    const starting = [...this.#opened.values()].flatMap(({ device }) => device.unit.watchesStarting);
    if (starting.length > 0) await Promise.all(starting);
    const begin = describeTask({ ...task, medium: { barcode: task.medium?.barcode } }, name);
    const steps = { begin, end: backends.ENDED + begin };
    this.recording?.step(steps.begin);
    try {
      const medium = await this.#find(name).controls.perform(task, steps);
      this.recording?.step(steps.end, { barcode: medium?.barcode });
      return medium;
    } catch (error) {
      const code = error instanceof ScsiError ? error.code : "NO_OPERATOR";
      this.recording?.step(steps.end, { error: { code, message: messageOf(error) } });
      throw error;
    }
  }

  readonly close = (): Promise<void> => {
    if (this.#closing) return this.#closing.catch(() => undefined);
    return (this.#closing = this.#close());
  };

  async #close(): Promise<void> {
    const results = await Promise.allSettled([...this.#opened.values()].map(({ device }) => device.close()));
    this.source.close?.();
    for (const result of results) if (result.status === "rejected") throw result.reason;
    this.source.requireFinished?.();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Opens a set of devices that are all real, all simulated or all replayed. */
export async function openTestBench<const Given extends Record<string, BenchDevice>>(
  devices: Given,
  options: BenchOptions = {},
): Promise<TestBench<Given>> {
  const settings = checkBenchOptions(options);
  const members = await checkMembers(devices);
  const backend = chooseBackend(members, settings);
  const { record, clock } = settings;
  const earlier = record === undefined ? undefined : nodeAt(record);
  if (earlier?.size)
    throw new ScsiError(
      "INVALID_FILE",
      `${record} exists, and a trace never overwrites a file; remove it, or choose another name`,
    );
  const recording =
    record === undefined ? undefined : new BenchRecording(record, backend === "hardware" ? undefined : clock);
  const bench = new Bench(backend, backends[backend](members, settings), recording);
  try {
    for (const member of members) await bench.add(member);
  } catch (error) {
    // The first failure is the one to report.
    await bench.close().catch(() => undefined);
    if (record !== undefined && !earlier && nodeAt(record)?.isFile()) rmSync(record, { force: true });
    throw error;
  }
  return bench as unknown as TestBench<Given>;
}
