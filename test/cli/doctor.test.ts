// What doctor says without devices. test/lab has it with them.
import { doctor } from "scsi-bridge";
import { expect, test } from "vitest";
import { cli, served } from "../support/processes.js";

test.runIf(process.platform === "linux")(
  "a wrong path is a problem with a remedy, and the others are still examined",
  async () => {
    const { code, stdout } = await cli("doctor /dev/sg-absent /dev/null sim:tape");
    expect(code).toBe(1);
    expect(stdout).toMatch(/\/dev\/sg-absent\n +PROBLEM +node .*no such device.*\n +Run "scsi-bridge list"/);
    expect(stdout).toMatch(/\/dev\/null\n +PROBLEM +node .*does not belong to a SCSI device/);
    expect(stdout).toMatch(/warning +open +it is a simulator, which says nothing about hardware/);
  },
);

test("a remote device needs nothing of this host's kernel, and its secret is not shown", async () => {
  const [address] = await served("sim:disk");
  const withSecret = address.replace("//", "//me%hunter2hunter2@");
  const report = await doctor([address, withSecret.replace(/\d+$/, "9")]);
  expect(report).toMatchObject({
    ok: false,
    findings: [{ check: "system", status: "ok" }],
    devices: [{ kind: "disk", findings: [{ status: "ok" }] }, { findings: [{ status: "problem" }] }],
  });
  expect(JSON.stringify(report)).not.toContain("hunter2");
});

test.for([["/dev/sg0"], [[""]], [[], { timeout: 1 }]])("doctor(%j, %j) is refused", async (args) => {
  await expect(doctor(...args)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});
