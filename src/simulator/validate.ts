import type * as Zod from "zod";
import { fromHexText } from "../base/bytes.js";
import { invalidArgument } from "../base/errors.js";
import { requireDependency } from "../base/installed.js";
import * as mmc from "../scsi/mmc/commands.js";
import * as sbc from "../scsi/sbc/commands.js";
import * as smc from "../scsi/smc/commands.js";
import * as spc from "../scsi/spc/commands.js";
import * as ssc from "../scsi/ssc/commands.js";
import type {
  BlockMediumDescription,
  ChangerDescription,
  DeviceDescription,
  EnclosureDescription,
  MediumDescription,
  RigDescription,
} from "./description.js";
import { QUIRKS } from "./quirk-names.js";
import { BLOCK_MODELS } from "./units/block-unit.js";
import { elementRanges } from "./units/changer-unit.js";
import { layoutOf } from "./units/disc-layout.js";

export const RIG_VERSION = 1;

type Path = (string | number)[];

export interface Mistake {
  readonly path: Path;
  readonly message: string;
}

function buildSchemas() {
  // Loaded on first use: the built-in devices need no checking, and the command starts faster without it.
  const { z } = requireDependency("zod") as typeof Zod;
  const whole = (min: number, max = Number.MAX_SAFE_INTEGER) => z.int().min(min).max(max);
  const bytesOfText = (most: number) =>
    z
      .string()
      .max(most)
      .regex(/^[^\u0100-\uffff]*$/, "SCSI text has one byte for each character");
  const optional = <Shape extends Zod.ZodRawShape>(shape: Shape) => z.strictObject(shape).partial();
  const flag = z.boolean();
  const blocks = z.array(whole(0));
  const duration = whole(0, 2 ** 31 - 1);
  const address = whole(0, 0xffff);
  const barcode = bytesOfText(32).min(1);

  const hexBytes = (least: number, most: number) =>
    z
      .string()
      .regex(/^\s*([\da-f]{2}\s*)*$/i, "bytes are pairs of hex digits")
      .refine(
        (text) => fromHexText(text).length >= least && fromHexText(text).length <= most,
        `this takes ${least} to ${most} bytes`,
      );
  const commands = [spc, sbc, ssc, smc, mmc].flatMap((family) =>
    Object.values(family as Record<string, { name?: string }>).flatMap(({ name }) => name ?? []),
  );

  const unit = {
    transport: bytesOfText(32),
    lacks: z.array(
      z.enum(commands, { error: ({ input }) => `${JSON.stringify(input)} is not the name of a simulated command` }),
    ),
    inquiry: hexBytes(36, 260),
    vpd: z.record(z.string().regex(/^[\da-f]{2}$/i), hexBytes(0, 0xffff)),
    modePages: z.array(
      hexBytes(2, 257).refine(
        (text) => fromHexText(text).length === 2 + (fromHexText(text)[1] ?? 0),
        "a page's second byte counts those after it",
      ),
    ),
    logPages: z.array(whole(0, 63)),
    vendor: bytesOfText(8),
    product: bytesOfText(16),
    revision: bytesOfText(4),
    serial: bytesOfText(64).min(1),
    quirks: z.array(
      z.enum(QUIRKS, { error: ({ input }) => `${JSON.stringify(input)} is not a quirk; docs/quirks.md lists them` }),
    ),
    timing: optional({
      move: duration,
      inventory: duration,
      load: duration,
      position: duration,
      format: duration,
      longErase: duration,
      selfTest: duration,
      transfer: duration,
      slowRead: duration,
    }),
    health: optional({
      temperature: whole(0, 254),
      failurePredicted: flag,
      alerts: z.array(whole(1, 64)),
      powerOnHours: whole(0, 2 ** 24),
      selfTestFails: flag,
    }),
    maxTransferBytes: whole(4096, 2 ** 28),
  };
  const image = z
    .string({
      error: ({ input }) => (Array.isArray(input) ? 'a tape with an image for each partition has "images"' : undefined),
    })
    .min(1);
  const blockMedium = {
    image,
    blocks: whole(1),
    tracks: z
      .array(
        optional({ session: whole(1, 99), runOut: flag }).extend({
          type: z.enum(["data", "audio"]),
          blocks: whole(1, 2 ** 20),
        }),
      )
      .min(1)
      .max(99)
      .refine(
        (tracks) =>
          layoutOf(tracks).tracks.every(({ session }, index) => (tracks[index]?.session ?? session) === session),
        "sessions count from 1, in order",
      ),
    blockSize: whole(128, 65536),
    writeProtected: flag,
    formatted: flag,
    defects: optional({ primary: blocks, grown: blocks }),
    unreadable: blocks,
    faults: optional({
      weak: blocks,
      slow: blocks,
      flipsBit: blocks,
      dropsWrites: blocks,
      misdirectsWrites: z.array(z.strictObject({ from: whole(0), to: whole(0) })),
      realBlocks: whole(1),
    }),
  };
  const tapeMedium = {
    image,
    images: z.array(image).min(1).max(2, "a simulated tape has two partitions at most"),
    unreadableRecords: blocks,
    capacityBytes: whole(1),
    earlyWarningBytes: whole(0),
    density: whole(0, 255),
    writeProtected: flag,
    worm: flag,
    cleaning: flag,
    cleanings: whole(0),
    barcode,
  };
  const medium = optional({ ...blockMedium, ...tapeMedium, id: z.string().min(1) });

  const blockDevice = optional({
    ...unit,
    ...blockMedium,
    removable: flag,
    empty: flag,
    bus: z.enum(["sas", "sata", "usb", "raid"]),
    sasAddress: z.string().regex(/^[\da-f]{16}$/i, "a SAS address is 16 hex digits"),
    rotationRate: whole(0, 0xffff),
    physicalBlockSize: whole(128, 2 ** 24),
    protectionType: whole(0, 3),
    maxTransferBlocks: whole(1, 0xffff),
    defectFormats: z.array(whole(0, 6)).min(1),
  }).extend({ type: z.enum(["disk", "cdrom", "worm", "mo"]) });
  const tape = optional({
    ...unit,
    ...tapeMedium,
    empty: flag,
    densities: z.array(whole(1, 255)).min(1),
    compression: flag,
    encryption: flag,
    blockLimits: z.strictObject({ min: whole(0, 0xffff), max: whole(0, 0xffffff) }),
    fixedBlockSize: whole(1, 0xffffff),
    densityReport: hexBytes(4, 0xffff),
    maxPartitions: whole(1, 2),
  }).extend({ type: z.literal("tape") });
  const drives = z
    .array(z.discriminatedUnion("type", [blockDevice, tape]))
    .min(1)
    .max(256);
  const changer = optional({
    ...unit,
    drives: z.union([whole(1, 256), drives]),
    slots: whole(1, 65000),
    mailSlots: whole(0, 4096),
    cartridges: z.array(
      medium.extend(optional({ slot: whole(1), drive: whole(0), from: whole(1), imported: flag }).shape),
    ),
    addresses: optional({ transport: address, slot: address, mailSlot: address, drive: address }),
  }).extend({ type: z.enum(["library", "autoloader"]) });

  const parts = z.array(z.enum(["ok", "failed"])).max(255);
  const enclosure = optional({ ...unit, fans: parts, supplies: parts }).extend({
    type: z.literal("enclosure"),
    bays: z.array(z.string().nullable()).min(1).max(254),
  });

  const rig = z.strictObject({
    version: z.literal(RIG_VERSION).optional(),
    clock: z.enum(["instant", "real"]).optional(),
    realistic: z.number().int().min(0).optional(),
    devices: z.record(z.string(), z.discriminatedUnion("type", [blockDevice, tape, changer, enclosure])),
  });
  return { medium, rig };
}

