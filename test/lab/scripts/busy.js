// Gets commands running. As a worker it then waits to be terminated; as a process it exits with 7 on the spot.
import { parentPort } from "node:worker_threads";
import { open } from "./library.js";

const device = await open(process.argv[2], JSON.parse(process.argv[3]));
for (let count = 0; count < 20; count++)
  void device.execute({ cdb: Buffer.from("28000000000000000800", "hex"), dataIn: Buffer.alloc(4096) });
setTimeout(() => (parentPort ? parentPort.postMessage("busy") : process.exit(7)), 100);
