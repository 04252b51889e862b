import { ScsiError, type ErrorCode } from "../../base/errors.js";
import { ProcessLock } from "../../files/process-lock.js";
import { outcomeOfError, type Outcome } from "../../scsi/outcomes.js";
import type { DeviceKind } from "../../scsi/spc/inquiry.js";
import type { Transport } from "../../transport/transport.js";
import { checkOptions, type Rules } from "../check-options.js";
import { throwIfAborted, withWaits, type WorkOptions } from "../options.js";
import { Operation } from "./operation.js";
import { CommandRunner, type HandleSettings } from "./runner.js";
import { UnitLock, type Ticket } from "./unit-lock.js";
import { UnitState } from "./unit-state.js";

/** What a call needs before its work may begin. */
export interface Needs<Options = WorkOptions> extends Partial<Omit<Ticket, "handle" | "continues" | "hasSeenIdle">> {
  readonly access: Ticket["access"];
  /** The call's own options, beside those that every call takes. Any other is refused. */
  readonly options?: Rules<Options>;
  /** The destructive command that the work will send. The guard is asked before anything else is. */
  readonly destructive?: string;
  /** For work that might never end by itself. `close` calls it, and rejects if it does. */
  readonly stop?: () => Promise<void> | void;
}

/** An operation that has begun. `end` gives the lock back, and never rejects. */
export interface Begun {
  readonly op: Operation;
  readonly end: () => Promise<void> | undefined;
}

interface Shared {
  readonly state: UnitState;
  readonly lock: UnitLock;
  readonly processLock?: ProcessLock;
  handles: number;
}

/** By `Transport.unit`, for as long as a handle is open on it. */
const units = new WeakMap<object, Shared>();

/** One handle's way to a logical unit. Every public method runs its work through `run` or, if it is a stream, `begin`. */
export class Unit {
  readonly runner: CommandRunner;
  readonly state: UnitState;
  readonly #shared: Shared;
  /** How much work `close` has to wait for, and how to stop the part of it that might never end. */
  #unfinished = 0;
  readonly #stops = new Set<NonNullable<Needs["stop"]>>();
  #onFinished?: () => void;
  #closing?: Promise<void>;

