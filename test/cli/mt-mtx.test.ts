import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "scsi-bridge";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { parseArguments } from "../../src/cli/mt/arguments.js";
import { open as openBuilt } from "../../dist/index.js";
import { rigAt } from "../../dist/simulator/index.js";
import { cli, ROOT, scratch, served } from "../support/processes.js";
import { LIBRARY, MT_SESSION, MTX_SESSION, ours, transcript } from "../support/tool-sessions.js";

function library(changes = {}) {
  const directory = scratch();
  const [file, state] = [join(directory, "rig.json"), join(directory, "state")];
  writeFileSync(file, JSON.stringify({ version: 1, devices: { library: { ...LIBRARY, ...changes } } }));
  const addresses = { mtx: `sim:${file}`, mt: `sim:${file}#drive0` };
  const run = (tool, words) => ours(tool, words, { state });
  async function write() {
    const tape = await openBuilt(addresses.mt, { kind: "tape", state });
    for (let record = 0; record < 3; record++) await tape.write(Buffer.alloc(10240));
    await tape.writeFilemarks();
    await tape.close();
  }
  const [mt, mtx] = ["mt", "mtx"].map((tool) => (words) => run(tool, ["-f", addresses[tool], ...words.split(" ")]));
  return { addresses, state, run, write, mt, mtx };
}

const failed = (code, text) => ({ code, stdout: "", stderr: expect.stringContaining(text) });

test.for([
  ["mt", MT_SESSION],
  ["mtx", MTX_SESSION],
])("%s prints what the real one does, and ends as it does", async ([tool, session]) => {
  expect(await transcript(session, library())).toBe(
    readFileSync(join(ROOT, `test/fixtures/tools/${tool}.txt`), "utf8"),
  );
});

describe("mt", () => {
  test("status knows the place where the st driver has lost count, and leaves the tape there", async () => {
    const { mt, mtx, write } = library();
    await mtx("load 1");
    for (let file = 0; file < 2; file++) await write();
    const places = [
      [0, 0, "BOT "],
      [0, 1, ""],
      [0, 2, ""],
      [0, 3, ""],
      [1, 0, "EOF "],
      [1, 1, ""],
      [1, 2, ""],
      [1, 3, ""],
      [2, 0, "EOF EOD "],
    ];
    for (const [block, [file, inFile, bits]] of places.entries()) {
      await mt(`seek ${block}`);
      const lines = (await mt("status")).stdout.split("\n");
      expect([lines[1], lines[5], (await mt("tell")).stdout]).toEqual([
        `File number=${file}, block number=${inFile}, partition=0.`,
        ` ${bits}ONLINE IM_REP_EN`,
        `At block ${block}.\n`,
      ]);
    }
  });

  test.for(["noLocate", "locateFileOffByOne", "descriptorSense", "cutSense", "senseWithoutAsc", "wrongResidual"])(
    "status leaves the tape where it was on a drive with %s",
    async (quirk) => {
      const { mt, mtx, write } = library({ drives: [{ type: "tape", quirks: [quirk] }] });
      await mtx("load 1");
      for (let file = 0; file < 2; file++) await write();
      for (const words of ["asf 1", "fsr 2"]) await mt(words);
      expect((await mt("status")).stdout).toMatch(/File number=(1|-1), block number=2,/);
      expect((await mt("tell")).stdout).toBe("At block 6.\n");
    },
  );

  test("status does not guess the block when the drive fails to space", async () => {
    const { addresses, state, mt, mtx, write } = library();
    await mtx("load 1");
    await write();
    const sense = { key: 3, asc: 0x11, ascq: 0 };
    rigAt(addresses.mt, { state }).device("library.drive0").inject({ match: "SPACE", sense });
    expect((await mt("status")).stdout).toContain("File number=1, block number=-1,");
    expect((await mt("tell")).stdout).toBe("At block 4.\n");
  });

  test("partitions, and GNU's eom", async () => {
    const { mt, mtx, write } = library();
    await mtx("load 2");
    for (const words of ["mkpartition 10", "setpartition 1"]) expect((await mt(words)).code).toBe(0);
    await write();
    await mt("setpartition 1");
    expect((await mt("status")).stdout).toContain("File number=1, block number=0, partition=1.");
    await mt("partseek 2 1");
    expect((await mt("status")).stdout).toContain("File number=0, block number=2, partition=1.");
    await mt("eom");
    expect((await mt("tell")).stdout).toBe("At block 4.\n");
  });

  test.for([
    ["stsetoptions bogus", 1, "Illegal property name 'bogus'.\n"],
    ["load 10002", 2, "nothing was done"],
    ["fsf $N", 3, "mt: illegal count unit.\n"],
    ["rewind", 1, "#drive0: No medium found\n"],
  ])("%s on an empty drive ends with %i", async ([words, code, text]) => {
    expect(await library().mt(words)).toEqual(failed(code, text));
  });

  test.for(["stsetoptions scsi2logical two-fms", "stoptions can-bsr", "defcompression 0", "sttimeout 900"])(
    "%s succeeds as mt-st's does, with a note",
    async (words) => {
      expect(await cli(["mt", "-f", "sim:tape", ...words.split(" ")])).toMatchObject({
        code: 0,
        stderr: expect.stringContaining("nothing was done"),
      });
    },
  );

  test("densities needs no device", async () => {
    const { code, stdout } = await ours("mt", ["-f", join(scratch(), "none"), "densities"]);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^Some SCSI tape density codes:\n[^]* 0x5e {3}LTO-8\n/)]);
  });

  test.for([
    ["status", {}, "/dev/tape"],
    ["status", { TAPE: "a" }, "a"],
    ["-t b status", { TAPE: "a" }, "b"],
    ["--file=b status", { TAPE: "a" }, "b"],
    ["--file b status", {}, "b"],
  ])("%s with %o is for %s", ([words, env, address]) => {
    expect(parseArguments(words.split(" "), env)).toEqual({ address, word: "status", args: [] });
  });
});

