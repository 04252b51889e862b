import { existsSync, mkdirSync, realpathSync, statSync, utimesSync } from "node:fs";
import { basename, dirname } from "node:path";
import { crc32 } from "node:zlib";
import { isError, ScsiError } from "../../base/errors.js";
import { ProcessLock, takeLockFile } from "../../files/process-lock.js";
import { Journal, STATE_VERSION, type Change, type JournalRecord } from "./journal.js";
import type { Store } from "./store.js";

const PATIENCE_MS = 60_000;

const pause = new Int32Array(new SharedArrayBuffer(4));

/**
 * Held for one command, so the wait is short enough to block for. The process lock holds even while its owner is stopped.
 * The lock file also reaches other containers and earlier releases, but lapses unless long work calls `keepAlive`.
 */
function withLock<T>(path: string, work: (keepAlive: () => void) => T): T {
  const { dev, ino } = statSync(dirname(path), { bigint: true });
  const processLock = new ProcessLock(`${dev}:${ino}/${basename(path)}`);
  const deadline = Date.now() + PATIENCE_MS;
  let release: (() => void) | undefined;
  try {
    while (!(processLock.tryAcquire() && (release = takeLockFile(path)))) {
      if (Date.now() > deadline)
        throw new ScsiError("DEVICE_BUSY", `another process has kept ${path} locked for a minute`);
      Atomics.wait(pause, 0, 0, 1 + Math.random() * 2);
    }
    return work(() => utimesSync(`${path}.lock`, new Date(), new Date()));
  } finally {
    release?.();
    processLock.release();
  }
}

/** In the journal, or in memory until the transaction that set it ends. */
type Blob = { readonly at: number; readonly length: number; readonly crc: number } | Uint8Array;

/** The journal is rewritten when more than half of it, and at least this much, is out of date. */
const COMPACTION_SLACK = 4 * 2 ** 20;
const COMPACTION_BATCH = 4 * 2 ** 20;
const ENTRY_OVERHEAD = 64;

/** A store that several processes can share. Each command takes the lock, catches up, and appends one record. */
export class FileStore implements Store {
  #journal?: Journal;
  readonly #saved = new Map<string, string>();
  readonly #live = new Map<string, object>();
  readonly #blobs = new Map<string, Blob>();
  #liveBytes = 0;
  #transaction?: { touched: Set<string>; changes: Change[]; blobs: Uint8Array[] };

  constructor(private readonly path: string) {}

  document<T extends object>(key: string, initial: () => T): T {
    this.#transaction?.touched.add(key);
    let document = this.#live.get(key);
    if (!document) {
      const saved = this.#saved.get(key);
      this.#live.set(key, (document = saved === undefined ? initial() : (JSON.parse(saved) as object)));
    }
    return document as T;
  }

  get(key: string): Uint8Array | undefined {
    const blob = this.#blobs.get(key);
    if (!blob || blob instanceof Uint8Array || !this.#journal) return blob as Uint8Array | undefined;
    const bytes = this.#journal.read(blob.at, blob.length);
    if (crc32(bytes) !== blob.crc) throw this.#journal.damaged(blob.at);
    return bytes;
  }

  sizeOf(key: string): number {
    return this.#blobs.get(key)?.length ?? 0;
  }

  set(key: string, bytes: Uint8Array): void {
    this.#transaction?.changes.push(["set", key, bytes.length, crc32(bytes)]);
    this.#transaction?.blobs.push(bytes);
    this.#index(key, bytes);
  }

  delete(key: string): void {
    this.#transaction?.changes.push(["delete", key]);
    this.#index(key, undefined);
  }

  deleteAll(prefix: string): void {
    this.#transaction?.changes.push(["deleteAll", prefix]);
    this.#unindexAll(prefix);
  }

  #index(key: string, blob: Blob | undefined): void {
    const cost = (entry: Blob | undefined) => (entry ? entry.length + key.length + ENTRY_OVERHEAD : 0);
    this.#liveBytes += cost(blob) - cost(this.#blobs.get(key));
    if (blob) this.#blobs.set(key, blob);
    else this.#blobs.delete(key);
  }

