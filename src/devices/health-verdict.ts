import type { Health } from "./health.js";

export interface HealthVerdict {
  /** `unknown` is no pass: the device said nothing that could have shown a fault. */
  verdict: "good" | "bad" | "unknown";
  /** Empty unless the verdict is `bad`. */
  concerns: string[];
}

/** Judges what `health()` of a disk, a tape drive or a changer gave. */
export function judgeHealth({ concerns: found, alerts, failurePredicted, exception }: Health): HealthVerdict {
  const critical = (alerts ?? []).filter(({ severity }) => severity === "critical");
  // A tape device uses 5D/00 to say that some TapeAlert flag is set, of any severity, so its flags decide.
  const isPredicted = failurePredicted && !(alerts?.length && exception?.ascq === 0);
  const concerns = [
    ...(found ?? (isPredicted ? ["the device predicts its own failure"] : [])),
    ...critical.map(({ flag, name }) => `critical TapeAlert: ${name} (flag ${flag})`),
  ];
  if (concerns.length > 0) return { verdict: "bad", concerns };
  return { verdict: found || alerts ? "good" : "unknown", concerns };
}
