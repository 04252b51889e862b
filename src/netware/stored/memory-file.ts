// What the driver remembers of a device, kept in the --state directory from one invocation to the next.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { z } from "zod";
import { readVersionedJson } from "../../files/json-file.js";
import { replaceFile } from "../../files/replace-file.js";
import type { DeviceMemory } from "../attachment.js";

const VERSION = 2;
const MAX_FILE_BYTES = 2 ** 20;

export interface StoredMemory {
  readonly address?: string;
  /** Tells when a node's name has passed to another device. */
  readonly serial?: string;
  /** What the mounted medium said of itself. Version 1 does not have it. */
  readonly mediumId?: string;
  /** The kernel's number for the mounted medium, where it has one. */
  readonly mediumSequence?: string;
  readonly memory: DeviceMemory;
}

const schema = z.object({
  address: z.string().optional(),
  serial: z.string().optional(),
  mediumId: z.string().optional(),
  mediumSequence: z.string().optional(),
  memory: z.object({
    active: z.boolean(),
    medium: z.enum(["unmounted", "mounted", "changed"]),
    locked: z.boolean(),
    verifyMode: z.int().min(0).max(2),
    unitSize: z.int().min(1).optional(),
    magazineUnloaded: z.boolean(),
  }),
});

export const memoryPath = (directory: string, address: string): string =>
  join(directory, `netware-${createHash("sha256").update(address).digest("hex").slice(0, 16)}.json`);

export function readMemory(path: string): StoredMemory | undefined {
  if (!existsSync(path)) return undefined;
  return readVersionedJson(path, "driver's memory", {
    version: VERSION,
    oldestVersion: 1,
    maxBytes: MAX_FILE_BYTES,
    schema,
  });
}

export function writeMemory(path: string, stored: StoredMemory): void {
  mkdirSync(dirname(path), { recursive: true });
  replaceFile(path, `${JSON.stringify({ version: VERSION, ...stored }, null, 2)}\n`);
}
