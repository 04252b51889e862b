#!/usr/bin/env node
import { Command, CommanderError, Option } from "commander";
import { readFileSync } from "node:fs";
import { invalidArgument } from "../base/errors.js";
import { addBasicCommands } from "./commands/basics.js";
import { addChangerCommand } from "./commands/changer.js";
import { addCloneCommand } from "./commands/clone.js";
import { addDecodeCommand } from "./commands/decode.js";
import { addDiskCommand } from "./commands/disk.js";
import { addDoctorCommand } from "./commands/doctor.js";
import { addEnclosureCommand } from "./commands/enclosure.js";
import { addIoctlCommand } from "./commands/ioctl.js";
import { addLtfsCommand } from "./commands/ltfs.js";
import { addMediaCommand } from "./commands/media.js";
import { addQualifyCommand } from "./commands/qualify.js";
import { addReservationCommand } from "./commands/reservation.js";
import { addServeCommand } from "./commands/serve.js";
import { addTapeCommand } from "./commands/tape.js";
import { addToolCommands, splitAtTool } from "./commands/tools.js";
import { addValidateCommand } from "./commands/validate.js";
import { addWatchCommand } from "./commands/watch.js";
import { Exit, EXIT_HELP } from "./exit-codes.js";
import { durationOption, numberOption } from "./numbers.js";
import { readerHasLeft } from "./outputs/destination.js";
import { reportFailure } from "./run.js";

const ADDRESS_HELP = `Addresses:
  /dev/sg3, /dev/sda, /dev/nst0, /dev/sr0, /dev/sch0   hardware, reached through its sg node
  serial:XYZ                                           hardware, by serial number
  iscsi://[user%secret@]host[:port]/iqn/lun            hardware, over the network
  sim:disk, sim:tape, sim:cdrom, sim:worm, sim:mo      a simulated drive
  sim:library, sim:autoloader, sim:library#drive0      a simulated changer, and a drive in it
  sim:FILE.tap, sim:FILE.img, sim:FILE.iso             a simulated tape, disk or CD with an image's contents
  sim:FILE#NAME                                        a device of the rig in a JSON file
  replay:FILE                                          a recorded trace`;

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as {
  version: string;
};

const program = new Command("scsi-bridge")
  .description("Drive SCSI disks, tapes, optical drives and changers, real or simulated.")
  .version(version)
  .option("--json", "print one JSON document on stdout, errors included")
  .option("--destructive", "allow commands that can destroy data")
  .option("--exclusive", "fail if another program has the sg node open, and keep others out")
  .option("--share-tape", "move or write a tape even while another program has it open")
  .option("--fallback <address>", "a simulated device to use if the hardware or the addon is absent")
  .option(
    "--timeout <time>",
    "for each SCSI command, such as 30 (seconds) or 2h; running out resets the device",
    durationOption("--timeout"),
  )
  .option("--wait <time>", "how long to wait for a device that is becoming ready", durationOption("--wait"))
  .option(
    "--capacity <blocks>",
    "the size of the first disk named, if it reports none or a wrong one",
    numberOption("--capacity"),
  )
  .option("--sector-size <bytes>", "the size of its blocks, with --capacity", numberOption("--sector-size"))
  .option("--record <file>", "write every command and reply to a new trace")
  .option("--no-record-data", "leave the medium's contents out of the trace")
  .option("--strict-replay", "fail a replay that leaves out a recorded move, setting or write")
  .option(
    "--state <directory>",
    "keep simulated devices, their media and what the NetWare driver remembers between invocations; SCSI_BRIDGE_STATE is the default for simulated devices",
  )
  .addOption(
    new Option("--log-level <level>", "log to stderr; trace shows each CDB").choices([
      "silent",
      "error",
      "warn",
      "info",
      "debug",
      "trace",
    ]),
  )
  .addHelpText("after", `\n${ADDRESS_HELP}\n\n${EXIT_HELP}`)
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => undefined })
  .exitOverride();

for (const add of [
  addDoctorCommand,
  addBasicCommands,
  addIoctlCommand,
  addMediaCommand,
  addWatchCommand,
  addDiskCommand,
  addTapeCommand,
  addLtfsCommand,
  addChangerCommand,
  addEnclosureCommand,
  addReservationCommand,
  addDecodeCommand,
  addValidateCommand,
  addQualifyCommand,
  addCloneCommand,
  addServeCommand,
])
  add(program);

const [words, toolWords] = splitAtTool(program, process.argv.slice(2));
addToolCommands(program, toolWords);

// Looked for by hand, so that even a usage error comes out as JSON.
const wantsJson = words.find((word) => word === "--json" || word === "--") === "--json";

// A reader that has seen enough, such as head, is no reason for a stack trace.
process.stdout.on(
  "error",
  (error) => (process.exitCode ||= readerHasLeft(error) ? Exit.StdoutClosed : Exit.SystemRefused),
);
process.stderr.on("error", () => undefined);

program.parseAsync(words, { from: "user" }).catch((error: unknown) => {
  if (!(error instanceof CommanderError)) reportFailure(error, wantsJson);
  else if (error.exitCode !== 0)
    reportFailure(
      invalidArgument(error.code === "commander.help" ? "name a command" : error.message.replace(/^error: /, "")),
      wantsJson,
    );
});