  #unindexAll(prefix: string): void {
    for (const key of this.#blobs.keys()) if (key.startsWith(prefix)) this.#index(key, undefined);
  }

  #apply({ changes, blobsAt }: JournalRecord): void {
    let at = blobsAt;
    for (const change of changes) {
      const key = change[1];
      if (change[0] === "document") {
        this.#liveBytes += change[2].length - (this.#saved.get(key)?.length ?? 0);
        this.#saved.set(key, change[2]);
        this.#live.delete(key);
      } else if (change[0] === "set") {
        this.#index(key, { at, length: change[2], crc: change[3] });
        at += change[2];
      } else if (change[0] === "delete") this.#index(key, undefined);
      else this.#unindexAll(key);
    }
  }

  #catchUp(keepAlive: () => void): Journal {
    if (this.#journal?.isReplaced) this.close();
    if (!this.#journal && !existsSync(this.path)) Journal.write(this.path, []);
    this.#journal ??= new Journal(this.path);
    for (const record of this.#journal.newRecords()) this.#apply(record);
    if (this.#journal.version === STATE_VERSION) return this.#journal;
    // Version 2 only adds fields, which an older release would ignore. A new file makes that release refuse it instead.
    Journal.write(this.path, this.#snapshot(keepAlive));
    return this.#catchUp(keepAlive);
  }

  transact<T>(work: () => T): T {
    if (this.#transaction) return work();
    try {
      if (!this.#journal) mkdirSync(dirname(this.path), { recursive: true });
      return withLock(this.path, (keepAlive) => this.#transact(work, keepAlive));
    } catch (error) {
      // What is in memory may be half changed, so it is read afresh next time.
      this.close();
      if (!(isError(error) && "syscall" in error)) throw error;
      throw new ScsiError("OS_ERROR", `the simulator's state cannot be kept: ${error.message}`, {
        errno: (error as NodeJS.ErrnoException).code,
        cause: error,
      });
    } finally {
      this.#transaction = undefined;
    }
  }

  #transact<T>(work: () => T, keepAlive: () => void): T {
    const journal = this.#catchUp(keepAlive);
    const { touched, changes, blobs } = (this.#transaction = {
      touched: new Set<string>(),
      changes: [] as Change[],
      blobs: [],
    });
    const result = work();
    for (const key of touched) {
      const json = JSON.stringify(this.#live.get(key));
      if (json !== this.#saved.get(key)) changes.push(["document", key, json]);
    }
    if (changes.length > 0) this.#apply(journal.append(changes, blobs));
    if (journal.size > 2 * this.#liveBytes + COMPACTION_SLACK) Journal.write(this.path, this.#snapshot(keepAlive));
    return result;
  }

  *#snapshot(keepAlive: () => void): Generator<readonly [Change[], Uint8Array[]]> {
    let changes: Change[] = [...this.#saved].map(([key, json]) => ["document", key, json]);
    let blobs: Uint8Array[] = [];
    let batch = 0;
    for (const key of this.#blobs.keys()) {
      const bytes = this.get(key) ?? new Uint8Array(0);
      changes.push(["set", key, bytes.length, crc32(bytes)]);
      blobs.push(bytes);
      if ((batch += bytes.length + ENTRY_OVERHEAD) < COMPACTION_BATCH) continue;
      yield [changes, blobs];
      changes = [];
      blobs = [];
      batch = 0;
      keepAlive();
    }
    yield [changes, blobs];
  }

  get sharedName(): string {
    return this.transact(() => realpathSync(this.path));
  }

  /** It opens again when it is next used. */
  close(): void {
    this.#journal?.close();
    this.#journal = undefined;
    this.#liveBytes = 0;
    for (const cache of [this.#saved, this.#live, this.#blobs]) cache.clear();
  }
}
