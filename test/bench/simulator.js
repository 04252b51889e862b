import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { alternate, seconds } from "./measure.js";

const APPENDS = 50;

/** Appending a file to a simulated cartridge whose state is kept should cost the same however many it holds. */
export async function* simulatedAppends() {
  const folder = mkdtempSync(join(tmpdir(), "bench-"));
  async function appending(files) {
    const rig = createRig({ devices: { tape: { type: "tape" } } }, { state: join(folder, String(files)) });
    const tape = await open(rig.device().transport());
    await tape.writeFilemarks(files);
    async function append() {
      for (let done = 0; done < APPENDS; done++) {
        await tape.write(Buffer.alloc(512));
        await tape.writeFilemarks();
      }
    }
    return async () => (1000 * (await seconds(append))) / APPENDS;
  }
  try {
    const [ours, theirs] = await alternate([await appending(100_000), await appending(100)]);
    yield { work: "append to a cartridge of 100,000 files", peer: "of 100", ours, theirs, unit: "ms" };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
