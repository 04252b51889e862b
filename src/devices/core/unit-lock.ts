import { ScsiError } from "../../base/errors.js";

/** `shared` calls run beside each other, and an `exclusive` one runs by itself. A stream or a job does not keep a `query` out. */
export type Access = "query" | "shared" | "exclusive";

/** A stream, a job or other work that keeps the lock for long. Its commands queue one by one, so queries can come between. */
export interface Holder {
  /**
   * Asked when a call needs the lock. Returns why that call is refused, or nothing if the holder is sure to end and
   * the call may wait. A read stream ends itself here.
   */
  refusalFor(ticket: Ticket): string | undefined;
  /** While a job waits for its operator, calls on the drive may run. */
  admits?(ticket: Ticket): boolean;
}

/** One request for the lock. */
export interface Ticket {
  readonly access: Access;
  readonly handle: object;
  /** No other command is in flight beside this ticket's. */
  readonly alone: boolean;
  /** Transfers keep their order where they overlap and one of them writes. */
  readonly blocks?: { readonly lba: number; readonly end: number; readonly writes: boolean };
  readonly holder?: Holder;
  /** `job` is a job or one of its steps. `move` is a changer's use of an attached drive. A `poll` is a watch's. */
  readonly purpose?: "job" | "move" | "poll";
  /** It continues work that has the lock already, and so passes the tickets that wait for that work. */
  continues?: boolean;
  /** The work has heard from the device that it is not becoming ready. */
  hasSeenIdle?: boolean;
}

const overlap = ({ blocks: a }: Ticket, { blocks: b }: Ticket) =>
  a !== undefined && b !== undefined && (a.writes || b.writes) && a.lba < b.end && b.lba < a.end;

/** Whether `ticket` has to wait for a stream, a job, or a call that sleeps between two polls. */
const keepsOut = (held: Ticket, ticket: Ticket) =>
  !ticket.continues &&
  ticket.access !== "query" &&
  (!held.holder || held.access === "exclusive" || ticket.access === "exclusive") &&
  !held.holder?.admits?.(ticket);

/** Decides which work may use a logical unit, first come, first served. It is the only queue above the transport. */
export class UnitLock {
  readonly #waiting: { ticket: Ticket; start: () => void }[] = [];
  /** Those that may have commands in flight. */
  readonly #active: Ticket[] = [];
  /** Holders, and calls that have paused. */
  readonly #held = new Set<Ticket>();
  /** Holders from their request to their release. */
  readonly #holders = new Set<Ticket>();
  /** Changer requests that have been made, and will ask for this lock only when their turn with the robot comes. */
  readonly #expectedMoves = new Set<object>();
  /** Jobs that join the queue once the changer requests made before them have ended. */
  readonly #afterMoves = new Map<Ticket, { moves: Set<object>; start: (waiting?: Promise<void>) => void }>();
  #activeIsAlone = false;
  #activeWrites = 0;

  /** Whether anything but a query has the lock. */
  get isTaken(): boolean {
    return [...this.#active, ...this.#held].some(({ access }) => access !== "query");
  }

  /** Whether work other than queries is under way. A job that waits for its operator does not count. */
  isWorking(ticket: Ticket): boolean {
    return [...this.#active, ...this.#held].some(
      ({ access, holder }) => access !== "query" && !holder?.admits?.(ticket),
    );
  }

  /** Returns synchronously when the lock is free. Throws DEVICE_BUSY if it might never be. */
  acquire(ticket: Ticket): Promise<void> | undefined {
    for (const other of this.#holders) {
      if (ticket.purpose === "move" && this.#afterMoves.has(other)) continue;
      const refusal = keepsOut(other, ticket) ? other.holder?.refusalFor(ticket) : undefined;
      if (refusal !== undefined) throw new ScsiError("DEVICE_BUSY", refusal);
    }
    if (ticket.holder) this.#holders.add(ticket);
    if (ticket.holder && ticket.purpose === "job" && this.#expectedMoves.size > 0)
      return new Promise((start) => this.#afterMoves.set(ticket, { moves: new Set(this.#expectedMoves), start }));
    return this.#enqueue(ticket);
  }

  /** Keeps a job that is started from now on waiting, until the returned function is called. */
  expectMove(): () => void {
    const move = {};
    this.#expectedMoves.add(move);
    return () => {
      this.#expectedMoves.delete(move);
      for (const [ticket, { moves, start }] of this.#afterMoves) {
        moves.delete(move);
        if (moves.size > 0) continue;
        this.#afterMoves.delete(ticket);
        start(this.#enqueue(ticket));
      }
    };
  }

  #enqueue(ticket: Ticket): Promise<void> | undefined {
    const place = this.#waiting.length === 0 ? 0 : this.#placeFor(ticket);
    if (place === 0 && this.#mayStart(ticket)) return void this.#start(ticket);
    return new Promise((start) => this.#waiting.splice(place, 0, { ticket, start }));
  }

  /** Also takes a ticket that is still waiting out of the queue. */
  release(ticket: Ticket): void {
    const place = this.#active.includes(ticket) ? -1 : this.#waiting.findIndex((each) => each.ticket === ticket);
    if (place >= 0) this.#waiting.splice(place, 1);
    if (ticket.holder) {
      this.#holders.delete(ticket);
      this.#afterMoves.delete(ticket);
    }
    if (this.#held.size > 0) this.#held.delete(ticket);
    this.#deactivate(ticket);
  }

  /** Lets queries run while a call sleeps between its polls. */
  async pause(ticket: Ticket, sleep: Promise<void>): Promise<void> {
    if (ticket.holder || !ticket.alone) return sleep;
    this.#held.add(ticket);
    this.#deactivate(ticket);
    await sleep;
    ticket.continues = true;
    await this.acquire(ticket);
  }

  #placeFor(ticket: Ticket): number {
    const passes = ticket.continues || [...this.#held].some(({ holder }) => holder?.admits?.(ticket));
    const blocked = passes ? this.#waiting.findIndex((other) => this.#isBlocked(other.ticket)) : -1;
    return blocked < 0 ? this.#waiting.length : blocked;
  }

  #isBlocked(ticket: Ticket): boolean {
    for (const held of this.#held) if (keepsOut(held, ticket)) return true;
    return false;
  }

  #mayStart(ticket: Ticket): boolean {
    if (this.#activeIsAlone || (ticket.alone && this.#active.length > 0) || this.#isBlocked(ticket)) return false;
    if (ticket.blocks?.writes || (ticket.blocks && this.#activeWrites > 0))
      for (const other of this.#active) if (overlap(other, ticket)) return false;
    return true;
  }

  #start(ticket: Ticket): void {
    if (ticket.holder) return void this.#held.add(ticket);
    if (ticket.continues) this.#held.delete(ticket);
    this.#active.push(ticket);
    this.#activeIsAlone = ticket.alone;
    if (ticket.blocks?.writes) this.#activeWrites++;
  }

  #deactivate(ticket: Ticket): void {
    const index = this.#active.indexOf(ticket);
    if (index >= 0) {
      const last = this.#active.pop();
      if (last && last !== ticket) this.#active[index] = last;
      this.#activeIsAlone = false;
      if (ticket.blocks?.writes) this.#activeWrites--;
    }
    for (let next; (next = this.#waiting[0]) && this.#mayStart(next.ticket); this.#waiting.shift()) {
      this.#start(next.ticket);
      next.start();
    }
  }
}
