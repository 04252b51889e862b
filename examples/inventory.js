// Lists a library's cartridges.    node examples/inventory.js [CHANGER]
import { open } from "scsi-bridge";

const changer = await open(process.argv[2] ?? "sim:library", { kind: "changer" });
try {
  const { drives, slots, mailSlots } = await changer.inventory();
  for (const element of [...drives, ...slots, ...mailSlots]) {
    if (element.full) console.log(`${element.barcode ?? "(no bar code)"}\t${element.type} ${element.number}`);
  }
} finally {
  await changer.close();
}
