// Reading an enclosure's pages so that they agree with each other, and switching a bay's LED.
import { hex } from "../../base/bytes.js";
import { malformed, ScsiError } from "../../base/errors.js";
import { seconds } from "../../base/time.js";
import { isIllegalRequest, optional } from "../../scsi/refusals.js";
import { decodeSesElements, generationOf, isOfOneGeneration, type SesPages } from "../../scsi/ses/elements.js";
import { diagnosticHeader, SesPage } from "../../scsi/ses/pages.js";
import { describeBay, encodeLocate, slotsOf, statusOf, type Bay, type EnclosureStatus } from "../../scsi/ses/status.js";
import { receiveDiagnostic, sendDiagnostic } from "../../scsi/spc/commands.js";
import type { Operation } from "../core/operation.js";
import { wholePage } from "../pages.js";

/** Enough for every page of a shelf of 60 disks. */
const FIRST_ALLOCATION = 4096;
/** How often the pages are read, or a request is sent, while the enclosure's configuration goes on changing. */
const ATTEMPTS = 5;
const BUSY_MS = seconds(30);
/** An enclosure may answer from a copy of its status that it refreshes every few seconds. */
const LED_MS = seconds(5);

async function readPage(op: Operation, page: number): Promise<Uint8Array> {
  function measure(reply: Uint8Array) {
    const { code, length } = diagnosticHeader.decode(reply);
    if (code === SesPage.ShortStatus) throw new ScsiError("UNSUPPORTED", "this enclosure has only a short status");
    // Some enclosures answer a page that they lack with the list of those that they have.
    if (code !== page && code !== SesPage.Busy)
      throw new ScsiError("UNSUPPORTED", `the enclosure did not answer with page ${hex(page)}h`);
    return { reply, length: 4 + length };
  }
  const ask = (length: number) => op.fetch(receiveDiagnostic, { pageValid: true, page }, length, measure);
  const found = await op.poll({ limitMs: BUSY_MS, waitingFor: "the enclosure to answer" }, async () => {
    const reply = await wholePage(op, FIRST_ALLOCATION, ask);
    return reply[0] === SesPage.Busy ? undefined : reply;
  });
  if (!found) throw op.error("DEVICE_BUSY", "the enclosure goes on saying that it is busy");
  return op.naming(receiveDiagnostic.name, () => {
    if (found.length < 4 + diagnosticHeader.decode(found).length) throw malformed(`page ${hex(page)}h is cut off`);
    return found;
  });
}

async function readPages(op: Operation): Promise<SesPages> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const pages = {
      configuration: await readPage(op, SesPage.Configuration),
      names: await optional(readPage(op, SesPage.Names)),
      additional: await optional(readPage(op, SesPage.AdditionalStatus)),
      status: await readPage(op, SesPage.Status),
    };
    if (op.naming(receiveDiagnostic.name, () => isOfOneGeneration(pages))) return pages;
  }
  throw op.error("DEVICE_BUSY", "the enclosure's generation code changes each time that its pages are read");
}

export async function readEnclosure(op: Operation): Promise<EnclosureStatus> {
  const pages = await readPages(op);
  return op.naming(receiveDiagnostic.name, () => statusOf(pages));
}

function slotIn(op: Operation, pages: SesPages, number: number) {
  const slots = op.naming(receiveDiagnostic.name, () => slotsOf(decodeSesElements(pages)));
  const slot = slots.get(number);
  if (slot) return slot;
  const numbers = [...slots.keys()];
  const range = numbers.length > 0 ? `its bays are ${Math.min(...numbers)} to ${Math.max(...numbers)}` : "it has none";
  throw op.error("INVALID_ARGUMENT", `the enclosure has no bay ${number}; ${range}`);
}

/** The request names a generation, and an enclosure refuses or ignores one for an earlier generation. */
export async function setLocate(op: Operation, number: number, on: boolean): Promise<Bay> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const pages = await readPages(op);
    const slot = slotIn(op, pages, number);
    const dataOut = encodeLocate(pages.status, slot, on);
    const hasChanged = ({ generation }: EnclosureStatus) => generation !== generationOf(pages.status);
    try {
      await op.send(sendDiagnostic, { pageFormat: true, listLength: dataOut.length }, { dataOut, effect: "setting" });
    } catch (error) {
      if (isIllegalRequest(error) && hasChanged(await readEnclosure(op))) continue;
      throw error;
    }
    const seen = await op.poll({ limitMs: LED_MS }, async () => {
      const status = await readEnclosure(op);
      const bay = status.bays.find((each) => each.number === number && each.locate === on);
      return bay || hasChanged(status) ? { bay } : undefined;
    });
    if (seen?.bay) return seen.bay;
    if (!seen)
      throw op.error(
        "UNSUPPORTED",
        `the enclosure accepted the request, and still reports the LED of ${describeBay({ ...slot, number })} as ${on ? "off" : "on"}`,
      );
  }
  throw op.error("DEVICE_BUSY", "the enclosure's generation code changes each time that the request is sent");
}
