import type { Command } from "commander";
import { invalidArgument } from "../../base/errors.js";
import { table } from "../../base/text.js";
import type { Context, Output } from "../context.js";
import { numberOption } from "../numbers.js";
import { run } from "../run.js";

/** Returns once the target is listening. The server then keeps the process alive until a signal comes. */
async function serveRig(context: Context, address: string, port: number | undefined): Promise<Output> {
  const { record } = context.options;
  const state = context.simulatorState;
  if (!address.startsWith("sim:"))
    throw invalidArgument(`only simulated devices are served, and ${address} is not one`);
  if (record !== undefined) throw invalidArgument("--record does not apply to serve; record on the initiator's side");
  const [{ rigAt, splitAddress }, { serve }] = await Promise.all([
    import("../../simulator/address.js"),
    import("../../simulator/iscsi/server.js"),
  ]);
  const server = await serve(rigAt(address, { state }), {
    port,
    device: splitAddress(address).name,
    logger: context.logger,
  });
  context.work.signal.addEventListener("abort", () => void server.close());
  if (state === undefined) context.note("changes are not kept once this server stops; --state DIR keeps them");
  const { targetName, units } = server;
  return {
    json: { backend: "simulator", port: server.port, targetName, units },
    text: table(units.map(({ url, kind, name }) => [url, kind, name])),
  };
}

export function addServeCommand(program: Command): void {
  const command = program
    .command("serve")
    .description("present a simulated rig as an iSCSI target on loopback, until Ctrl-C")
    .argument("<address>", "sim:library, sim:rig.json, or one device of a rig")
    .option("--port <number>", "the TCP port; 0 takes a free one (default: 3260)", numberOption("--port"))
    .action((address: string, { port }: { port?: number }) =>
      run(command, (context) => serveRig(context, address, port)),
    );
}
