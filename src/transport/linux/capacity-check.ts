// The kernel's size for a path stays stale after a resize until that path is rescanned. So two sizes in sysfs do not
// prove two disks, and the devices themselves are asked.
import { ScsiError } from "../../base/errors.js";
import { seconds } from "../../base/time.js";
import { decodeCapacity } from "../../scsi/sbc/capacity.js";
import { readCapacity10, readCapacity16 } from "../../scsi/sbc/commands.js";
import { Status } from "../../scsi/status.js";
import type { Transport } from "../transport.js";
import { CommandQueue } from "./command-queue.js";
import { EventLoopBudget } from "./event-loop-budget.js";
import { openSgNode } from "./node.js";
import type { OtherPath } from "./paths.js";
import { resolveTarget } from "./resolve.js";
import { attribute, deviceDirectory, type DeviceListing } from "./sysfs.js";

type Execute = Transport["execute"];

/** A path that missed a resize first answers with a unit attention. */
const ATTEMPTS = 3;
const TIMEOUT_MS = seconds(30);

async function readCapacity(execute: Execute, size: 10 | 16 = 10): Promise<number | undefined> {
  const dataIn = new Uint8Array(size === 10 ? 8 : 32);
  const cdb = size === 10 ? readCapacity10.encode() : readCapacity16.encode({ allocation: dataIn.length });
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const { status, transferred } = await execute({ cdb, dataIn, timeoutMs: TIMEOUT_MS });
    if (status !== Status.Good) continue;
    const { blocks, bytes } = decodeCapacity(dataIn.subarray(0, transferred), size);
    return size === 10 && blocks === 2 ** 32 ? readCapacity(execute, 16) : bytes;
  }
  return undefined;
}

/** Runs `work` on another device's sg node, which is opened for reading only. */
async function withSgNode(
  { hctl, sg, nodes }: DeviceListing,
  work: (execute: Execute) => Promise<number | undefined>,
): Promise<number | undefined> {
  const directory = deviceDirectory(hctl);
  if (sg === undefined || (await attribute(directory, "state")) !== "running") return undefined;
  // Asking would take the unit attention of a medium change away from the program that uses the drive.
  if ((await attribute(directory, `block/${nodes[0]?.slice("/dev/".length)}/removable`)) !== "0") return undefined;
  const target = await resolveTarget(sg);
  if (!target.isSg || target.listing?.hctl !== hctl) return undefined;
  const reopen = () => openSgNode(target, { readOnly: true });
  const queue = new CommandQueue(reopen(), {
    depth: 1,
    threaded: true,
    budget: new EventLoopBudget(),
    reopen,
    onFallback: () => undefined,
  });
  return work((command) => queue.execute(command)).finally(() => queue.close());
}

/** Rules out the paths that prove, by READ CAPACITY, to lead to another disk. */
export class CapacityCheck {
  /** The guard checks every second while a disk is written, and this keeps it from asking each time. */
  readonly #isOtherDisk = new Map<string, boolean>();

  constructor(
    private readonly own: Execute,
    /** Collects our own unit attentions, so that the caller still gets them. */
    private readonly beforeAsking: () => Promise<void>,
    private readonly withOther = withSgNode,
  ) {}

  /** A path stays in the list unless both devices answer, and with different capacities. */
  async filter(paths: readonly OtherPath[]): Promise<OtherPath[]> {
    const kept = [];
    for (const path of paths) {
      const key = [path.listing.hctl, path.conflictingSizes].join();
      if (path.conflictingSizes && !this.#isOtherDisk.has(key)) this.#isOtherDisk.set(key, await this.#differs(path));
      if (!this.#isOtherDisk.get(key)) kept.push(path);
    }
    return kept;
  }

  forget(): void {
    this.#isOtherDisk.clear();
  }

  async #differs({ listing }: OtherPath): Promise<boolean> {
    try {
      const other = await this.withOther(listing, readCapacity);
      if (other === undefined) return false;
      await this.beforeAsking();
      const own = await readCapacity(this.own);
      return own !== undefined && own !== other;
    } catch (error) {
      if (error instanceof ScsiError) return false;
      throw error;
    }
  }
}
