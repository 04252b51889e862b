import { counted } from "../../base/text.js";
import type { Enclosure } from "../../devices/enclosure/enclosure.js";
import { describeBay, troublesOf } from "../../scsi/ses/status.js";
import type { QualifyCheck } from "./subject.js";

export const enclosureHealth = (when: "before" | "after"): QualifyCheck<Enclosure> => ({
  id: `qualify.enclosure.${when}`,
  rule: "A sound enclosure reports no failed fan or power supply, and no critical reading.",
  level: "read",
  async run(context, subject) {
    const status = await context.device.status({ signal: subject.options.signal, disks: [] });
    const { bays, fans, supplies, temperatures } = status;
    const troubles = troublesOf(status);
    context.require(!troubles.some(({ isFailure }) => isFailure), troubles.map(({ text }) => text).join("; "));
    const faulty = bays.filter(({ fault, status }) => fault || status === "critical" || status === "unrecoverable");
    subject.caveats.push(
      ...troubles.map(({ text }) => text),
      ...faulty.map((bay) => `${describeBay(bay)} shows a fault`),
    );
    const working = (parts: { status: string }[]) => parts.filter((part) => part.status === "ok").length;
    return [
      counted(bays.length, "bay"),
      `${working(fans)} of ${fans.length} fans working`,
      `${working(supplies)} of ${supplies.length} power supplies working`,
      ...temperatures.flatMap(({ celsius }) => (celsius === undefined ? [] : `${celsius} °C`)),
    ].join(", ");
  },
});
