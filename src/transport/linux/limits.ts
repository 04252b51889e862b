// How much one command can carry. The reasons are in sg_build_indirect, sg_io and blk_rq_map_user_iov of the kernel.
import type { Transport } from "../transport.js";
import { loadAddon, type Channel } from "./addon.js";
import type { Target } from "./resolve.js";
import { attribute, BLOCK_CLASS, disksOf } from "./sysfs.js";

/** sg refuses 256 MiB or more. */
const SG_MAX_BYTES = 256 * 2 ** 20 - 1;
const SG_ELEMENT_BYTES = 32 * 1024;
/** What usb-storage allows its most limited devices, for nodes that do not say. */
const CAUTIOUS_TRANSFER_BYTES = 64 * 512;
/** The kernel reports no more than this for an adapter that can carry more, and takes a longer tape record all the same. */
const KERNEL_DEFAULT_TRANSFER_BYTES = 1280 * 1024;

export interface Limits extends Pick<Transport, "maxRecordBytes" | "limitRemedy"> {
  readonly maxTransferBytes: number;
}

/** Each entry of the adapter's scatter list takes one of sg's own elements or, without sg, one page of ours. */
async function scatterLimit({ isSg, listing }: Target, channel: Channel): Promise<number> {
  const { pageSize } = loadAddon();
  const read = async (directory: string, name: string) => Number(await attribute(directory, name)) || undefined;
  const [disk] = listing ? await disksOf(listing.hctl) : [];
  const queue = `${BLOCK_CLASS}/${disk}/queue`;
  if (isSg) {
    const element = (await read("/sys/module/sg/parameters", "scatter_elem_sz")) ?? SG_ELEMENT_BYTES;
    const segment = Math.max(pageSize, Math.min(element, (await read(queue, "max_segment_size")) ?? element));
    return channel.scatterEntries() > 0 ? channel.scatterEntries() * segment : Infinity;
  }
  const host = `/sys/class/scsi_host/host${listing?.hctl.split(":")[0]}`;
  const entries = (await read(queue, "max_segments")) ?? (await read(host, "sg_tablesize")) ?? Infinity;
  // A buffer that starts inside a page reaches into one more.
  return Math.max(1, entries - 1) * pageSize;
}

export async function limitsOf(target: Target, channel: Channel): Promise<Limits> {
  const bySectors = channel.transferLimit();
  const byScatter = Math.min(await scatterLimit(target, channel), SG_MAX_BYTES);
  const maxTransferBytes = Math.min(bySectors > 0 ? bySectors : CAUTIOUS_TRANSFER_BYTES, byScatter);
  const sectorLimitIsSoft = bySectors <= 0 || bySectors >= KERNEL_DEFAULT_TRANSFER_BYTES;
  const limitRemedy = !target.isSg
    ? 'run "modprobe sg"'
    : sectorLimitIsSoft || byScatter < bySectors
      ? "raise /sys/module/sg/parameters/scatter_elem_sz"
      : "attach the drive to another adapter";
  return {
    maxTransferBytes,
    limitRemedy,
    maxRecordBytes: target.listing?.kind === "tape" && sectorLimitIsSoft ? byScatter : undefined,
  };
}
