// A drive reports a change of medium once, to whichever program sends the next command. The ioctl command learns of
// it afterwards: other verbs record what they are told, the medium is asked what it is, and the kernel counts changes.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { messageOf, ScsiError } from "../../base/errors.js";
import type { AnyDevice } from "../../devices/create.js";
import { AttributeId } from "../../scsi/spc/attributes.js";

const LOAD_COUNT = 0x0003;

function unlessDeviceFails(error: unknown): undefined {
  if (!(error instanceof ScsiError)) throw error;
}

/** A cartridge's serial number and load count, or another medium's size. Undefined if the drive does not tell. */
export function identifyMedium(device: AnyDevice, signal: AbortSignal): Promise<string | undefined> {
  async function ask() {
    if (device.kind === "changer" || device.kind === "other") return undefined;
    if (!(await device.inquiry({ signal })).removable) return undefined;
    if (!(await device.testUnitReady({ signal })).ready) return undefined;
    if (device.kind !== "tape") {
      const { blocks, blockSize } = await device.capacity({ signal });
      return `${blocks} blocks of ${blockSize} bytes`;
    }
    const attributes = await device.cartridgeMemory({ signal });
    const [serial, loads] = [AttributeId.Serial, LOAD_COUNT].map(
      (wanted) => attributes.find(({ id }) => id === wanted)?.value,
    );
    return serial ? `cartridge ${String(serial)}${loads === undefined ? "" : `, load ${String(loads)}`}` : undefined;
  }
  return ask().catch(unlessDeviceFails);
}

function onMediumChange({ unit }: AnyDevice, removable: boolean, listener: () => void): void {
  let mark = unit.mark();
  unit.runner.observers.add({
    ended() {
      if (mark.swapped(removable)) listener();
      mark = unit.mark();
    },
    polled({ unitEvent }) {
      if (unitEvent === "mediumChanged" || (unitEvent === "reset" && removable)) listener();
    },
  });
}

function memoryFilesIn(directory: string): string[] {
  try {
    return readdirSync(directory)
      .filter((name) => /^netware-[\da-f]+\.json$/.test(name))
      .map((name) => join(directory, name));
  } catch {
    return [];
  }
}

/** From now on, a change of medium that `device` reports is recorded in the driver's memory of it, if there is one. */
export async function recordSwaps(
  device: AnyDevice,
  directory: string,
  note: (message: string) => void,
): Promise<void> {
  if (device.kind === "changer" || memoryFilesIn(directory).length === 0) return;
  const { readMemory, writeMemory } = await import("./memory-file.js");
  const serial = await device.serialNumber().catch(unlessDeviceFails);
  const removable = (await device.inquiry().catch(unlessDeviceFails))?.removable ?? true;
  onMediumChange(device, removable, () => {
    for (const path of memoryFilesIn(directory)) {
      try {
        const stored = readMemory(path);
        // A drive has several addresses, such as /dev/sg1 and /dev/nst0.
        const isThisDrive = stored?.address === device.address || (serial !== undefined && stored?.serial === serial);
        if (isThisDrive && stored?.memory.medium === "mounted")
          writeMemory(path, { ...stored, memory: { ...stored.memory, medium: "changed" } });
      } catch (error) {
        note(`the ioctl command may miss this change of medium: ${messageOf(error)}`);
      }
    }
  });
}
