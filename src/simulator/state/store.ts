import { ScsiError } from "../../base/errors.js";

/** Everything a rig remembers: small JSON documents, and the bytes on its media. */
export interface Store {
  /** The live document. Changes made to it inside `transact` are kept. Do not hold it beyond that. */
  document<T extends object>(key: string, initial: () => T): T;
  get(key: string): Uint8Array | undefined;
  sizeOf(key: string): number;
  /** The store takes `bytes` over. */
  set(key: string, bytes: Uint8Array): void;
  delete(key: string): void;
  deleteAll(prefix: string): void;
  /** Runs `work` against the newest state, and keeps all of its changes or none. */
  transact<T>(work: () => T): T;
  /** The same text in every process that shares the store. */
  readonly sharedName?: string;
  close(): void;
}

export class MemoryStore implements Store {
  readonly #documents = new Map<string, object>();
  readonly #blobs = new Map<string, Uint8Array>();
  #isClosed = false;

  document<T extends object>(key: string, initial: () => T): T {
    let document = this.#documents.get(key);
    if (!document) this.#documents.set(key, (document = initial()));
    return document as T;
  }

  #requireOpen(): void {
    if (this.#isClosed) throw new ScsiError("CLOSED", "the rig has been closed, and its media are gone");
  }

  get(key: string): Uint8Array | undefined {
    this.#requireOpen();
    return this.#blobs.get(key);
  }

  sizeOf(key: string): number {
    return this.get(key)?.length ?? 0;
  }

  set(key: string, bytes: Uint8Array): void {
    this.#requireOpen();
    this.#blobs.set(key, bytes);
  }

  delete(key: string): void {
    this.#blobs.delete(key);
  }

  deleteAll(prefix: string): void {
    for (const key of this.#blobs.keys()) if (key.startsWith(prefix)) this.#blobs.delete(key);
  }

  transact<T>(work: () => T): T {
    return work();
  }

  close(): void {
    this.#isClosed = true;
    this.#blobs.clear();
  }
}
