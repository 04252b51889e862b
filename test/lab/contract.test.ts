import { afterAll, beforeAll, describe } from "vitest";
import { contractSuite } from "../contract/suite.js";
import { lab, mtx } from "./support.js";

describe("devices that keep what is written", () => {
  beforeAll(() => mtx("load", 1, 0));
  afterAll(() => mtx("unload", 1, 0));
  const devices = {
    disk: [lab("debug-disk"), lab("disk")],
    optical: [lab("qemu-cd"), lab("dvd")],
    tape: [lab("tape0")],
    changer: [lab("changer")],
  };
  contractSuite("hardware", devices, { motion: true, destructive: true });
});

// It discards what is written, so its write test shows as skipped.
contractSuite("hardware", { disk: [lab("qemu-disk")] }, {});
