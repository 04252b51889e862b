import { Queue } from "./queue.js";

const imports = new Queue();

/** Runs dynamic imports one at a time. Jest's ES module loader fails when two at once share a module. */
export const load = <Module>(importing: () => Promise<Module>): Promise<Module> => imports.run(importing);
