// One line on the health of each disk.    node examples/disk-survey.js [DISK... | --all]
import { listDevices, open } from "scsi-bridge";

const named = process.argv.length > 2 ? process.argv.slice(2) : ["sim:disk"];
const addresses =
  named[0] === "--all"
    ? (await listDevices()).filter(({ kind }) => kind === "disk").map(({ sg, nodes }) => sg ?? nodes[0])
    : named;

async function survey(address) {
  const disk = await open(address, { kind: "disk" });
  try {
    const { temperature, failurePredicted, read } = await disk.health();
    const grown = await disk.defects({ primary: false });
    if (failurePredicted) process.exitCode = 1;
    return {
      model: disk.identity.product,
      "°C": temperature,
      "grown defects": grown?.count,
      "read errors": read?.uncorrected?.toString(),
      failing: failurePredicted,
    };
  } finally {
    await disk.close();
  }
}

const rows = {};
for (const address of addresses) {
  rows[address] = await survey(address).catch((error) => {
    process.exitCode = 1;
    return { error: error.message };
  });
}
console.table(rows);
