import type { Command } from "commander";
import type { DoctorDevice, DoctorFinding, DoctorReport } from "../../doctor/report.js";
import { deviceTypeName } from "../../scsi/spc/inquiry.js";
import { Exit } from "../exit-codes.js";
import { run } from "../run.js";

const STATUS_WIDTH = 9;
const CHECK_WIDTH = 18;

function describeFinding({ status, check, text, remedy }: DoctorFinding): string {
  const label = status === "problem" ? "PROBLEM" : status;
  const line = `  ${label.padEnd(STATUS_WIDTH)}${check.padEnd(CHECK_WIDTH)}${text}`;
  return remedy === undefined ? line : `${line}\n  ${" ".repeat(STATUS_WIDTH + CHECK_WIDTH)}${remedy}`;
}

function heading({ address, identity }: DoctorDevice): string {
  if (!identity) return address;
  return `${address}: ${deviceTypeName(identity.type)}, ${identity.vendor} ${identity.product} ${identity.revision}`;
}

function describeReport({ findings, devices }: DoctorReport): string {
  const sections = [{ title: "This host", findings }, ...devices.map((each) => ({ ...each, title: heading(each) }))];
  const all = sections.flatMap((section) => section.findings);
  const counts = (["problem", "warning", "skipped"] as const).map((status) => {
    const count = all.filter((finding) => finding.status === status).length;
    return `${count} ${status}${count === 1 || status === "skipped" ? "" : "s"}`;
  });
  const texts = sections.map((section) => [section.title, ...section.findings.map(describeFinding)].join("\n"));
  return [...texts, counts.join(", ")].join("\n\n");
}

export function addDoctorCommand(program: Command): void {
  program
    .command("doctor")
    .description("say whether this host can drive these devices, or all that it has, and what to do if not")
    .argument("[devices...]", "addresses; without any, every SCSI device of this host")
    .action((devices: string[], _: object, command: Command) =>
      run(command, async (context) => {
        const { doctor } = await import("../../doctor/index.js");
        const report = await doctor(devices, { signal: context.work.signal });
        return { json: report, text: describeReport(report), exitCode: report.ok ? Exit.Success : Exit.Negative };
      }),
    );
}
