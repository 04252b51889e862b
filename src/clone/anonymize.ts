import { spacedHex } from "../base/bytes.js";
import { encodeDesignator } from "../scsi/spc/vpd.js";
import type { ChangerDescription, DeviceDescription } from "../simulator/description.js";

/** The pages that describe a model, and not one device. For a disk, so do those from B0h to BFh. */
const IMPERSONAL_VPD = /^(86|87|8A|8D|90|91|92|B0)$/;
const PROTOCOL_PORT_PAGE = 0x19;

/** Replaces, in place, whatever tells one device or cartridge from another of its kind. */
export function anonymize(devices: DeviceDescription[]): void {
  let units = 0;
  let cartridges = 0;
  function scrub(device: DeviceDescription): void {
    const { vendor = "", product = "", type, vpd } = device;
    const serial = `CLONE${String(++units).padStart(5, "0")}`;
    device.serial &&= serial;
    // After its first 36 bytes, a vendor may put the serial number anywhere.
    device.inquiry &&= device.inquiry
      .split(" ")
      .map((byte, index) => (index < 36 || (index >= 56 && index < 74) ? byte : "00"))
      .join(" ");
    device.modePages &&= device.modePages.filter(
      (page) =>
        (parseInt(page.slice(0, 2), 16) & 0x3f) < 0x20 &&
        (parseInt(page.slice(0, 2), 16) & 0x3f) !== PROTOCOL_PORT_PAGE,
    );
    const isBlocks = type !== "tape" && type !== "library";
    device.vpd &&= {
      ...Object.fromEntries(
        Object.entries(device.vpd).filter(([code]) => IMPERSONAL_VPD.test(code) || (isBlocks && code.startsWith("B"))),
      ),
      ...(vpd?.["80"] !== undefined && { 80: spacedHex(Buffer.from(serial)) }),
      ...(vpd?.["83"] && {
        83: spacedHex(
          encodeDesignator(1, 2, Buffer.from(vendor.padEnd(8) + product.padEnd(16) + (device.serial ?? ""), "latin1")),
        ),
      }),
    };
    const { drives, cartridges: held = [] } = device as ChangerDescription;
    if (Array.isArray(drives)) drives.forEach(scrub);
    for (const cartridge of held) {
      // The last two characters name the kind of cartridge.
      const kind = /^.{6}([A-Z][A-Z\d])$/.exec(cartridge.barcode ?? "")?.[1] ?? "";
      cartridge.barcode &&= `${cartridge.cleaning ? "CLN" : "C"}${String(++cartridges).padStart(cartridge.cleaning ? 3 : 5, "0")}${kind}`;
      cartridge.id = undefined;
    }
  }
  devices.forEach(scrub);
}
