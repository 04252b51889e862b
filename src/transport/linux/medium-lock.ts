// sd and sr unlock a medium when the last program closes its block node, as udev does after each probe. So we keep that
// node open for as long as the caller's lock is to hold.
import { closeSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { basename } from "node:path";
import { preventAllow } from "../../scsi/spc/commands.js";
import type { Transport } from "../transport.js";
import { openSibling } from "./siblings.js";

/** The locks that open handles have set, and that no handle has lifted since. */
const standing = new Set<MediumLock>();

export class MediumLock {
  #node?: FileHandle;

  /** Ending the process would close the node, and a lock outlasts its program. */
  readonly #onExit = () => {
    if (this.#node) closeSync(this.#node.fd);
    this.renew().catch(() => undefined);
  };

  /** `directory` is that of the disk in sysfs. */
  constructor(
    private readonly directory: string,
    private readonly settings: {
      /** Reaches the kernel before it returns, if the device is idle. */
      send: Transport["execute"];
      beforeOpening: () => Promise<void>;
      warn: (message: string) => void;
    },
  ) {}

  /** Call this once PREVENT ALLOW MEDIUM REMOVAL has succeeded. */
  async changed(isLocked: boolean): Promise<void> {
    if (!isLocked) {
      for (const lock of standing) if (lock.directory === this.directory) standing.delete(lock);
      return this.#closeNode();
    }
    standing.add(this);
    if (this.#node) return;
    await this.settings.beforeOpening();
    const node = await openSibling(this.directory);
    if (typeof node === "object") {
      this.#node = node;
      process.on("exit", this.#onExit);
    } else if (node === "forbidden") {
      this.settings.warn(
        `the kernel unlocks the medium if another program opens and closes /dev/${basename(this.directory)}; read access to that node would prevent it`,
      );
    }
  }

  async #closeNode(): Promise<void> {
    const node = this.#node;
    this.#node = undefined;
    process.off("exit", this.#onExit);
    await node?.close();
  }

  /** Locks the medium again, if this handle has left it locked. */
  async renew(): Promise<void> {
    if (standing.has(this))
      await this.settings.send({ cdb: preventAllow.encode({ prevent: true }), timeoutMs: preventAllow.timeout });
  }

  /** Call this last, since closing a block node unlocks the medium. */
  async close(): Promise<void> {
    await this.#closeNode();
    await this.renew().finally(() => standing.delete(this));
  }
}
