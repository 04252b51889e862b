import { statSync } from "node:fs";
import { ScsiError } from "../../../base/errors.js";
import { refuseLocked } from "../../../files/in-use.js";
import type { JobDrive } from "../job-drive.js";
import { isSameCartridge, type CartridgeId } from "../parts/cartridge.js";
import { manifestFiles } from "../parts/manifest-files.js";
import type { Manifest, ManifestPart } from "../parts/manifest.js";
import { totalLength } from "../parts/ranges.js";
import { failsAs } from "../reasons.js";

/** Each update makes a new file, so this changes with every one. */
function versionOf(path: string): string | undefined {
  const file = statSync(path, { throwIfNoEntry: false, bigint: true });
  return file?.isFile() && file.size > 0 ? `${file.ino} ${file.mtimeNs}` : undefined;
}

/** Another job may add to a cartridge that this one has left, so it stays known once the open part is elsewhere. */
function abandonedIn({ complete, parts, openPart, abandoned = [] }: Manifest, before: Manifest): CartridgeId[] {
  if (complete) return [];
  const { barcode, serial, atBeginning = true, firstRecordSha256 } = before.openPart ?? {};
  const mayHoldData = firstRecordSha256 !== undefined || !atBeginning;
  const cartridges = mayHoldData && (barcode ?? serial) ? [...abandoned, { barcode, serial }] : abandoned;
  const inUse = openPart ? [...parts, openPart] : parts;
  return cartridges.filter((cartridge) => !inUse.some((used) => isSameCartridge(used, cartridge)));
}

/** A backup's manifest, in memory and in its file. */
export class ManifestKeeper {
  manifest: Manifest;
  /** The file that failed its verification. */
  failedPart?: string;
  /** Of the file as this job last wrote or read it. */
  #version?: string;

  /** `earlier` is the manifest that the job resumes. */
  constructor(
    private readonly job: JobDrive,
    private readonly path: string | undefined,
    private readonly earlier: Manifest | undefined,
  ) {
    const created = new Date().toISOString();
    this.manifest = earlier ?? { version: 1, created, complete: false, bytes: 0, encrypted: false, parts: [] };
    if (earlier && path !== undefined) this.#version = versionOf(path);
  }

  /** Whether the file is another job's manifest, which stays until this job is about to write. */
  get #isFileTaken(): boolean {
    return this.path !== undefined && this.#version === undefined && versionOf(this.path) !== undefined;
  }

  /** Another job may be using the same name at the same time, so this looks for its manifest at each update. */
  async #write(path: string): Promise<void> {
    const { keepEarlier, writeManifest } = await manifestFiles();
    refuseLocked(path);
    const isOwn = this.#version !== undefined && this.#version === versionOf(path);
    const copy = !isOwn && (await keepEarlier(path));
    if (copy) this.job.note(`the manifest that was there is kept as ${copy}`);
    await writeManifest(path, this.manifest);
    this.#version = versionOf(path);
  }

  async record(change: Partial<Manifest>): Promise<void> {
    const alerts = [...(this.earlier?.alerts ?? []), ...this.job.alerts];
    const changed = { ...this.manifest, ...change };
    const { openPart, keyCheck, abandoned, ...rest } = { ...changed, abandoned: abandonedIn(changed, this.manifest) };
    this.manifest = {
      ...rest,
      ...(keyCheck && { keyCheck }),
      ...(openPart && { openPart }),
      ...(abandoned.length > 0 && { abandoned }),
      ...(alerts.length > 0 && { alerts }),
    };
    const isWriting = this.manifest.parts.length > 0 || openPart?.firstRecordSha256 !== undefined;
    if (this.path !== undefined && (isWriting || !this.#isFileTaken))
      await this.#write(this.path).catch(failsAs("fileFailed"));
  }

  recordParts(parts: readonly ManifestPart[], openPart?: Manifest["openPart"]): Promise<void> {
    const isLonger = parts.length > this.manifest.parts.length;
    return this.record({ parts, bytes: totalLength(parts), openPart }).catch((error: unknown) => {
      if (!(isLonger && error instanceof ScsiError)) throw error;
      throw error.with({}, "it lacks the last part, which a resumed job writes again");
    });
  }

  /** For a job that has failed. One that has not begun leaves the file alone. */
  async recordAlerts(): Promise<void> {
    if (this.job.alerts.length > 0 && (this.#version !== undefined || this.path === undefined)) await this.record({});
  }
}
