// Whether a driver's reads and writes reach the sectors that they name.
import { sameBytes } from "../../base/bytes.js";
import { AccessFlag, DriveType } from "../../netware/buffers.js";
import { CompletionCode as Code } from "../../netware/codes.js";
import type { DeviceStatus } from "../../netware/fields.js";
import { restoreOrSave, type OldBlocks } from "../restore.js";
import { describe, type DriverCheck, type DriverClient, type Profile } from "./client.js";
import { MOST_CYLINDERS } from "./descriptions.js";

/** The most that is asked for at once, whatever a driver declares. */
const LARGEST_REQUEST_BYTES = 16 * 2 ** 20;
/** A disk of no more requests than this is tested whole. */
const WHOLE_DISK_REQUESTS = 64;

export const unitOf = ({ status, media }: Profile): number =>
  Math.max(media?.dataTransferUnitSize ?? 0, 0) || 512 << (status?.sectorSize ?? 0);

/** A driver's descriptions of its device may disagree, and a write to what is really a tape or a WORM cannot be taken back. */
export const isSurelyDisk = ({ kind, status }: Profile): boolean =>
  kind === "disk" &&
  (!status || (status.driveType === DriveType.HardDisk && !(status.accessFlags & AccessFlag.WriteSequential)));

/** A disk behind a driver, for the length of one check. */
class DriverDisk {
  readonly unit: number;

  private constructor(
    private readonly client: DriverClient,
    readonly profile: Profile,
    readonly status: DeviceStatus,
  ) {
    this.unit = unitOf(profile);
  }

  static async for(client: DriverClient, use: "read" | "write"): Promise<DriverDisk> {
    const profile = await client.profile();
    const { status } = profile;
    if (profile.kind === "disk") client.needMedium(profile);
    if (!isSurelyDisk(profile) || !status || (use === "write" && status.accessFlags & AccessFlag.ReadOnlyDevice))
      return client.judge.skip(`the device is not a disk that can be ${use === "read" ? "read" : "written"}`);
    return new DriverDisk(client, profile, status);
  }

  async transfer(operation: "read" | "write", sector: number, buffer: Uint8Array): Promise<Uint8Array> {
    const { judge } = this.client;
    const request = await this.client.request({ operation, sector, buffer });
    if (request.completionCode === Code.NotSupportedByDriver) judge.skip(describe(`a ${operation}`, request));
    if (request.completionCode === Code.MediaWriteProtected) judge.untested(describe(`a ${operation}`, request));
    judge.require(request.completionCode === Code.NoError, describe(`a ${operation} at sector ${sector}`, request));
    return buffer;
  }

  read(sector: number, count: number, filler = 0): Promise<Uint8Array> {
    return this.transfer("read", sector, new Uint8Array(count * this.unit).fill(filler));
  }

  async holds({ first, data }: OldBlocks): Promise<boolean> {
    return sameBytes(await this.read(first, data.length / this.unit, 0xff), data);
  }

  /** Reads these sectors, and has them restored when the check ends. */
  async preserve(areas: readonly { first: number; count: number }[]): Promise<OldBlocks[]> {
    const { client } = this;
    const old: OldBlocks[] = [];
    for (const { first, count } of areas) {
      const area = { first, data: await this.read(first, count) };
      // What could not be read could not be put back.
      client.judge.require(
        await this.holds(area),
        `two reads at sector ${first} differ, so one reads wrongly or leaves its buffer unfilled; nothing was written`,
      );
      old.push(area);
    }
    let attempts = 0;
    client.judge.undo(() =>
      restoreOrSave(old, this.unit, async () => {
        // On a removable drive, Activate would accept another medium in place of the one that was written.
        if (attempts++ > 0 && !this.profile.removable) await client.call("ActivateDevice");
        for (const area of old) {
          if (await this.holds(area)) continue;
          await this.transfer("write", area.first, area.data.slice());
          client.judge.require(await this.holds(area), `the old contents of sector ${area.first} read back wrongly`);
        }
      }),
    );
    return old;
  }

  /** Device Status counts whole cylinders, so the medium may go on for less than one more. */
  get end(): { sector: number; isExact: boolean } | undefined {
    const { driveTotalSize, headCount, sectorCount, cylinderCount } = this.status;
    const capacity = this.profile.media?.capacityInUnitSize ?? -1;
    if (Math.max(capacity, driveTotalSize) >= 2 ** 31 - 1) return undefined;
    if (capacity >= driveTotalSize) return { sector: capacity, isExact: true };
    if (cylinderCount >= MOST_CYLINDERS) return undefined;
    return { sector: driveTotalSize + headCount * sectorCount, isExact: false };
  }

