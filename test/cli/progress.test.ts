import { spawnSync } from "node:child_process";
import { stripVTControlCharacters } from "node:util";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ProgressLine } from "../../src/cli/progress.js";
import { cli, CLI, run, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

describe("the progress line", () => {
  function onTerminal(label) {
    let written = "";
    const { isTTY } = process.stderr;
    vi.useFakeTimers();
    process.stderr.isTTY = true;
    const write = vi.spyOn(process.stderr, "write").mockImplementation((text) => Boolean((written += text)));
    const line = new ProgressLine(label);
    onTestFinished(() => {
      line.stop();
      write.mockRestore();
      process.stderr.isTTY = isTTY;
      vi.useRealTimers();
    });
    const after = (ms) => {
      vi.advanceTimersByTime(ms);
      return stripVTControlCharacters(written.slice(written.lastIndexOf(label)));
    };
    return { line, after };
  }

  test("stays away from quick work, then shows the share done, the amount, the rate and the time", () => {
    const { line, after } = onTerminal("disk read");
    line.update({ done: 20e6, total: 60e6, unit: "bytes" });
    expect(after(600)).toBe("");
    expect(after(3400)).toBe("disk read  [##########--------------------]  33%  20 MB  5 MB/s  00:00:04");
  });

  test("has no bar where the end is not known", () => {
    const { line, after } = onTerminal("tape read");
    line.update({ done: 3e9, unit: "bytes" });
    expect(after(10_000)).toBe("tape read  3 GB  300 MB/s  00:00:10");
  });

  test("counts on past a day, as a long erase does", () => {
    const { after } = onTerminal("tape erase");
    const now = vi.spyOn(performance, "now");
    onTestFinished(() => now.mockRestore());
    now.mockReturnValue((26 * 3600 + 3 * 60 + 4) * 1000);
    expect(after(1000)).toBe("tape erase  26:03:04");
  });
});

describe("a format that takes three seconds", () => {
  const hasScript = /util-linux/.test(spawnSync("script", ["--version"], { encoding: "utf8" }).stdout ?? "");
  const slowDisk = () => rigFile({ disk: { type: "disk", timing: { format: 3000 } } }, { clock: "real" });

  test.runIf(hasScript)("draws a bar on a terminal, and wipes it before the result", async () => {
    const command = '"$NODE" "$CLI" disk "$DISK" format --state kept';
    const env = { ...process.env, SHELL: "/bin/sh", NODE: process.execPath, CLI, DISK: slowDisk() };
    const { code, stdout } = await run("script", ["-qec", command, "/dev/null"], { cwd: scratch(), env, input: null });
    const [drawn, afterWiping] = stdout.split("\x1b[0J");
    expect(code).toBe(0);
    expect(drawn).toMatch(/format {2}\[#*-*\] {2}\d+% {2}00:00:\d\d/);
    expect(stripVTControlCharacters(afterWiping)).toMatch(
      /^formatted: \d+ blocks of 512 bytes, without protection\r\n$/,
    );
  });

  test("draws nothing into a pipe", async () => {
    expect(await cli(["disk", slowDisk(), "format", "--state", scratch()])).toMatchObject({
      code: 0,
      stderr: "",
    });
  });
});
