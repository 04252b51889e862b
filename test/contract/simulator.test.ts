import { contractSuite } from "./suite.js";

contractSuite(
  "simulator",
  {
    disk: ["sim:disk"],
    optical: ["sim:cdrom", "sim:worm", "sim:mo"],
    tape: ["sim:tape"],
    changer: ["sim:library", "sim:autoloader"],
    emptyDrive: ["sim:library#drive1"],
  },
  { motion: true, destructive: true },
);