  async requireRefused(operation: "read" | "write", sector: number, count: number): Promise<void> {
    const { client } = this;
    const request = await client.request({ operation, sector, buffer: new Uint8Array(count * this.unit) });
    // A failed request may deactivate the device.
    await client.call("ActivateDevice");
    client.judge.require(
      request.completionCode !== Code.NoError,
      describe(`a ${operation} of sector ${sector + count - 1}, past the end of the disk,`, request),
    );
  }
}

/** Every word depends on its sector and on its place in it. */
function addressPattern(first: number, count: number, unit: number): Uint8Array {
  const data = new Uint8Array(count * unit);
  const view = new DataView(data.buffer);
  for (let sector = 0; sector < count; sector++)
    for (let at = 0; at + 4 <= unit; at += 4)
      view.setInt32(sector * unit + at, first + sector + Math.imul(at + 1, 0x9e3779b1));
  return data;
}

/** An address bit that is lost makes the area at that power of two fall on sector 0, or on another area. */
function areasToWrite({ status, profile, unit }: DriverDisk): { first: number; count: number }[] {
  const total = status.driveTotalSize;
  const bounded = (sectors: number) => Math.min(sectors, total - 1, Math.floor(LARGEST_REQUEST_BYTES / unit));
  const count = bounded(2 ** status.blockSize);
  // BlockSize limits every request, but cannot say more than 128 sectors.
  const declared = count < 128 ? count : (profile.media?.maximumTransferSize ?? 0);
  const largest = bounded(Math.max(count, declared));
  const isSmall = total <= WHOLE_DISK_REQUESTS * count;
  const areas = [{ first: total - largest, count: largest }];
  for (let first = count; first < total; first += isSmall ? count : first)
    areas.push({ first, count: Math.min(count, total - first) });
  return areas;
}

async function checkAddresses(client: DriverClient): Promise<string> {
  const { judge } = client;
  const disk = await DriverDisk.for(client, "write");
  const { unit, end } = disk;
  if (disk.status.driveTotalSize < 3) judge.skip("the disk has fewer than three sectors");
  const areas = areasToWrite(disk);
  // The first sectors hold the partition table, so they are only watched.
  const watched = { first: 0, count: Math.min(...areas.map(({ first }) => first)) };
  const [start] = await disk.preserve([watched, ...areas]);
  for (const { first, count } of areas) await disk.transfer("write", first, addressPattern(first, count, unit));
  for (const { first, count } of areas) {
    const last = first + count - 1;
    judge.require(
      (await disk.holds({ first, data: addressPattern(first, count, unit) })) &&
        (await disk.holds({ first: last, data: addressPattern(last, 1, unit) })),
      `sectors ${first} to ${last} do not hold what was written to them`,
    );
  }
  judge.require(start && (await disk.holds(start)), "a write to other sectors has changed the first ones");
  if (end) {
    // The write is not risked on a driver that would take the address for another.
    await disk.requireRefused("read", end.sector, 1);
    await disk.requireRefused("write", end.sector, 1);
  }
  return `${areas.length} areas of up to ${areas[0]?.count} sectors`;
}

async function checkRange(client: DriverClient): Promise<void> {
  const disk = await DriverDisk.for(client, "read");
  const end = disk.end ?? client.judge.skip("the disk is larger than the driver can say");
  await disk.read(disk.status.driveTotalSize - 1, 1);
  await disk.requireRefused("read", end.sector, 1);
  if (end.isExact) await disk.requireRefused("read", end.sector - 1, 2);
}

async function checkRequests(client: DriverClient): Promise<void> {
  const { judge } = client;
  const disk = await DriverDisk.for(client, "write");
  const unit = disk.unit;
  const first = disk.status.driveTotalSize - 3;
  if (first < 0) judge.skip("the disk has fewer than three sectors");
  const [{ data: before }] = (await disk.preserve([{ first, count: 3 }])) as [OldBlocks];
  const data = before.map((byte, index) => (Math.floor(index / unit) === 1 ? byte ^ 0xa5 : byte));
  await disk.transfer("write", first + 1, data.slice(unit, 2 * unit));
  judge.require(
    await disk.holds({ first, data }),
    `after a write to sector ${first + 1}, it or a neighbour reads wrongly`,
  );
  judge.undo(() => client.fields("ActivateDevice"));
  await client.fields("DeactivateDevice");
  const late = await client.request({ operation: "write", sector: first + 1, buffer: before.slice(unit, 2 * unit) });
  judge.require(late.completionCode === Code.DeviceNotActive, describe("a write after Deactivate", late));
  await client.fields("ActivateDevice");
  judge.require(
    await disk.holds({ first, data }),
    "a write after Deactivate was refused, and carried out all the same",
  );
}

export const dataChecks: DriverCheck[] = [
  { id: "netware.range", level: "read", kinds: ["disk"], run: checkRange },
  { id: "netware.requests", level: "destructive", kinds: ["disk"], run: checkRequests },
  { id: "netware.addresses", level: "destructive", kinds: ["disk"], run: checkAddresses },
];
