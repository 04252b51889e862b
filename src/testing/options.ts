// What a bench is given, and which backend that comes to.
import type { Clock } from "../base/clock.js";
import { invalidArgument, requireOneOf, shown } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import { withoutSecrets } from "../base/text.js";
import { chosenBackend, isHardware } from "../fallback.js";
import { checkOpenOptions, type OpenOptions } from "../open.js";
import type { DeviceDescription, RigDescription } from "../simulator/description.js";
import type { OperatorRequest } from "./operator.js";

export type BenchBackend = "hardware" | "simulator" | "replay";

export interface BenchDevice extends Omit<OpenOptions, "fallback" | "record" | "state"> {
  /** Of the real device. An empty text counts as none, as an unset variable does. */
  address?: string | undefined;
  /** What is simulated in its place: a `sim:` address, a rig file, or the description of a device or of a rig. */
  fallback?: string | DeviceDescription | RigDescription;
}

export interface BenchOptions {
  /** Decides outright, even against SCSI_BRIDGE_BACKEND. */
  backend?: BenchBackend | undefined;
  /** A new file, which gets every command and reply of the whole bench. */
  record?: string | undefined;
  /** Such a file, to be played back. */
  replay?: string | undefined;
  /** Simulated motion, and our own waits and timeouts, follow it. Hardware ignores it. */
  clock?: Clock;
  /** Asks a person to work the hardware. The bench then waits until the device shows the result. */
  onOperator?: ((request: OperatorRequest) => unknown) | undefined;
}

/** One device of a bench. */
export interface Member {
  readonly name: string;
  readonly address?: string;
  readonly fallback?: BenchDevice["fallback"];
  readonly options: OpenOptions;
}

export function checkBenchOptions(options: BenchOptions): BenchOptions {
  const given = {
    ...requireKnownOptions(options, {
      backend: "unchecked",
      record: "string",
      replay: "string",
      clock: "object",
      onOperator: "function",
    }),
  };
  const [backend, record, replay] = [given.backend || undefined, given.record || undefined, given.replay || undefined];
  if (backend !== undefined) requireOneOf("backend", backend, ["hardware", "simulator", "replay"]);
  const { clock } = given;
  if (clock !== undefined && (typeof clock?.now !== "function" || typeof clock.sleep !== "function"))
    throw invalidArgument("a clock has the methods now and sleep, as a ManualClock does");
  if (record !== undefined && replay !== undefined) throw invalidArgument("a bench records or replays, not both");
  return { ...given, backend, record, replay };
}

async function checkMember(name: string, device: BenchDevice): Promise<Member> {
  if (typeof device !== "object" || (device as unknown) === null)
    throw invalidArgument(`${name} is given as { address, fallback }, not as ${withoutSecrets(shown(device))}`);
  const { address, fallback, ...options } = device;
  if ("record" in options) throw invalidArgument(`${name}: a bench is recorded whole, so give record to the bench`);
  if ("state" in options) throw invalidArgument(`${name}: a bench has a rig of its own, and keeps no state`);
  if (address !== undefined && typeof address !== "string")
    throw invalidArgument(`${name}: address must be of type string, not ${shown(address)}`);
  if (address?.startsWith("replay:"))
    throw invalidArgument(`${name}: a bench is replayed whole, so give replay to the bench`);
  await checkOpenOptions(options);
  return { name, address: address || undefined, fallback, options };
}

export async function checkMembers(devices: Record<string, BenchDevice>): Promise<Member[]> {
  const entries = typeof devices === "object" && !Array.isArray(devices) ? Object.entries(devices ?? {}) : [];
  if (entries.length === 0)
    throw invalidArgument("a bench takes its devices by name, as in { tape: { address, fallback } }");
  return Promise.all(entries.map(([name, device]) => checkMember(name, device)));
}

export const isReal = ({ address }: Member): boolean => address !== undefined && isHardware(address);

/** Never depends on whether a device is there, so that an absent one cannot turn a lab's run into a simulation. */
export function chooseBackend(members: readonly Member[], { backend, replay }: BenchOptions): BenchBackend {
  const decided = backend ?? chosenBackend();
  const decider = backend ? "backend" : "SCSI_BRIDGE_BACKEND";
  if (replay !== undefined && (decided === "hardware" || backend === "simulator"))
    throw invalidArgument(`${decider} is ${decided}, so ${replay} is not replayed`);
  if (replay !== undefined) return "replay";
  if (decided === "replay") throw invalidArgument("backend is replay, so name the recording with replay");
  const [real] = members.filter(isReal);
  if (decided === "simulator" || (!decided && !real)) return "simulator";
  const lacking = members.filter((member) => !isReal(member)).map(({ name }) => name);
  if (lacking.length === 0) return "hardware";
  const why = decided ? `${decider} is hardware` : `${real?.name} is real, and a bench is all real or all simulated`;
  throw invalidArgument(`${why}, but there is no address of hardware for ${lacking.join(" or ")}`);
}
