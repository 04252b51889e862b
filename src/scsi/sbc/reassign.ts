// SBC-3 REASSIGN BLOCKS parameter list.
import { layout, u16, u32, u64 } from "../layout.js";

/** The CDB's LONGLBA and LONGLIST. */
interface ListForm {
  readonly longLba: boolean;
  readonly longList: boolean;
}

const HEADER_BYTES = 4;
const headerOf = (longList: boolean) =>
  layout("REASSIGN BLOCKS header", HEADER_BYTES, { length: longList ? u32(0) : u16(2) });
const entryOf = (longLba: boolean) =>
  layout("REASSIGN BLOCKS address", longLba ? 8 : 4, { lba: longLba ? u64(0) : u32(0) });

/** Uses the long forms only where they are needed, since older drives lack them. */
export function encodeReassignList(lbas: readonly number[]): { form: ListForm; list: Uint8Array } {
  const longLba = lbas.some((lba) => lba >= 2 ** 32);
  const entry = entryOf(longLba);
  const length = lbas.length * entry.length;
  const longList = length > 0xffff;
  const list = new Uint8Array(HEADER_BYTES + length);
  list.set(headerOf(longList).encode({ length }));
  lbas.forEach((lba, index) => list.set(entry.encode({ lba }), HEADER_BYTES + index * entry.length));
  return { form: { longLba, longList }, list };
}

/** Undefined if the list is shorter than it says, or ends within an address. */
export function decodeReassignList(list: Uint8Array, { longLba, longList }: ListForm): number[] | undefined {
  if (list.length < HEADER_BYTES) return undefined;
  const { length } = headerOf(longList).decode(list);
  const entry = entryOf(longLba);
  if (length % entry.length !== 0 || HEADER_BYTES + length > list.length) return undefined;
  return Array.from(
    { length: length / entry.length },
    (_, index) => entry.decode(list.subarray(HEADER_BYTES + index * entry.length)).lba,
  );
}