let schemas: ReturnType<typeof buildSchemas> | undefined;

function mistakesOf(issues: readonly Zod.core.$ZodIssue[], within: Path = []): Mistake[] {
  return issues.flatMap((issue) => {
    const path = [...within, ...(issue.path as Path)];
    if (issue.code === "unrecognized_keys")
      return issue.keys.map((key) => ({ path: [...path, key], message: "no such setting here" }));
    // Of "a number or a list", report on the one the author was writing.
    const meant =
      issue.code === "invalid_union" &&
      issue.errors.find(([first]) => first && (first.path.length > 0 || first.code !== "invalid_type"));
    return meant ? mistakesOf(meant, path) : [{ path, message: issue.message }];
  });
}

function* defectsOffMedium(
  { defects, unreadable }: BlockMediumDescription,
  blocks: number,
  at: Path,
): Generator<Mistake> {
  const lists = [
    [["defects", "primary"], defects?.primary],
    [["defects", "grown"], defects?.grown],
    [["unreadable"], unreadable],
  ] as const;
  for (const [path, list = []] of lists) {
    const index = list.findIndex((lba) => lba >= blocks);
    if (index >= 0) yield { path: [...at, ...path, index], message: `the medium's last block is ${blocks - 1}` };
  }
}

function* changerMistakes(changer: ChangerDescription, at: Path): Generator<Mistake> {
  const ranges = elementRanges(changer);
  const mistake = (message: string, ...path: Path) => ({ path: [...at, ...path], message });
  if (changer.type === "autoloader" && ranges.drive.count !== 1) yield mistake("an autoloader has one drive", "drives");
  if (changer.type === "autoloader" && changer.mailSlots) yield mistake("an autoloader has no mail slots", "mailSlots");
  for (const [index, drive] of (Array.isArray(changer.drives) ? changer.drives : []).entries())
    if (drive.image !== undefined || "images" in drive)
      yield mistake(`in a changer, an image belongs to one of the "cartridges"`, "drives", index, "image");
  const used = Object.entries(ranges)
    .filter(([, { count }]) => count > 0)
    .sort(([, a], [, b]) => a.first - b.first);
  for (const [index, [type, { first, count }]] of used.entries()) {
    const [nextType, next] = used[index + 1] ?? ["the last address, 65535", { first: 0x10000 }];
    if (first + count > next.first)
      yield mistake(`${type} addresses ${first} to ${first + count - 1} run into ${nextType}; set "addresses"`);
  }
  const room = ranges.slot.count + ranges.mailSlot.count;
  const taken = new Set<number>();
  let shelved = 0;
  for (const [index, { slot, drive, from = 0 }] of (changer.cartridges ?? []).entries()) {
    if (from > room) yield mistake(`the last slot is ${room}`, "cartridges", index, "from");
    if (drive !== undefined) {
      if (drive >= ranges.drive.count || slot !== undefined || taken.has(-1 - drive))
        yield mistake(
          `a cartridge is in one slot or one free drive, and the last drive is ${ranges.drive.count - 1}`,
          "cartridges",
          index,
          "drive",
        );
      taken.add(-1 - drive);
      continue;
    }
    if (shelved++ === room) yield mistake(`there is room for ${room} cartridges`, "cartridges", index);
    if (slot === undefined) continue;
    if (slot > room) yield mistake(`the last slot is ${room}`, "cartridges", index, "slot");
    if (taken.has(slot)) yield mistake(`slot ${slot} already has a cartridge`, "cartridges", index, "slot");
    taken.add(slot);
  }
}

