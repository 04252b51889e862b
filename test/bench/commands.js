// Many small commands: what each one costs us.
import { ScsiDriver } from "scsi-bridge/netware";
import { alternate, lab, reportedSeconds, seconds, tool, withDevice } from "./measure.js";

const DISK = lab("debug-disk");

async function rate(count, inFlight, work) {
  async function worker() {
    for (let done = 0; done < count; done += inFlight) await work();
  }
  return count / (await seconds(() => Promise.all(Array.from({ length: inFlight }, worker))));
}

export async function* testUnitReady() {
  const count = 32_000;
  const [single, sixteen, theirs] = await withDevice(DISK, {}, (disk) => {
    const command = { cdb: new Uint8Array(6) };
    const ours = (inFlight) => () => rate(count, inFlight, () => disk.execute(command));
    return alternate([
      ours(1),
      ours(16),
      () => count / reportedSeconds("sg_turs", "--low", "--time", `--number=${count}`, DISK),
    ]);
  });
  const common = { peer: "sg_turs --low", theirs, unit: "/s" };
  yield { ...common, work: "TEST UNIT READY, one at a time", ours: single, atLeast: 0.4 };
  yield { ...common, work: "TEST UNIT READY, 16 in flight", ours: sixteen, atLeast: 0.6 };
}

export async function* inventory() {
  const changer = lab("changer");
  const [ours, theirs] = await withDevice(changer, {}, (device) =>
    alternate([
      () => rate(100, 1, () => device.inventory()),
      () => rate(10, 1, () => tool("mtx", "-f", changer, "status")),
    ]),
  );
  yield { work: "changer inventory", peer: "spawning mtx status", ours, theirs, unit: "/s", atLeast: 5 };
}

/** The commands that `work` sends once it has been run before. */
async function commandsOf(device, work) {
  const sent = [];
  await work();
  const { observers } = device.session.link;
  observers.push({ ended: (command) => sent.push(command) });
  await work();
  observers.pop();
  return sent;
}

const IOCTLS = [
  ["returnDeviceStatus", "disk", 300],
  ["returnChangerMediaMapping", "changer", 300],
  ["returnDeviceStatus", "debug-disk", 3000],
  ["lockDeviceMedia", "debug-disk", 8000],
];

export async function* ioctls() {
  for (const [name, target, count] of IOCTLS) {
    const [ours, theirs] = await withDevice(lab(target), {}, async (device) => {
      const netware = await new ScsiDriver().attach(device);
      async function ioctl() {
        const { completionCode, completion } = await netware[name]();
        if (completionCode !== 0) throw new Error(`${name} ended with ${completion}`);
      }
      const commands = await commandsOf(device, ioctl);
      async function directly() {
        for (const command of commands) await device.execute(command);
      }
      const rates = await alternate([() => rate(count, 1, ioctl), () => rate(count, 1, directly)]);
      await netware.unlockDeviceMedia();
      return rates;
    });
    yield { work: `${name} on ${target}`, peer: "its commands, directly", ours, theirs, unit: "/s", atLeast: 0.8 };
  }
}
