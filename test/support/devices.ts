import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { open } from "scsi-bridge";
import { ScsiDriver, NetWareHost } from "scsi-bridge/netware";
import { createRig } from "scsi-bridge/simulator";
import { onTestFinished } from "vitest";
import { hexOf } from "./bytes.js";

/** Opens a device for the length of one test. */
export async function opened(target, options) {
  const device = await open(target, options);
  onTestFinished(() => device.close());
  return device;
}

/** Lists every command that passes. `alter(command, next)` may answer in the device's place or change its answer. */
export function watched(transport, alter = (command, next) => next(command)) {
  const sent = [];
  const execute = async (command) => {
    sent.push({
      opcode: command.cdb[0],
      cdb: hexOf(command.cdb),
      dataOut: command.dataOut && Buffer.from(command.dataOut),
      timeoutMs: command.timeoutMs,
      length: command.dataIn?.length,
    });
    return alter(command, (passed = command) => transport.execute(passed));
  };
  const withOpcode = (...opcodes) => sent.filter(({ opcode }) => opcodes.includes(opcode));
  return { transport: { ...transport, execute }, sent, withOpcode };
}

/** For `alter`: the reply of a device that sends these bytes. */
export function answer({ dataIn }, data, sense) {
  const fitting = data.subarray(0, dataIn.length);
  dataIn.set(fitting);
  return { status: sense ? 2 : 0, transferred: fitting.length, sense };
}

export const refusal = (sense) => ({ status: 2, transferred: 0, sense });

export async function connect(rig, name, { alter, ...options } = {}) {
  const operator = rig.device(name);
  const { transport, ...log } = watched(operator.transport(), alter);
  const device = await open(transport, options);
  log.sent.length = 0;
  return { device, operator, ...log };
}

/** A handle that shares nothing with the others on the device, as if it were another program's. */
export function foreign(operator) {
  const { execute, close, backend, maxTransferBytes } = operator.transport();
  return open({ execute, close, backend, maxTransferBytes });
}

/** One simulated device in a rig of its own. */
export async function simulated(description, { clock, ...options } = {}) {
  const rig = createRig({ devices: { unit: description } }, { clock });
  return { rig, ...(await connect(rig, "unit", options)) };
}

export const cartridges = (count) =>
  Array.from({ length: count }, (_, index) => ({ barcode: `T${String(index + 1).padStart(5, "0")}L8` }));

export const LIBRARY = { type: "library", drives: 2, slots: 6, mailSlots: 2, cartridges: cartridges(3) };
export const AUTOLOADER = { type: "autoloader", slots: 4, cartridges: cartridges(2) };

/** A simulated device on a NetWare card. For a changer that is its drive 0, and `changer` is the robot. */
export async function onCard(description, { host: hostOptions, ...options } = {}) {
  const host = new NetWareHost(hostOptions);
  const driver = new ScsiDriver(host);
  const alerts = [];
  host.on("alert", (handle, reason) => alerts.push(reason));
  const unit = await simulated(description, options);
  if (unit.device.kind !== "changer") {
    const netware = await driver.attach(unit.device);
    unit.sent.length = 0;
    return { ...unit, host, driver, alerts, netware };
  }
  const drive = await connect(unit.rig, "drive0");
  const netware = await driver.attach(drive.device, {
    [description.type === "library" ? "changer" : "magazine"]: unit.device,
  });
  drive.sent.length = unit.sent.length = 0;
  return { ...drive, rig: unit.rig, host, driver, alerts, netware, changer: unit };
}

export const writeFile = (device, data, options) => pipeline(Readable.from([data]), device.createWriteStream(options));

/** A tape's records as text, with a bar for each filemark. */
export async function contentsOf(tape) {
  const found = [];
  await tape.rewind();
  for (let next; (next = await tape.read({ blockSize: 4096 })).event !== "endOfData";)
    found.push(next.event ? "|" : next.data);
  return found.join(" ");
}
