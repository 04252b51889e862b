// Sends one READ, says so, and prints its reply.
import { open } from "./library.js";

const device = await open(process.argv[2]);
const reply = device.execute({ cdb: Buffer.from("28000000000000000100", "hex"), dataIn: Buffer.alloc(512) });
console.log("sent");
console.log(JSON.stringify(await reply));
// The device stays open: an idle one must not keep the process alive.
