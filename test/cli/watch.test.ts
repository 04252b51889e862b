import { open } from "scsi-bridge";
import { rigAt } from "scsi-bridge/simulator";
import { expect, onTestFinished, test } from "vitest";
import { cli, scratch, startCli } from "../support/processes.js";

function startWatch(args) {
  const watch = startCli(["watch", ...args, "--interval", "10ms"]);
  onTestFinished(() => watch.child.kill("SIGKILL"));
  const noted = (text) =>
    new Promise((resolve) => watch.child.stderr.on("data", (chunk) => String(chunk).includes(text) && resolve()));
  return { ...watch, noted };
}

test("prints a line for each event of each device, and Ctrl-C ends it well", async () => {
  const state = scratch();
  const watch = startWatch(["sim:library", "sim:library#drive0", "--state", state, "--json"]);
  await watch.noted("watching");
  await cli(["changer", "sim:library", "load", 1, "--state", state]);
  await Promise.all([watch.printed(/mediumInserted/), watch.printed(/inventoryChanged/)]);
  watch.child.kill("SIGINT");
  const { code, stdout } = await watch.done;
  expect([
    code,
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ]).toEqual([
    0,
    expect.toSatisfy(
      (events) =>
        events
          .map(({ device, type }) => `${device} ${type}`)
          .sort()
          .join() === "sim:library inventoryChanged,sim:library#drive0 mediumInserted",
    ),
  ]);
});

test("leaves alone a tape that another process is writing, and ends when the drive has gone", async () => {
  const state = scratch();
  const tape = await open("sim:tape", { state });
  onTestFinished(() => rigAt("sim:tape", { state }).close());
  await tape.write(Buffer.from("a1"));
  const watch = startWatch(["sim:tape", "--state", state]);
  await watch.noted("is not polled, because another scsi-bridge process is using the drive");
  await tape.close();
  rigAt("sim:tape", { state }).device().unplug();
  expect(await watch.done).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\S+Z {2}sim:tape {2}gone\n$/) });
});

test("a swap that it has heard still keeps a later Format from the new medium", async () => {
  const state = scratch();
  const ioctl = async (name) => (await cli(["ioctl", "sim:mo", name, "--state", state])).stdout;
  await ioctl("mount");
  const watch = startWatch(["sim:mo", "--state", state]);
  await watch.noted("watching");
  const rig = rigAt("sim:mo", { state });
  onTestFinished(() => rig.close());
  rig.drive().remove();
  rig.drive().insert();
  await watch.printed(/mediumChanged|mediumInserted/);
  watch.child.kill("SIGINT");
  await watch.done;
  expect(await ioctl("format")).toContain("0703h");
});
