// Identify Device: by the locate LED of the device's bay, or else by reads that flash the drive's own light.
import { throwIfAborted } from "../../base/abort.js";
import { sleep } from "../../base/clock.js";
import { tolerate } from "../../base/errors.js";
import { ADDRESSES_6, readBlocks } from "../../devices/block/transfers.js";
import type { CallOptions } from "../../devices/options.js";
import type { Attachment, Handler } from "../attachment.js";
import type { BayLight } from "../bay-light.js";
import { IdentifyMode, modeBuffer } from "../buffers.js";
import { modeIn } from "./maintenance.js";

const IDENTIFY_INTERVAL_MS = 500;
/** Long enough for a few blinks of a locate LED. */
const ONCE_MS = 3000;

/** Reads at both ends of the medium, so that the drive must seek. A block that cannot be read lights it just as well. */
async function flash({ blockDevice }: Attachment): Promise<void> {
  const { blocks, blockSize } = await blockDevice.readCapacity();
  const { learned } = blockDevice.unit.runner;
  for (const end of [0, blocks - 1]) {
    const lba = learned.transferSize === 6 ? Math.min(end, ADDRESSES_6 - 1) : end;
    await tolerate(
      blockDevice.unit.query((op) => readBlocks(op, { lba, blocks: 1 }, new Uint8Array(blockSize))),
      (error) => blockDevice.unit.outcomeOf(error).verdict === "badBlocks",
    );
  }
}

function keepFlashing(attachment: Attachment): void {
  const timer = setTimeout(() => {
    const stillWanted = () => attachment.identifyTimer === timer;
    attachment.queue
      .run(() => (stillWanted() ? flash(attachment) : undefined))
      .then(
        () => stillWanted() && keepFlashing(attachment),
        () => stillWanted() && (attachment.identifyMode = IdentifyMode.Stop),
      );
  }, IDENTIFY_INTERVAL_MS);
  attachment.identifyTimer = timer.unref();
}

async function identifyByReads(attachment: Attachment, mode: number): Promise<void> {
  const { kind } = attachment.device;
  if (kind !== "disk" && kind !== "optical")
    throw attachment.unsupported("no harmless command is sure to light this kind of device");
  if (mode === IdentifyMode.Query) return;
  if (mode !== IdentifyMode.Stop) await flash(attachment);
  attachment.stopIdentifying();
  attachment.identifyMode = mode;
  if (mode === IdentifyMode.Start) keepFlashing(attachment);
}

async function identifyByLed(attachment: Attachment, light: BayLight, mode: number, call: CallOptions): Promise<void> {
  if (mode === IdentifyMode.Query) {
    // The LED outlasts the process that lit it, and other programs switch it too.
    if (await light.isOn(call)) attachment.identifyMode = IdentifyMode.Start;
    else if (attachment.identifyMode === IdentifyMode.Start) attachment.identifyMode = IdentifyMode.Stop;
    return;
  }
  await light.set(mode !== IdentifyMode.Stop, call);
  if (mode === IdentifyMode.Once) {
    await sleep(ONCE_MS, call.signal, attachment.device.unit.transport.clock);
    await light.set(false, {});
    throwIfAborted(call.signal, attachment.device.address);
  }
  attachment.identifyMode = mode;
}

export const IdentifyDevice: Handler = async (attachment, buffer, call) => {
  const mode = modeIn(attachment, buffer);
  const { bayLight } = attachment;
  await (bayLight ? identifyByLed(attachment, bayLight, mode, call) : identifyByReads(attachment, mode));
  if (mode === IdentifyMode.Query) modeBuffer.patch(buffer, { mode: attachment.identifyMode });
};
