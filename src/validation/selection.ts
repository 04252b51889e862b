import { invalidArgument, requireOneOf } from "../base/errors.js";
import type { AnyDevice } from "../devices/create.js";
import { Device } from "../devices/device.js";
import type { DeviceKind } from "../scsi/spc/inquiry.js";
import { LEVELS, type Check, type ValidationLevel } from "./check.js";
import { blockChecks } from "./checks/block.js";
import { changerMotionChecks } from "./checks/changer-motion.js";
import { changerChecks } from "./checks/changer.js";
import { identityChecks } from "./checks/identity.js";
import { mediaChecks } from "./checks/media.js";
import { netwareChecks } from "./checks/netware.js";
import { pageChecks } from "./checks/pages.js";
import { tapeWriteChecks } from "./checks/tape-writes.js";
import { tapeChecks } from "./checks/tape.js";

export const BUILT_IN_CHECKS: readonly Check[] = [
  ...identityChecks,
  ...pageChecks,
  ...blockChecks,
  ...tapeChecks,
  ...tapeWriteChecks,
  ...changerChecks,
  ...changerMotionChecks,
  ...mediaChecks,
  ...netwareChecks,
];

export interface CheckSelection {
  /** `read` unless given. Each level includes those before it. */
  level?: ValidationLevel;
  /** Only checks whose id is one of these, starts with one and a dot, or matches one that has a `*`. */
  only?: readonly string[];
  /** Leave out those that match, in the same way. */
  except?: readonly string[];
  /** Checks of your own, which run after the built-in ones of their level and before those that eject. */
  checks?: readonly Check[];
}

const matcher = (pattern: string) =>
  new RegExp(`^${pattern.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}(\\..*)?$`);

export function requireDevices(devices: readonly AnyDevice[]): void {
  if (!Array.isArray(devices) || !devices.every((device) => device instanceof Device))
    throw invalidArgument("the devices are given as an array of what `open` returned");
}

/** Some drives cannot load again after an eject, so these run after every round of the others. */
export const ejects = ({ id }: Check): boolean => ["media.eject", "media.lock", "netware.lock"].includes(id);

const KINDS: readonly DeviceKind[] = ["disk", "optical", "tape", "changer", "other"];

/** A check that could never run would otherwise go unnoticed. */
function requireRunnable(check: Partial<Check> | undefined): void {
  if (typeof check?.id !== "string" || check.id === "" || typeof check.run !== "function")
    throw invalidArgument("a check of your own needs an id and a run function");
  const { id, kinds = KINDS } = check;
  if (!Array.isArray(kinds) || kinds.length === 0)
    throw invalidArgument(`the kinds of check "${id}" must be an array of at least one kind of device`);
  for (const kind of kinds) requireOneOf(`each kind of check "${id}"`, kind, KINDS);
}

/** For each device, its checks in the order they run. */
export function selectChecks(
  devices: readonly AnyDevice[],
  { level = "read", only = [], except = [], checks = [] }: CheckSelection,
): Check[][] {
  requireDevices(devices);
  checks.forEach(requireRunnable);
  const all = [...BUILT_IN_CHECKS, ...checks];
  const rank = (each: ValidationLevel) => LEVELS.indexOf(each);
  for (const each of [level, ...checks.map((check) => check.level)])
    if (rank(each) < 0) throw invalidArgument(`a level is ${LEVELS.join(", ")}, not "${each}"`);
  const twin = all.find((check, index) => all.findIndex(({ id }) => id === check.id) !== index);
  if (twin) throw invalidArgument(`two checks have the id "${twin.id}"`);
  const stray = [...only, ...except].find((pattern) => !all.some(({ id }) => matcher(pattern).test(id)));
  if (stray !== undefined) throw invalidArgument(`no check matches "${stray}"; --list shows their ids`);
  const matches = (patterns: readonly string[], { id }: Check) => patterns.some((pattern) => matcher(pattern).test(id));
  const chosen = all
    .filter(
      (check) =>
        rank(check.level) <= rank(level) && (only.length === 0 || matches(only, check)) && !matches(except, check),
    )
    .sort((a, b) => Number(ejects(a)) - Number(ejects(b)) || rank(a.level) - rank(b.level));
  return devices.map(({ kind }) => chosen.filter(({ kinds }) => kinds?.includes(kind) ?? true));
}
