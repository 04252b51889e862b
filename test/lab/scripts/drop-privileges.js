// Opens as root, becomes another user, and goes on with that handle and with a new one.
import { open } from "./library.js";

const warnings = [];
const logger = { trace() {}, debug() {}, warn: (_, message) => warnings.push(message) };
const before = await open(process.argv[2], { logger });
process.setgid(1000);
process.setuid(1000);
const { blocks } = await before.capacity();
const data = await before.read(0, 64, { transferBytes: 4096 });
const fellBack = warnings.splice(0);
const after = await open(process.argv[2], { logger });
await after.capacity();
console.log(JSON.stringify({ blocks, bytes: data.length, fellBack, warnedAgain: warnings }));
