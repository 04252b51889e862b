// While any program has a block node open, the kernel caches its pages, and SG_IO goes past that cache. A dirty page would
// later be written over our data, and a clean one would be read in place of it.
import { join } from "node:path";
import { loadAddon } from "./addon.js";
import { partitionsOf } from "./disk-users.js";
import { openSibling } from "./siblings.js";
import { BLOCK_CLASS } from "./sysfs.js";

/** Has the kernel write out and forget what it has cached of a disk, whose node we hold, and of its partitions. */
export async function emptyPageCache(disk: string, fd: number): Promise<void> {
  const addon = loadAddon();
  await addon.emptyPageCache(fd);
  for (const partition of await partitionsOf(disk)) {
    const node = await openSibling(join(BLOCK_CLASS, partition));
    if (typeof node === "object") await addon.emptyPageCache(node.fd).finally(() => node.close());
  }
}
