import type { Command } from "commander";
import type { AnyDevice } from "../../devices/create.js";
import { Exit } from "../exit-codes.js";
import { withVerbs, type Verbs } from "../verbs.js";

interface Options {
  force?: boolean;
}

function drive(device: AnyDevice) {
  if (device.kind !== "changer" && device.kind !== "other") return device;
  throw device.unit.error(
    "WRONG_DEVICE_TYPE",
    'only a drive has a medium of its own; for a changer, see "scsi-bridge changer --help"',
  );
}

function spindle(device: AnyDevice) {
  if (device.kind === "disk" || device.kind === "optical") return device;
  throw device.unit.error("WRONG_DEVICE_TYPE", "only a disk or an optical drive has a spindle");
}

const verbs: Verbs<AnyDevice, Options> = {
  ready: {
    help: "exit 0 if the device is ready, and 1 if it is not",
    async run(device, _args, _options, { work }) {
      const readiness = await device.testUnitReady(work);
      return {
        json: readiness,
        text: readiness.ready ? "ready" : readiness.sense?.text,
        exitCode: readiness.ready ? Exit.Success : Exit.Negative,
      };
    },
  },
  lock: { help: "keep the medium in", run: (device, _args, _options, { work }) => device.lock(work) },
  unlock: { help: "let it be removed", run: (device, _args, _options, { work }) => device.unlock(work) },
  eject: {
    help: "eject it; a locked drive refuses unless --force is given",
    options: ["force"],
    run: (device, _args, { force }, { work }) => drive(device).eject({ ...work, force }),
  },
  load: {
    help: "close the tray, or thread the tape",
    run: (device, _args, _options, { work }) => drive(device).load(work),
  },
  start: { help: "spin up", run: (device, _args, _options, { work }) => spindle(device).start(work) },
  stop: { help: "spin down", run: (device, _args, _options, { work }) => spindle(device).stop(work) },
};

export function addMediaCommand(program: Command): void {
  const command = program
    .command("media")
    .description("lock, eject, load, start and stop")
    .option("--force", "eject: lift a lock first");
  withVerbs(command, verbs, (context, address) => context.open(address));
}