describe("mtx", () => {
  test("CHANGER comes before TAPE", async () => {
    const type = async (env) => (await ours("mtx", ["inquiry"], {}, env)).stdout.split("\n")[0];
    expect(await type({ CHANGER: "sim:library", TAPE: "sim:tape" })).toBe("Product Type: Medium Changer");
    expect(await type({ TAPE: "sim:tape" })).toBe("Product Type: Tape Drive");
  });

  test("a chain acts on what the changer holds by then", async () => {
    expect((await library().mtx("load 2 unload")).stdout).toBe(
      "Loading media from Storage Element 2 into drive 0...done\nUnloading drive 0 into Storage Element 2...done\n",
    );
  });

  test.for([
    ["eject", "Eject (0x1B) failed\nmtx:eject failed\n"],
    ["position 9", "Invalid destination\n"],
    ["next 5", "illegal <drive-number> argument '5' to 'next' command\n"],
  ])("%s fails, where the real one ends with 0", async ([words, text]) => {
    expect(await library().mtx(words)).toEqual(failed(1, text));
  });

  test("eject unloads a drive", async () => {
    const { addresses, run, mt, mtx } = library();
    await mtx("load 1");
    expect(await run("mtx", ["-f", addresses.mt, "eject"])).toEqual({ code: 0, stdout: "", stderr: "" });
    expect((await mt("status")).stdout).toContain(" DR_OPEN ");
  });

  test("eepos and the invert words are bits of the CDB", async () => {
    const record = join(scratch(), "trace");
    await ours("mtx", "-f sim:library eepos 2 invert exchange 1 2".split(" "), { record, state: scratch() });
    // These are the bytes that mtx 1.3.12 sends.
    expect(readFileSync(record, "utf8").replaceAll(" ", "")).toMatch(/"cdb":"a60000011000100110000280"/i);
  });
});

test("an absent node is not simulated unasked", async () => {
  const none = join(scratch(), "nst0");
  expect(await ours("mt", ["-f", none, "status"], { state: scratch() })).toEqual(
    failed(1, `${none}: No such file or directory\n`),
  );
  expect(await ours("mtx", ["-f", none, "status"])).toEqual(
    failed(1, `cannot open SCSI device '${none}' - No such file or directory\n`),
  );
});

describe("the command", () => {
  const withState = (SCSI_BRIDGE_STATE) => ({ env: { ...process.env, SCSI_BRIDGE_STATE } });

  test("gives the tool every word after its name, and takes those before it", async () => {
    const none = join(scratch(), "nst0");
    const [version, json, fallback] = await Promise.all([
      cli("--wait 5 mt --version"),
      cli("--json mtx -f sim:library status"),
      cli(["--fallback", "sim:tape", "mt", "-f", none, "tell"]),
    ]);
    expect(version).toMatchObject({ code: 0, stdout: "mt-st v. 1.7\ndefault tape device: /dev/tape\n" });
    expect([json.code, JSON.parse(json.stdout).error.message]).toEqual([2, expect.stringContaining("--json")]);
    expect(fallback).toMatchObject({ code: 0, stdout: "At block 0.\n", stderr: expect.stringContaining("stands in") });
  });

  test("keeps simulated devices in SCSI_BRIDGE_STATE, unless it is empty or --state is given", async () => {
    const [kept, other] = [scratch(), scratch()];
    expect(await cli("mtx -f sim:library load 1", withState(kept))).toMatchObject({ code: 0, stderr: "" });
    const [same, flagged, empty] = await Promise.all([
      cli("changer sim:library status --mtx", withState(kept)),
      cli(["--state", other, "mtx", "-f", "sim:library", "status"], withState(kept)),
      cli("mtx -f sim:library load 1", withState("")),
    ]);
    expect(same.stdout).toContain("Data Transfer Element 0:Full");
    expect(flagged.stdout).toContain("Data Transfer Element 0:Empty");
    expect([empty.code, empty.stderr]).toEqual([0, expect.stringMatching(/^[^\n]*not kept[^\n]*\n$/)]);
  });

  test("treats hardware alike with SCSI_BRIDGE_STATE: the guard refuses, and nothing is kept", async () => {
    const [[address], state] = [await served("sim:tape"), scratch()];
    const mt = (...words) => cli([...words.slice(1), "mt", "-f", address, words[0]], withState(state));
    expect(await mt("weof")).toMatchObject(failed(2, "pass --destructive"));
    expect(await mt("weof", "--destructive")).toMatchObject({ code: 0, stderr: "" });
    expect((await cli(["ioctl", address, "0.0"], withState(state))).code).toBe(0);
    expect(readdirSync(state)).toEqual([]);
  });
});

test("the library does not read SCSI_BRIDGE_STATE", async () => {
  const state = join(scratch(), "state");
  vi.stubEnv("SCSI_BRIDGE_STATE", state);
  onTestFinished(() => void vi.unstubAllEnvs());
  const tape = await open("sim:tape", { kind: "tape" });
  await tape.writeFilemarks();
  await tape.close();
  expect(existsSync(state)).toBe(false);
});
