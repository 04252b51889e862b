const BLOCKS = 7_814_037_168;

/** A report of `qualify` on 24 disks: one could not be opened, one was not ready, one has no medium and two failed. */
export function shelfReport() {
  const checks = [];
  const devices = Array.from({ length: 24 }, (_, bay) => {
    const address = `/dev/sg${bay}`;
    const check = (id, outcome, detail, more) =>
      checks.push({
        id,
        device: address,
        rule: `The rule of ${id}.`,
        level: "read",
        outcome,
        detail,
        durationMs: 5,
        failures: 0,
        ...more,
      });
    const base = { address, backend: "hardware", kind: "disk", latency: [], verdict: "pass", reasons: [] };
    if (bay === 3)
      return {
        ...base,
        kind: "other",
        vendor: "",
        product: "",
        revision: "",
        verdict: "incomplete",
        reasons: ["permission denied"],
      };
    const device = { ...base, vendor: "ACME", product: "SPINNER 4000", revision: "A104", serial: `Z1Z0${1000 + bay}` };
    check("disk.health", "pass", `${30 + bay} C, no counter grew`);
    check("disk.self-test", "skip", "it has no self-test");
    if (bay === 5) return { ...device, reasons: ["no medium was tested"] };
    if (bay === 7) {
      check("disk.surface", "skip", "not ready", { untested: true });
      return { ...device, verdict: "incomplete", reasons: ["disk.surface: not ready"] };
    }
    const count = BLOCKS / 48;
    const zones = Array.from({ length: 48 }, (_, zone) => ({
      lba: zone * count,
      count,
      bytesPerSecond: 2e8 - 4e4 * zone ** 2,
    }));
    const surface = { blocks: BLOCKS, blockSize: 512, zones, faults: [] };
    if (bay === 20) {
      check("disk.surface", "fail", "8 blocks are unreadable");
      surface.faults.push(
        { lba: BLOCKS / 2, count: 8, kind: "unreadable" },
        { lba: 1e9, count: 1, kind: "weak" },
        { lba: 5e9, count: 2e8, kind: "slow" },
      );
      return { ...device, surface, verdict: "fail", reasons: ["disk.surface: 8 blocks are unreadable"] };
    }
    check("disk.surface", "pass", "4 TB read at 112 to 200 MB/s");
    return { ...device, surface, ...(bay === 22 && { verdict: "fail", reasons: ["it was reset 12 times"] }) };
  });
  const count = (wanted) => checks.filter(({ outcome }) => outcome === wanted).length;
  const summary = { pass: count("pass"), fail: count("fail"), skip: count("skip") };
  return {
    version: 1,
    suite: "qualify",
    started: "2026-01-02T03:04:05.000Z",
    level: "read",
    rounds: 1,
    interrupted: false,
    ok: false,
    summary,
    devices,
    checks,
  };
}

/** A rig with an enclosure named `shelf`. Each of `disks` is a description, or null for an empty bay, and is named d0 and so on. */
export function shelfRig(disks, enclosure) {
  const present = disks.flatMap((disk, bay) =>
    disk ? [[`d${bay}`, { type: "disk", blocks: 256, serial: `d${bay}`, ...disk }]] : [],
  );
  const bays = disks.map((disk, bay) => disk && `d${bay}`);
  return {
    version: 1,
    devices: { ...Object.fromEntries(present), shelf: { type: "enclosure", serial: "shelf", bays, ...enclosure } },
  };
}
