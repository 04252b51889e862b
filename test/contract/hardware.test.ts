// Aims the contract suite at the devices named in the environment; see docs/testing.md.
import { contractSuite } from "./suite.js";

const named = (variable) => process.env[variable]?.split(",").filter(Boolean) ?? [];
const devices = {
  disk: named("SCSI_DISK"),
  optical: named("SCSI_OPTICAL"),
  tape: named("SCSI_TAPE"),
  changer: named("SCSI_CHANGER"),
};
if (Object.values(devices).flat().length === 0)
  throw new Error("name devices in SCSI_DISK, SCSI_OPTICAL, SCSI_TAPE or SCSI_CHANGER");

contractSuite("hardware", devices, {
  motion: process.env.SCSI_MOTION === "1",
  destructive: process.env.SCSI_DESTRUCTIVE === "1",
});
