import { throwIfAborted } from "../../base/abort.js";
import { ScsiError, type ErrorCode } from "../../base/errors.js";
import { ProcessLock } from "../../files/process-lock.js";
import { outcomeOfError, type Outcome } from "../../scsi/outcomes.js";
import type { Transport } from "../../transport/transport.js";
import { checkOptions, withWaits, type Rules, type WorkOptions } from "../options.js";
import type { Mark } from "./mark.js";
import { bindMedium, type Binding, type MediumRequest, type MediumTracker } from "./medium-rule.js";
import { Operation, type CommandHooks, type MediumNeed } from "./operation.js";
import { CommandRunner, type HandleSettings } from "./runner.js";
import { UnitLock, type Access, type Ticket } from "./unit-lock.js";
import { UnitState } from "./unit-state.js";

interface OtherNeeds<Options> extends MediumRequest, Partial<Pick<Ticket, "alone" | "blocks" | "holder" | "purpose">> {
  /** The call's own options, beside those that every call takes. Any other is refused. */
  readonly options?: Rules<Options>;
  /** For work that might never end by itself. `close` calls it, and rejects if it does. */
  readonly stop?: () => Promise<void> | void;
}

/** What a call needs before its work may begin. All but a query have to say what they need of the medium. */
export type Needs<Options = WorkOptions> = OtherNeeds<Options> &
  ({ readonly access: "query" } | { readonly access: Access; readonly medium: MediumNeed });

/** What the core leaves to a type of device. */
export interface UnitType {
  newState(): UnitState;
  readonly hooks?: CommandHooks;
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
  /** Set by a device that has a medium. */
  tracker?: MediumTracker;
  readonly #shared: Shared;
  /** How much work `close` has to wait for, and how to stop the part of it that might never end. */
  #unfinished = 0;
  readonly #stops = new Set<NonNullable<Needs["stop"]>>();
  #onFinished?: () => void;
  #closing?: Promise<void>;

  /** Without a type, the unit is only good for asking which type it is. It shares nothing, and needs no closing. */
  constructor(
    readonly transport: Transport,
    settings: HandleSettings,
    private readonly type?: UnitType,
  ) {
    const { unit = transport, lockName } = transport;
    const shared = type && units.get(unit);
    this.state = shared?.state ?? type?.newState() ?? new UnitState("other");
    this.#shared = shared ?? {
      state: this.state,
      lock: new UnitLock(),
      processLock: this.state.kind === "tape" && lockName !== undefined ? new ProcessLock(lockName) : undefined,
      handles: 0,
    };
    if (type) units.set(unit, this.#shared);
    this.#shared.handles++;
    this.runner = new CommandRunner(transport, settings, this.state, this.#shared.lock);
  }

  mark(): Mark {
    return this.state.mark();
  }

  /** What has been reported or set, for code outside `devices`, which may not use the state. */
  get facts(): Readonly<Pick<UnitState, "mediumLocked" | "failurePrediction" | "identity">> {
    return this.state;
  }

  /** Takes over what an earlier process knew. */
  assume(fact: "mediumLocked" | "mediumChanged"): void {
    if (fact === "mediumLocked") this.state.mediumLockChanged(true);
    else this.state.mediumChanged("the medium has been changed");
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

  /** `run`, for a watch. It is alone, so that no command can pass a unit attention that is on its way to the poll. */
  poll<T>(work: (op: Operation) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.run({ access: "query", alone: true, purpose: "poll" }, { signal }, work);
  }

  /** Whether a call, a stream or a job of this process is using the device. */
  get isWorking(): boolean {
    return this.#shared.lock.isWorking({ access: "query", alone: true, handle: this.runner });
  }

  get mayBeShared(): boolean {
    return this.#shared.processLock !== undefined || this.transport.whyNotPoll !== undefined;
  }

  /** Why a poll could harm another program or the device, if it could. */
  async whyNotPoll(): Promise<string | undefined> {
    if (this.#shared.processLock?.isHeldElsewhere()) return "another scsi-bridge process is using the drive";
    return this.transport.whyNotPoll?.();
  }

  /** The watches that do not know yet how the device stands, and so would not report a change. */
  get watchesStarting(): Promise<void>[] {
    return [...this.state.polls.watchers].flatMap(({ hasStarted, started }) => (hasStarted ? [] : [started]));
  }

  /** Notes which medium a call is meant for. A stream that begins only when it is first read passes this to `begin`. */
  bind(request: MediumRequest): Binding | undefined {
    return bindMedium(request, this.mark(), this.tracker);
  }

  /** Joins the queue before it returns, and returns synchronously when there is nothing to wait for. */
  begin<Options extends WorkOptions>(
    needs: Needs<NoInfer<Options>>,
    options: Options | undefined,
    binding = this.bind(needs),
  ): Begun | Promise<Begun> {
    if (options !== undefined) checkOptions(options, needs.options ?? ({} as Rules<Options>));
    // A job that `close` is waiting for still needs its changer.
    if (this.#closing && needs.purpose !== "job") this.requireOpen();
    throwIfAborted(options?.signal, this.runner.settings.address);
    return this.#begin(needs, options ?? {}, binding);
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

  #begin(needs: Needs<never>, options: WorkOptions, binding?: Binding): Begun | Promise<Begun> {
    const { access, blocks, holder, purpose, medium, destructive, stop } = needs;
    const { runner, state } = this;
    const { lock, processLock } = this.#shared;
    // Tapes and changers get one command at a time, because each depends on the outcome of the one before.
    const alone = needs.alone === true || access === "exclusive" || state.kind === "tape" || state.kind === "changer";
    const ticket = { access, alone, blocks, holder, purpose, handle: runner };
    const { signal, timeoutMs } = options;
    const progress = options.onProgress && withWaits(options, holder ? "bytes" : "percent");
    const op = new Operation(runner, ticket, { signal, timeoutMs, ...progress, medium, hooks: this.type?.hooks });
    const waiting = op.naming(undefined, () => lock.acquire(ticket));
    this.#started(stop);
    const release = () => {
      lock.release(ticket);
      this.#releaseProcessLock();
      this.#finished(stop);
      return undefined;
    };
    const excludesOthers = state.kind === "tape" && access !== "query";
    if (!waiting && !destructive && !excludesOthers && !binding) return { op, end: release };

    let releaseTapeDriver: (() => Promise<void>) | undefined;
    const end = () => (releaseTapeDriver ? releaseTapeDriver().then(release) : release());
    const prepare = async () => {
      if (waiting) await op.unlessAborted(waiting);
      if (destructive) await runner.guard(destructive);
      if (excludesOthers) await processLock?.acquire("the drive");
      if (excludesOthers && holder) releaseTapeDriver = await this.transport.holdTapeDriver?.();
      return { op: binding ? await binding(op) : op, end };
    };
    return prepare().catch(async (error: unknown) => {
      await end();
      throw error instanceof ScsiError ? error.with({ device: runner.settings.address }) : error;
    });
  }

  /** Stops the streams, waits for the calls already made, runs `flush` if this handle has written, and closes the transport. */
  close(flush?: (op: Operation) => Promise<void>): Promise<void> {
    if (this.#closing) return this.#closing.catch(() => undefined);
    return (this.#closing = this.#finish(flush).finally(() => {
      for (const attachment of this.runner.attachments) attachment.detach();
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
