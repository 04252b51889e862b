import type { Command } from "commander";
import { tolerate, withCode } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { AnyDevice } from "../../devices/create.js";
import type { Context, Output } from "../context.js";
import { durationOption } from "../numbers.js";
import { writeStdout } from "../outputs/destination.js";
import { run } from "../run.js";

async function printEvents(context: Context, device: AnyDevice, intervalMs: number | undefined): Promise<void> {
  const { address, backend } = device;
  for await (const { type } of device.watch({ intervalMs, signal: context.work.signal })) {
    const time = new Date().toISOString();
    const line = context.options.json
      ? JSON.stringify({ time, device: address, backend, type })
      : printable(`${time}  ${address}  ${type}`);
    await writeStdout(`${line}\n`);
  }
}

async function watch(context: Context, addresses: string[], intervalMs: number | undefined): Promise<Output> {
  context.hideProgress();
  for (const address of addresses) await context.open(address);
  const watching = Promise.all(context.devices.map((device) => printEvents(context, device, intervalMs)));
  void Promise.all(context.devices.flatMap(({ unit }) => unit.watchesStarting)).then(() => {
    if (!context.work.signal.aborted)
      context.note(`watching ${context.devices.map(({ address }) => address).join(", ")}`);
  });
  await tolerate(watching, withCode("ABORTED"));
  return { json: {}, isPrinted: true };
}

export function addWatchCommand(program: Command): void {
  const command = program
    .command("watch")
    .description("print each change of medium, door or inventory, each reset and an unplugging, until Ctrl-C")
    .argument("<devices...>", "their addresses")
    .option("--interval <time>", "the pause between two polls (default: 2s)", durationOption("--interval"))
    .action((addresses: string[], { interval }: { interval?: number }) =>
      run(command, (context) => watch(context, addresses, interval)),
    );
}
