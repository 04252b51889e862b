// The verbs that judge a disk and retire it.
import { requireOneOf } from "../../base/errors.js";
import type { BlockDevice } from "../../devices/block/block-device.js";
import type { Disk } from "../../devices/block/disk.js";
import type { SanitizeMethod } from "../../devices/block/sanitize.js";
import { Exit } from "../exit-codes.js";
import type { Verbs } from "../verbs.js";
import { describeSelfTest, healthResult } from "./health-text.js";

export interface CareOptions {
  check?: boolean;
  background?: boolean;
}

function asDisk(device: BlockDevice): Disk {
  if (device.kind === "disk") return device as Disk;
  throw device.unit.error("UNSUPPORTED", "only a disk has this, and the device is an optical drive");
}

export const careVerbs: Verbs<BlockDevice, CareOptions> = {
  health: {
    help: "verdict, temperature, hours, errors and self-tests; exit 1 if a failure is predicted",
    options: ["check"],
    async run(disk, _args, { check }, { work }) {
      return healthResult(disk, await disk.health(work), check);
    },
  },
  "self-test": {
    usage: "short|long|abort",
    help: "have the drive test itself, and follow it; exit 1 unless it passes",
    options: ["background"],
    async run(device, [kind], { background }, { work }) {
      requireOneOf("the self-test", kind, ["short", "long", "abort"]);
      if (kind === "abort") {
        const aborted = await asDisk(device).abortSelfTest(work);
        return { json: { aborted }, text: aborted ? "the self-test is aborted" : "no self-test was running" };
      }
      const test = await asDisk(device).selfTest(kind as "short" | "long", { ...work, wait: !background });
      const isGood = test.result === "passed" || test.result === "inProgress";
      return { json: test, text: describeSelfTest(test), exitCode: isGood ? Exit.Success : Exit.Negative };
    },
  },
  sanitize: {
    usage: "overwrite|block-erase|crypto-erase",
    help: "erase everything, spare blocks and caches too (destructive)",
    async run(device, [word = ""], _options, { work }) {
      const method = /^(block|crypto)$/.test(word) ? `${word}-erase` : word;
      await asDisk(device).sanitize(method as SanitizeMethod, work);
      return { json: { method }, text: `sanitized by ${method}` };
    },
  },
};
