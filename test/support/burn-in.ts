import { open, qualify } from "scsi-bridge";
import { onTestFinished, vi } from "vitest";

/** Makes each call of the returned function pass this much time for the code under test. */
export function fastTime(ms) {
  const real = performance.now.bind(performance);
  let added = 0;
  const spy = vi.spyOn(performance, "now").mockImplementation(() => real() + added);
  onTestFinished(() => spy.mockRestore());
  return () => (added += ms);
}

/**
 * Runs `qualify` through handles of its own, as a new process would. `onCommand(command, next, stop)` may answer for
 * the device, or call `stop`, which is Ctrl-C.
 */
export async function burnIn(operators, options, onCommand = (_, next) => next()) {
  const controller = new AbortController();
  const sent = [];
  const devices = [];
  for (const [index, operator] of operators.entries()) {
    const { execute, close, backend, maxTransferBytes } = operator.transport();
    const passOn = (command) => (
      sent.push(command.cdb),
      onCommand(
        command,
        () => execute(command),
        () => controller.abort(),
      )
    );
    devices.push(await open({ execute: passOn, close, backend, maxTransferBytes, address: `node${index}` }));
  }
  try {
    const report = await qualify(devices, { selfTest: "none", ...options, signal: controller.signal });
    const count = (opcode) => sent.filter(([first]) => first === opcode).length;
    return { report, ...report.devices[0], reasons: report.devices[0].reasons.join("\n"), count };
  } finally {
    await Promise.allSettled(devices.map((device) => device.close()));
  }
}

/** For `onCommand`: stops at the command of this number, from 1, among those with the opcode. */
export const stopAt = (opcode, number) => (command, next, stop) => (
  command.cdb[0] === opcode && --number === 0 && stop(),
  next()
);