  /** A unit whose kind is not known yet shares nothing, and needs no closing. */
  constructor(
    readonly transport: Transport,
    settings: HandleSettings,
    kind?: DeviceKind,
  ) {
    const { unit = transport, lockName } = transport;
    this.#shared = (kind && units.get(unit)) ?? {
      state: new UnitState(kind ?? "other"),
      lock: new UnitLock(),
      processLock: kind === "tape" && lockName !== undefined ? new ProcessLock(lockName) : undefined,
      handles: 0,
    };
    if (kind) units.set(unit, this.#shared);
    this.#shared.handles++;
    this.state = this.#shared.state;
    this.runner = new CommandRunner(transport, settings, this.state, this.#shared.lock);
  }

  error(code: ErrorCode, reason: string): ScsiError {
    return new ScsiError(code, reason, { device: this.runner.settings.address });
  }

  /** What the reply behind a failure came to. */
  outcomeOf(error: unknown): Outcome {
    return outcomeOfError(error, this.state.kind);
  }

  async run<Options extends WorkOptions, T>(
    needs: Needs<NoInfer<Options>>,
    options: Options | undefined,
    work: (op: Operation) => T | Promise<T>,
  ): Promise<T> {
    const beginning = this.begin(needs, options);
    const { op, end } = "op" in beginning ? beginning : await beginning;
    try {
      return await work(op);
    } finally {
      const ending = end();
      if (ending) await ending;
    }
  }

  /** `run`, for work that only asks. */
  query<T>(work: (op: Operation) => Promise<T>, options?: WorkOptions): Promise<T> {
    return this.run({ access: "query" }, options, work);
  }

  /** Takes its place in the queue at once. The result is no promise if there is nothing to wait for. */
  begin<Options extends WorkOptions>(
    needs: Needs<NoInfer<Options>>,
    options: Options | undefined,
  ): Begun | Promise<Begun> {
    if (options !== undefined) checkOptions(options, needs.options ?? ({} as Rules<Options>));
    // A job that `close` is waiting for still needs its changer.
    if (this.#closing && needs.purpose !== "job") this.requireOpen();
    return this.#begin(needs, options ?? {});
  }

  requireOpen(): void {
    if (this.#closing) throw this.error("CLOSED", "the device is closed");
  }

  /** Makes `close` wait until the returned function is called. */
  keepOpen(stop?: Needs["stop"]): () => void {
    this.#started(stop);
    return () => this.#finished(stop);
  }

  #started(stop: Needs["stop"]): void {
    this.#unfinished++;
    if (stop) this.#stops.add(stop);
  }

  #finished(stop: Needs["stop"]): void {
    if (stop) this.#stops.delete(stop);
    if (--this.#unfinished === 0) this.#onFinished?.();
  }

  /** Like st, we keep other programs away from records that are still in the drive's buffer. */
  #releaseProcessLock(): void {
    const { lock, processLock } = this.#shared;
    if (processLock && !lock.isTaken && !this.state.hasUnflushedData()) processLock.release();
  }

  #begin(
    { access, alone, blocks, holder, purpose, destructive, stop }: Omit<Needs, "options">,
    options: WorkOptions,
  ): Begun | Promise<Begun> {
    const { runner, state } = this;
    const { lock } = this.#shared;
    // Only the first of several commands in flight gets a unit attention, and on these the next one depends on it.
    const isSequential = state.kind === "tape" || state.kind === "changer";
    const ticket = {
      access,
      alone: alone === true || access === "exclusive" || isSequential,
      blocks,
      holder,
      purpose,
      handle: runner,
    };
    const op = new Operation(
      runner,
      ticket,
      options.onProgress ? withWaits(options, holder ? "bytes" : "percent") : options,
    );
    const waiting = op.naming(undefined, () => lock.acquire(ticket));
    this.#started(stop);
    const release = () => {
      lock.release(ticket);
      this.#releaseProcessLock();
      this.#finished(stop);
      return undefined;
    };
    const excludes = state.kind === "tape" && access !== "query";
    if (!waiting && !destructive && !excludes) return { op, end: release };
    return this.#prepare(op, waiting, destructive, excludes).then(
      (letGo) => ({ op, end: letGo ? () => letGo().then(release) : release }),
      (error: unknown) => {
        release();
        throw error instanceof ScsiError ? error.with({ device: runner.settings.address }) : error;
      },
    );
  }

  /** Resolves with the way to let go of the kernel's tape driver, if that has been taken. */
  async #prepare(
    op: Operation,
    waiting: Promise<void> | undefined,
    destructive: string | undefined,
    excludes: boolean,
  ) {
    if (waiting) await this.#unlessAborted(waiting, op);
    if (destructive) await this.runner.guard(destructive);
    if (excludes) await this.#shared.processLock?.acquire(this.runner.settings.address);
    return excludes && op.ticket.holder ? this.transport.holdTapeDriver?.() : undefined;
  }

  async #unlessAborted(waiting: Promise<void>, { signal, ticket, runner }: Operation): Promise<void> {
    const withdraw = () => runner.lock.withdraw(ticket);
    if (signal?.aborted) withdraw();
    signal?.addEventListener("abort", withdraw);
    await waiting;
    signal?.removeEventListener("abort", withdraw);
    throwIfAborted(signal, runner.settings.address);
  }

  /** Stops the streams, waits for the calls already made, runs `flush` if this handle has written, and closes the transport. */
  close(flush?: (op: Operation) => Promise<void>): Promise<void> {
    if (this.#closing) return this.#closing.catch(() => undefined);
    return (this.#closing = this.#finish(flush).finally(() => {
      this.state.dataLossReported(this.runner);
      if (--this.#shared.handles === 0) units.delete(this.transport.unit ?? this.transport);
      this.#releaseProcessLock();
      return this.transport.close();
    }));
  }

  async #finish(flush: ((op: Operation) => Promise<void>) | undefined): Promise<void> {
    const stopping = Promise.allSettled([...this.#stops].map(async (stop) => stop()));
    if (this.#unfinished > 0) await new Promise<void>((finished) => (this.#onFinished = finished));
    for (const result of await stopping) if (result.status === "rejected") throw result.reason;
    if (!flush || !(this.state.hasUnflushedData(this.runner) || this.state.dataLoss(this.runner))) return;
    // A flush moves nothing, so it need not wait for another handle's stream.
    const { op, end } = await this.#begin({ access: "query" }, {});
    await flush(op).finally(end);
  }
}