/** `housed` has the disks that are in a bay already. */
function* bayMistakes(
  { bays }: EnclosureDescription,
  devices: RigDescription["devices"],
  housed: Set<string>,
  at: Path,
) {
  for (const [index, name] of bays.entries()) {
    if (name === null) continue;
    const path = [...at, "bays", index];
    if (!Object.hasOwn(devices, name) || devices[name]?.type !== "disk")
      yield { path, message: `the rig has no disk named "${name}"; an empty bay is null` };
    else if (housed.has(name)) yield { path, message: `"${name}" is in another bay already` };
    housed.add(name);
  }
}

function mediaOf(device: DeviceDescription, at: Path): [MediumDescription, Path][] {
  if ("cartridges" in device)
    return (device.cartridges ?? []).map((cartridge, index) => [cartridge, [...at, "cartridges", index]]);
  return device.type === "tape" ? [[device, at]] : [];
}

function* contradictions({ devices }: RigDescription): Generator<Mistake> {
  if (Object.keys(devices).length === 0) yield { path: ["devices"], message: "a rig needs at least one device" };
  const ids = new Set<string>();
  const housed = new Set<string>();
  for (const [name, device] of Object.entries(devices)) {
    const at = ["devices", name];
    if (!/^[\w-]+$/.test(name)) yield { path: at, message: "a device's name is made of letters, digits, - and _" };
    if (device.type === "library" || device.type === "autoloader") yield* changerMistakes(device, at);
    else if (device.type === "enclosure") yield* bayMistakes(device, devices, housed, at);
    else if (device.type !== "tape") {
      const block = device as BlockMediumDescription;
      // An image's size is checked when it is opened.
      const standard = block.image === undefined ? BLOCK_MODELS[device.type].blocks : Infinity;
      if (block.tracks && (device.type !== "cdrom" || block.blocks !== undefined))
        yield { path: [...at, "tracks"], message: 'only a cdrom has tracks, and they take the place of "blocks"' };
      yield* defectsOffMedium(block, block.tracks ? layoutOf(block.tracks).blocks : (block.blocks ?? standard), at);
    }
    if ((("image" in device && device.image !== undefined) || "images" in device) && device.empty)
      yield { path: [...at, "image"], message: "an empty drive has no image" };
    for (const [{ id, barcode, image, images }, path] of mediaOf(device, at)) {
      if (image !== undefined && images)
        yield { path: [...path, "images"], message: 'give "image" or "images", not both' };
      const key = id ?? barcode;
      if (key === undefined) continue;
      if (ids.has(key))
        yield {
          path,
          message: `"${key}" is used twice; to have a duplicate bar code, give each cartridge its own "id"`,
        };
      ids.add(key);
    }
  }
}

export function findRigMistakes(description: unknown): Mistake[] {
  const { error } = (schemas ??= buildSchemas()).rig.safeParse(description);
  return error ? mistakesOf(error.issues) : [...contradictions(description as RigDescription)];
}

export function describeMistake({ path, message }: Mistake): string {
  const place = path
    .map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`))
    .join("")
    .replace(/^\./, "");
  return place ? `${place}: ${message}` : message;
}

export function checkMedium(medium: MediumDescription): void {
  const { error } = (schemas ??= buildSchemas()).medium.safeParse(medium);
  if (error) throw invalidArgument(mistakesOf(error.issues).map(describeMistake).join("; "));
}
