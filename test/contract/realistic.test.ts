import { BUILT_IN_DEVICES } from "../../src/simulator/address.js";
import { contractSuite } from "./suite.js";

const underSeeds = (...names) =>
  [1, 2, 3].flatMap((realistic) => names.map((name) => ({ realistic, devices: { [name]: BUILT_IN_DEVICES[name] } })));

contractSuite(
  "simulator",
  {
    disk: underSeeds("disk"),
    optical: underSeeds("mo"),
    tape: underSeeds("tape"),
    changer: underSeeds("library", "autoloader"),
  },
  { motion: true, destructive: true },
);
