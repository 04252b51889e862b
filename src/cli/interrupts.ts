import { closeSync } from "node:fs";
import { constants } from "node:os";
import { isatty } from "node:tty";
import type { Context } from "./context.js";
import { Exit } from "./exit-codes.js";

/** A person sends these, and a second one means "leave at once". */
const REQUESTS = ["SIGINT", "SIGTERM", "SIGQUIT"];

/**
 * The other signals that end a process and can be handled. The system repeats some of them, so they never count as a
 * second request. Aliases are listed because a dependency ends the process for a name that only it listens to.
 */
const EVENTS = [
  ...["SIGHUP", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGXCPU", "SIGXFSZ", "SIGPWR", "SIGSTKFLT"],
  ...["SIGIO", "SIGPOLL", "SIGABRT", "SIGIOT", "SIGTRAP", "SIGSYS"],
  // V8's profiler takes its samples with this one.
  ...(/--(cpu-)?prof|--inspect/.test([process.execArgv, process.env.NODE_OPTIONS].join()) ? [] : ["SIGPROF"]),
];

/** At exit Node restores the terminal's settings, and aborts if the terminal has hung up. It skips a closed descriptor. */
function closeHungUpTerminalsAtExit(): void {
  const terminals = [0, 1, 2].filter((fd) => isatty(fd));
  process.on("exit", () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });
}

/** Makes whatever would end the process stop the work as Ctrl-C does, so that it leaves its devices in order. */
export function handleInterrupts(context: Context): void {
  let requests = 0;
  for (const signal of [...REQUESTS, ...EVENTS].filter((name) => name in constants.signals)) {
    process.on(signal, () => {
      const isRequest = REQUESTS.includes(signal);
      if (isRequest && ++requests > 1) process.exit(Exit.Interrupted);
      const wasRunning = !context.work.signal.aborted;
      context.interrupt();
      if (context.devices.length === 0 || !(wasRunning || isRequest)) return;
      context.note(
        `stopping once the device has finished its command${isRequest ? "; Ctrl-C again leaves at once" : ` (${signal})`}`,
      );
    });
  }
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => context.interrupt());
  closeHungUpTerminalsAtExit();
}
