// The real mt-st and mtx give the transcripts that test/cli/mt-mtx.test.ts expects of ours on the simulator.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createRig } from "scsi-bridge/simulator";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { output, scratch, start } from "../support/processes.js";
import { LIBRARY, MT_SESSION, MTX_SESSION, ours, transcript } from "../support/tool-sessions.js";
import { attachRig } from "./support.js";

let addresses;

beforeAll(async () => {
  const library = {
    ...LIBRARY,
    serial: "tools",
    drives: ["tools0", "tools1"].map((serial) => ({ type: "tape", serial })),
  };
  const { at, detach } = await attachRig(createRig({ devices: { library } }), "tools", ["tools", "tools0", "tools1"]);
  addresses = { mtx: at.tools.sg, mt: at.tools0.node };
  return detach;
});

/** Runs the real tools from one shell, because each fork of this process is slow in the guest. */
function realTools() {
  const directory = scratch();
  const shell = start("sh", [], { cwd: directory, input: null });
  onTestFinished(() => void shell.child.stdin.end());
  shell.child.stdout.setMaxListeners(0);
  let count = 0;
  return async (tool, words) => {
    shell.child.stdin.write(
      `${tool === "mt" ? "mt-st" : tool} ${words.join(" ")} >out 2>err; echo "step ${++count} $?"\n`,
    );
    const ended = new RegExp(`step ${count} (\\d+)\\n`);
    const [, code] = ended.exec(await shell.printed(ended));
    const [stdout, stderr] = ["out", "err"].map((name) => readFileSync(join(directory, name), "utf8"));
    return { code, stdout, stderr };
  };
}

const write = () => output("dd", ["if=/dev/zero", `of=${addresses.mt}`, "bs=10k", "count=3"]);

test("mtx, and ours on the same node", async () => {
  const expected = await transcript(MTX_SESSION, { addresses, run: realTools() });
  await expect(expected).toMatchFileSnapshot("../fixtures/tools/mtx.txt");
  expect(await transcript(MTX_SESSION, { addresses, run: ours })).toBe(expected);
});

/** The st of Linux 6.1 does not know that a tape which it has loaded is at its beginning. Later ones do, and so do we. */
const asLaterKernels = (text) =>
  text.replace(/(?<=mt load: 0\nmt status: 0\n)( {2}out .*\n)+/, (status) =>
    status.replaceAll("number=-1", "number=0").replace("(1010000)", "(41010000)").replace('" ONLINE', '" BOT ONLINE'),
  );

test("mt-st", async () => {
  const found = await transcript(MT_SESSION, { addresses, run: realTools(), write });
  await expect(asLaterKernels(found)).toMatchFileSnapshot("../fixtures/tools/mt.txt");
});

test("our mt on the kernel's node is guarded, and its status leaves the tape alone", async () => {
  const mt = (words, options) => ours("mt", ["-f", addresses.mt, ...words.split(" ")], options);
  const tell = () => output("mt-st", ["-f", addresses.mt, "tell"]);
  await output("mtx", ["-f", addresses.mtx, "load", 1]);
  onTestFinished(() => output("mtx", ["-f", addresses.mtx, "unload"]));
  expect(await mt("status")).toEqual({
    code: 0,
    stderr: "",
    stdout: await output("mt-st", ["-f", addresses.mt, "status"]),
  });
  for (let file = 0; file < 2; file++) await write();
  for (const words of ["asf 1", "fsr 2"]) expect(await mt(words)).toEqual({ code: 0, stdout: "", stderr: "" });
  expect((await mt("status")).stdout).toContain("File number=1, block number=-1, partition=0.\n");
  expect(await mt("weof")).toMatchObject({ code: 2, stderr: expect.stringContaining("--destructive") });
  expect((await mt("stsetoptions scsi2logical")).code).toBe(0);
  expect(await tell()).toBe("At block 6.\n");
  expect((await mt("weof", { destructive: true })).code).toBe(0);
  expect(await tell()).toBe("At block 7.\n");
});
