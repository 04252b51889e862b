import { existsSync } from "node:fs";
import { beforeEach } from "vitest";
import { udevSettled } from "./support.js";

// udev probes a disk after a test has written to it, and the next test must not meet those commands.
beforeEach(async () => {
  if (existsSync("/run/udev/queue")) await udevSettled();
});
