// Which bay a disk is in. Only an equal SAS address counts, since a wrong guess has the wrong disk pulled.
import { optional } from "../../scsi/refusals.js";
import { describeBay, type Bay, type EnclosureStatus } from "../../scsi/ses/status.js";
import { portNamesOf, VpdCode } from "../../scsi/spc/vpd.js";
import type { SasDevice } from "../../transport/transport.js";
import type { Operation } from "../core/operation.js";
import { readSerials, readVpd } from "../pages.js";

/** `why` completes "its bay is not known, since". */
export type BayMatch<Shelf> = { readonly shelf: Shelf; readonly bay: Bay } | { readonly why: string };

/** Some adapters give the SATA disks on their own ports addresses that begin with 4, and the same ones on every adapter. */
const isUnique = (address: string) => /^[35][\da-f]{15}$/.test(address);

/** A SATA disk's address is the expander's choice. Some adapters put it in page 83h, and with others only the host knows it. */
export async function readSasDevice(op: Operation): Promise<SasDevice> {
  const { settings, transport } = op.runner;
  const own = portNamesOf((await optional(readVpd(op, VpdCode.Identification)))?.designators);
  const [serial] = await readSerials(op);
  return {
    address: settings.address,
    serial,
    sasAddresses: [...own, ...(transport.sasAddress ? [transport.sasAddress] : [])],
  };
}

const sharesAddress = (one: string[], other: string[]) => one.some((each) => isUnique(each) && other.includes(each));

/** `others` are the disks that are known beside it. Two paths to one disk, or to one enclosure, are no ambiguity. */
export function matchBay<Shelf extends { readonly status: EnclosureStatus }>(
  { sasAddresses, serial }: SasDevice,
  shelves: readonly Shelf[],
  others: readonly SasDevice[] = [],
): BayMatch<Shelf> {
  const [address] = sasAddresses.filter(isUnique);
  if (address === undefined) return { why: "it has no SAS address of its own" };
  const found = shelves.flatMap((shelf) =>
    shelf.status.bays.filter((bay) => sharesAddress(sasAddresses, bay.sasAddresses)).map((bay) => ({ shelf, bay })),
  );
  const [first] = found;
  if (!first) return { why: `no bay lists its SAS address, ${address}` };
  if (found.some(({ shelf, bay }) => shelf.status.id !== first.shelf.status.id || bay.number !== first.bay.number))
    return { why: `${found.map(({ bay }) => describeBay(bay)).join(" and ")} each list its SAS address` };
  if (first.bay.status === "notInstalled")
    return { why: `${describeBay(first.bay)} lists its SAS address, but is reported as empty` };
  const rival = others.find(
    (other) => other.serial !== serial && sharesAddress(other.sasAddresses, first.bay.sasAddresses),
  );
  return rival ? { why: `${describeBay(first.bay)} also matches ${rival.address}, which is another disk` } : first;
}
