import { Readable } from "node:stream";
import type { Operation } from "./core/operation.js";
import type { Ticket } from "./core/unit-lock.js";
import type { Begun, Needs, Unit } from "./core/unit.js";
import type { WorkOptions } from "./options.js";

/** With no buffer of its own, the stream delivers every good byte before it reports an error. */
export const readableFrom = (chunks: AsyncIterable<Uint8Array>): Readable =>
  Readable.from(chunks, { objectMode: false, highWaterMark: 0 });

export interface Reader {
  /** Asks for the lock. `holder` answers the calls that want it meanwhile, and `stop` is for `close`. */
  readonly begin: (own: Required<Pick<Needs, "holder" | "stop">>, options: WorkOptions) => Begun | Promise<Begun>;
  /** Whether the consumer has let go, so that the reader will end by itself. */
  readonly isDestroyed?: () => boolean;
}

/** A reader begins only when it is first read from, and is meant for the medium that is there now. */
export function beginLater(unit: Unit, needs: Needs): Reader["begin"] {
  const binding = unit.bind(needs);
  return (own, options) => unit.begin({ ...needs, ...own }, options, binding);
}

/**
 * Holds the lock from the first item to the last. A consumer may never ask for the rest, so `close` ends the reader, and
 * so does a call of the same handle that needs the drive to itself. The reader then fails.
 */
export async function* readWithLock<T>(
  unit: Unit,
  { begin, isDestroyed }: Reader,
  options: WorkOptions,
  read: (op: Operation, stopping: AbortController) => AsyncGenerator<T, void> | Promise<AsyncGenerator<T, void>>,
): AsyncGenerator<T, void> {
  let begun: Begun | undefined;
  let items: AsyncGenerator<T, void> | undefined;
  let ending: Promise<void> | undefined;
  const end = () =>
    (ending ??= Promise.resolve(items?.return())
      .catch(() => undefined)
      .then(begun?.end));
  const stopping = new AbortController();
  stopping.signal.addEventListener("abort", () => void (items && end()));
  function refusalFor(ticket: Ticket): string | undefined {
    if (stopping.signal.aborted || isDestroyed?.()) return undefined;
    if (ticket.handle !== unit.runner || ticket.purpose === "move")
      return "a read stream is using the drive; read it to its end or destroy it first";
    return void stopping.abort(unit.error("POSITION_LOST", "another call used the drive while this stream had it"));
  }

  try {
    unit.requireOpen();
    const stop = () => stopping.abort(unit.error("CLOSED", "the device is closed"));
    begun = await begin({ holder: { refusalFor }, stop }, options);
    const opened = await read(begun.op, stopping);
    if (!stopping.signal.aborted) yield* (items = opened);
  } catch (error) {
    if (!stopping.signal.aborted) throw error;
  } finally {
    await end();
  }
  stopping.signal.throwIfAborted();
}
