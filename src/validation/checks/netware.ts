// The judge for drivers, put to our own driver on the device that is being validated.
import type { Check } from "../check.js";
import { DRIVER_CHECKS } from "../driver/checks.js";
import { DriverClient } from "../driver/client.js";
import { ruleOf } from "../driver/statements.js";
import { needMedium } from "./probe.js";

export const netwareChecks = DRIVER_CHECKS.map((check): Check => ({
  id: check.id,
  level: check.level,
  rule: ruleOf(check.id),
  kinds: check.kinds ?? ["disk", "optical", "tape", "changer"],
  async run(context) {
    // Activate and Mount would start a stopped drive, so it has to be ready or empty.
    if ((await context.device.testUnitReady()).state !== "noMedium") await needMedium(context);
    const netware = await context.netware();
    // Other checks eject and load beneath the driver, which would hold that against the next request.
    await netware.logicalDeviceMount();
    return check.run(new DriverClient(netware, context, (_, issue) => issue({}), context));
  },
}));
