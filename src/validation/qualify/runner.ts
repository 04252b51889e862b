import type { AnyDevice } from "../../devices/create.js";
import { describeBay } from "../../scsi/ses/status.js";
import { bayAtStart, reportWithBay } from "../bays.js";
import { groupByChanger, settleAll } from "../libraries.js";
import { assembleReport, type ValidationReport } from "../report.js";
import { checkDevices, identityKey } from "../runner.js";
import { Checkpoint } from "./checkpoint.js";
import { absentDevice } from "./earlier-runs.js";
import { checkQualifyOptions, type QualifyOptions } from "./options.js";
import { Qualification } from "./qualification.js";

async function runAll(all: Qualification[]): Promise<void> {
  const findsBay = all.some(({ dut }) => dut.enclosure);
  const seen = new Map<unknown, string>();

  async function begin(each: Qualification): Promise<void> {
    const { device } = each.dut;
    await each.dut.begin({ findsBay });
    const key = identityKey(each.dut) ?? device.unit.runner.lock;
    if (seen.has(key)) each.stoppedBy = `it seems to be the same device as ${seen.get(key)}`;
    else seen.set(key, device.address);
    await each.joinCheckpoint();
  }

  async function runTogether(some: Qualification[]): Promise<void> {
    await Promise.all(some.map(begin));
    const groups = await groupByChanger(some.map(({ dut }) => dut));
    await settleAll(
      groups.map(async (group) => {
        for (const dut of group) await some.find((each) => each.dut === dut)?.run(group);
      }),
    );
  }

  // Only what may be in a library waits for the changers to say so. No other device waits for any.
  const hasChanger = all.some(({ dut }) => dut.device.kind === "changer");
  const isLone = ({ dut }: Qualification) => !hasChanger || dut.isFixedDisk;
  const enclosures = all.filter(({ dut }) => dut.enclosure);
  const rest = all.filter((each) => !enclosures.includes(each));
  const work = [...rest.filter(isLone).map((each) => [each]), rest.filter((each) => !isLone(each))].map(runTogether);
  // An enclosure is judged again once its disks have loaded its supplies and fans.
  const watching = enclosures.map((each) => begin(each).then(() => each.run([each.dut], Promise.allSettled(work))));
  try {
    await settleAll([...work, ...watching]);
  } finally {
    for (const { dut } of all) await dut.end();
  }
}

async function runWith(
  devices: readonly AnyDevice[],
  options: QualifyOptions,
  checkpoint?: Checkpoint,
): Promise<ValidationReport> {
  const started = checkpoint?.started ?? new Date().toISOString();
  const all = devices.map((device) => new Qualification(device, options, checkpoint));
  const duts = all.map(({ dut }) => dut);
  if (checkpoint) {
    checkpoint.onFailure = (message) => devices[0]?.unit.runner.settings.logger.warn({}, message);
    checkpoint.beforeSave = () => {
      for (const each of all) {
        const bay = bayAtStart(each.dut, duts);
        each.updateEntry(bay && describeBay(bay));
      }
    };
  }
  await runAll(all).finally(() => checkpoint?.save());

  const addresses = new Set(devices.map(({ address }) => address));
  const outcomes = [
    ...all.map((each) => each.outcome(reportWithBay(each.dut, duts))),
    ...(checkpoint?.unclaimed ?? []).map((entry) => absentDevice(entry, options, addresses)),
  ];
  const { overwrite, motion, passes: rounds = 1, signal } = options;
  const level = overwrite ? "destructive" : motion ? "motion" : "read";
  return assembleReport(
    { suite: "qualify", started, level, rounds, interrupted: signal?.aborted ?? false },
    outcomes.map(({ device }) => device),
    outcomes.flatMap(({ checks }) => checks),
  );
}

export async function runQualification(
  devices: readonly AnyDevice[],
  options: QualifyOptions,
): Promise<ValidationReport> {
  checkQualifyOptions(options);
  checkDevices(devices);
  const checkpoint = options.checkpoint === undefined ? undefined : Checkpoint.open(options.checkpoint, options);
  return runWith(devices, options, checkpoint).finally(() => checkpoint?.close());
}
