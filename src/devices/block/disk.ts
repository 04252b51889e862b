import { requireOneOf } from "../../base/errors.js";
import * as sbc from "../../scsi/sbc/commands.js";
import type { SelfTest } from "../../scsi/spc/self-test.js";
import type { CallOptions, WorkOptions } from "../options.js";
import { BlockDevice } from "./block-device.js";
import { sanitize, type SanitizeMethod } from "./sanitize.js";
import { abortSelfTest, runSelfTest, selfTestsWhenIdle, type SelfTestOptions } from "./self-test.js";

export class Disk extends BlockDevice {
  readonly kind = "disk";

  /** Resolves with the result, a failure too. Stopping the call stops only the waiting. */
  async selfTest(kind: "short" | "long", options: SelfTestOptions = {}): Promise<SelfTest> {
    requireOneOf("the self-test", kind, ["short", "long"]);
    // The disk works as usual during the test, so only a call that needs it to itself waits.
    const needs = {
      access: "shared",
      medium: "any",
      holder: { refusalFor: () => undefined },
      options: { wait: "boolean" },
    } as const;
    return this.unit.run(needs, options, (op) => runSelfTest(op, this.saysAta, kind, options));
  }

  /** @internal */
  selfTestsWhenIdle(options: WorkOptions): Promise<SelfTest[]> {
    return this.unit.run({ access: "shared", medium: "any" }, options, (op) => selfTestsWhenIdle(op, this.saysAta));
  }

  /** False if none was running. */
  abortSelfTest(options: CallOptions = {}): Promise<boolean> {
    return this.unit.run({ access: "shared", medium: "any" }, options, (op) => abortSelfTest(op, this.saysAta));
  }

  /** Erases everything, spare blocks and caches too. Stopping the call stops only the waiting. */
  async sanitize(method: SanitizeMethod, options: WorkOptions = {}): Promise<void> {
    requireOneOf("the method", method, Object.keys(sbc.SanitizeAction));
    const needs = { access: "exclusive", medium: "loaded", destructive: sbc.sanitize.name } as const;
    return this.unit.run(needs, options, (op) => sanitize(op, method));
  }
}
