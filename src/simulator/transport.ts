import { setImmediate as nextTurn } from "node:timers/promises";
import { NO_BYTES } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import { checkCommand, type Command, type Reply, type Transport } from "../transport/transport.js";
import { realClock } from "./clock.js";
import type { Target } from "./target.js";
import { EnclosureUnit } from "./units/enclosure-unit.js";
import { LOCAL } from "./units/unit.js";

const STANDARD_TRANSFER_LIMIT = 2 ** 20;

/** Simulated commands never wait, so without a pause now and then no timer or signal would be served. */
const BUSY_MS_BETWEEN_TURNS = 5;

/** The simulated host adapter. */
export function connect(target: Target, address: string, exclusive = false): Transport {
  const { unit } = target;
  const { generation, unplugged } = unit.store.transact(() => ({ ...unit.common }));
  if (unplugged) throw new ScsiError("DEVICE_NOT_FOUND", "the simulated device is unplugged", { device: address });
  const release = target.handles.open({ exclusive, generation }, address);
  const maxTransferBytes = unit.description.maxTransferBytes ?? STANDARD_TRANSFER_LIMIT;
  const running = new Set<Promise<Reply>>();
  let closing: Promise<void> | undefined;
  let lastTurn = performance.now();

  async function carry({ cdb, dataIn, dataOut, timeoutMs }: Command): Promise<Reply> {
    const length = (dataIn ?? dataOut)?.length ?? 0;
    const request = {
      cdb: new Uint8Array(cdb),
      dataOut: dataOut ?? NO_BYTES,
      initiator: LOCAL,
      timeoutMs,
      hasData: length > 0,
    };
    const { status, sense, data } = await target.run(request, generation);
    if (dataIn && dataIn.length < length)
      throw new ScsiError("BUFFER_LOST", "its buffer was transferred or shrunk while the command ran");
    dataIn?.set(data.subarray(0, length));
    const transferred = dataIn && !unit.has("wrongResidual") ? Math.min(length, data.length) : length;
    if (performance.now() - lastTurn > BUSY_MS_BETWEEN_TURNS) {
      await nextTurn();
      lastTurn = performance.now();
    }
    return { status, transferred, ...(sense && { sense: new Uint8Array(sense) }) };
  }

  return {
    backend: "simulator",
    unit,
    bus: unit.description.transport ?? unit.bus,
    sasAddress: unit.sasAddress,
    listSasDevices:
      unit instanceof EnclosureUnit
        ? () => Promise.resolve(unit.store.transact(() => unit.listDisks(address.replace(/#[^#]*$/, ""))))
        : undefined,
    address,
    clock: unit.environment.clock === realClock ? undefined : unit.environment.clock,
    maxTransferBytes,
    takeNotes: () => unit.environment.images.takeNotes(),
    async execute(command) {
      if (closing) throw new ScsiError("CLOSED", "the device is closed");
      checkCommand(command, maxTransferBytes);
      const reply = carry(command);
      running.add(reply);
      return reply.finally(() => running.delete(reply));
    },
    // Nothing else can be using a simulated disk. It is claimed all the same, so that a call sends what it sends on hardware.
    claim: () => Promise.resolve(),
    claimHolds: () => true,
    lockName: unit.store.sharedName?.concat("#", unit.name),
    close: () => (closing ??= Promise.allSettled(running).then(release)),
  };
}
