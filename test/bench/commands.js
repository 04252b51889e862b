// Many small commands: what each one costs us.
import { ScsiDriver } from "scsi-bridge/netware";
import { alternate, lab, reportedSeconds, tool, withDevice } from "./measure.js";
import { profile } from "./profile.js";

const DISK = lab("debug-disk");
const ROUND_MS = 2000;

/** Calls a second. The clock is read once for each batch. */
async function rate(work, { batch = 1, inFlight = 1 } = {}) {
  async function worker() {
    for (let done = 0; done < batch; done++) await work();
  }
  const started = performance.now();
  for (let calls = batch * inFlight; ; calls += batch * inFlight) {
    await Promise.all(Array.from({ length: inFlight }, worker));
    const taken = performance.now() - started;
    if (taken >= ROUND_MS) return (1000 * calls) / taken;
  }
}

export function testUnitReady() {
  return withDevice(DISK, {}, async (disk) => {
    const [command, count] = [{ cdb: new Uint8Array(6) }, 32_000];
    const ours = (inFlight) => () => rate(() => disk.execute(command), { batch: 1600 / inFlight, inFlight });
    const [single, sixteen, theirs] = await alternate([
      ours(1),
      ours(16),
      () => count / reportedSeconds("sg_turs", "--low", "--time", `--number=${count}`, DISK),
    ]);
    const common = { peer: "sg_turs --low", theirs, unit: "/s" };
    return [
      { ...common, work: "TEST UNIT READY, one at a time", ours: single },
      {
        ...common,
        work: "TEST UNIT READY, 16 in flight",
        ours: sixteen,

        shares: await profile(ours(16)),
      },
    ];
  });
}

export function inventory() {
  const changer = lab("changer");
  return withDevice(changer, {}, async (device) => {
    // mtx does not ask for the drives' serial numbers.
    const [plain, full] = [false, true].map((serials) => () => rate(() => device.inventory({ serials })));
    const [ours, more, theirs] = await alternate([plain, full, () => rate(() => tool("mtx", "-f", changer, "status"))]);
    const common = { peer: "spawning mtx status", theirs, unit: "/s" };
    return [
      { ...common, work: "changer inventory", ours, shares: await profile(plain) },
      { ...common, work: "the same with the drives' serial numbers", ours: more },
    ];
  });
}

/** The commands that `work` sends once it has been run before. */
async function commandsOf(device, work) {
  const sent = [];
  await work();
  const { observers } = device.unit.runner;
  const observer = { ended: (command) => sent.push(command) };
  observers.add(observer);
  await work();
  observers.delete(observer);
  return sent;
}

function compareIoctl(name, address) {
  return withDevice(address, {}, async (device) => {
    const netware = await new ScsiDriver().attach(device);
    async function ioctl() {
      const { completionCode, completion } = await netware[name]();
      if (completionCode !== 0) throw new Error(`${name} ended with ${completion}`);
    }
    const commands = await commandsOf(device, ioctl);
    async function directly() {
      for (const command of commands) await device.execute(command);
    }
    const contenders = [ioctl, directly].map((work) => () => rate(work, { batch: 20 }));
    const [ours, theirs] = await alternate(contenders);
    const shares = await profile(contenders[0]);
    await netware.unlockDeviceMedia();
    const work = `${name} on ${address.replace(lab(""), "")}`;
    return { work, peer: `its ${commands.length} commands, directly`, ours, theirs, unit: "/s", shares };
  });
}

export const ioctls = async () => [
  await compareIoctl("returnDeviceStatus", lab("disk")),
  await compareIoctl("returnChangerMediaMapping", lab("changer")),
  await compareIoctl("lockDeviceMedia", DISK),
];

/** Needs no lab, and so can show the cost on a real processor. */
export const simulatedIoctls = async () => [
  await compareIoctl("returnDeviceStatus", "sim:disk"),
  await compareIoctl("returnChangerMediaMapping", "sim:library"),
  await compareIoctl("lockDeviceMedia", "sim:mo"),
];
