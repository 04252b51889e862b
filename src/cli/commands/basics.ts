import type { Command } from "commander";
import { readFile } from "node:fs/promises";
import { invalidArgument, requireInteger } from "../../base/errors.js";
import { humanBytes, table } from "../../base/text.js";
import { parseHexArgument } from "../../decode/rows.js";
import type { AnyDevice } from "../../devices/create.js";
import { classifyCdb } from "../../scsi/catalog.js";
import { cdbName } from "../../scsi/opcode-names.js";
import { outcomeOf, succeeded } from "../../scsi/outcomes.js";
import { deviceTypeName } from "../../scsi/spc/inquiry.js";
import { decodeSenseIfAny } from "../../scsi/spc/sense.js";
import { statusName } from "../../scsi/status.js";
import type { Context, Output } from "../context.js";
import { Exit } from "../exit-codes.js";
import { hexDump, outline } from "../format.js";
import { numberOption } from "../numbers.js";
import { checkReportFile, saveReport } from "../outputs/reports.js";
import { run } from "../run.js";

async function list(): Promise<Output> {
  const { listDevices } = await import("../../transport/linux/sysfs.js");
  const devices = await listDevices();
  const rows = devices.map((device) => [
    device.hctl,
    deviceTypeName(device.type),
    device.vendor,
    device.product,
    device.revision,
    device.serial ?? "-",
    [device.sg ?? [], device.nodes].flat().join(" "),
  ]);
  const text =
    rows.length > 0
      ? table([["ADDRESS", "TYPE", "VENDOR", "MODEL", "REV", "SERIAL", "NODES"], ...rows])
      : 'No SCSI devices. Try a simulated one: "scsi-bridge info sim:disk"';
  return { json: { devices }, text };
}

async function listRemote(portal: string, context: Context): Promise<Output> {
  const found = await (await import("../../discover.js")).discover(portal);
  for (const { reason } of found.refused) context.note(reason);
  const rows = found.devices.map(({ address, type, vendor, product, revision, serial }) => [
    address,
    deviceTypeName(type),
    vendor,
    product,
    revision,
    serial ?? "-",
  ]);
  const text =
    rows.length > 0
      ? table([["ADDRESS", "TYPE", "VENDOR", "MODEL", "REV", "SERIAL"], ...rows])
      : "No devices were shown to this initiator.";
  return {
    json: found,
    text,
    exitCode: rows.length === 0 && found.refused.length > 0 ? Exit.SystemRefused : Exit.Success,
  };
}

async function contents(device: AnyDevice, { work }: Context): Promise<object> {
  if (device.kind === "disk" || device.kind === "optical")
    return {
      capacity: await device.capacity(work),
      writeProtected: await device.isWriteProtected(work),
      ...(device.kind === "disk" && (await device.characteristics(work))),
    };
  if (device.kind === "tape") return { capacity: await device.capacity(work) };
  if (device.kind === "other") return {};
  const { drive, slot, mailSlot } = await device.layout(work);
  return { drives: drive.count, slots: slot.count, mailSlots: mailSlot.count };
}

async function info(context: Context, address: string): Promise<Output> {
  const device = await context.open(address);
  const { type, vendor, product, revision, removable } = await device.inquiry(context.work);
  const serial = await device.serialNumber(context.work);
  const { ready, state, sense } = await device.testUnitReady(context.work);
  const held: { capacity?: { bytes?: number; totalBytes?: number } } = ready ? await contents(device, context) : {};
  const identity = { vendor, product, revision, serial, removable };
  const bytes = held.capacity?.bytes ?? held.capacity?.totalBytes;
  const { backend, maxTransferBytes, kind } = device;
  return {
    json: { kind, type, ...identity, ready, state, sense, ...held, maxTransferBytes },
    text: outline({
      device: device.address,
      backend,
      type: deviceTypeName(type),
      ...identity,
      ready: ready || `no: ${sense?.text}`,
      size: bytes && humanBytes(bytes),
      ...held,
    }),
  };
}

interface RawOptions {
  in?: number;
  out?: string;
  save?: string;
}

async function raw(context: Context, address: string, words: string[], options: RawOptions): Promise<Output> {
  const cdb = parseHexArgument("a CDB", words.join(" "));
  if (options.in !== undefined && options.out !== undefined)
    throw invalidArgument(
      "--in receives data and --out sends a file, and a command does only one; --save keeps what --in receives",
    );
  if (options.save !== undefined && options.in === undefined)
    throw invalidArgument("--save keeps the data that --in receives, so it needs --in");
  if (options.save === "-" || options.out === "-")
    throw invalidArgument('--save and --out take a file\'s name, not "-"');
  if (options.save !== undefined) checkReportFile(options.save);
  const dataOut = options.out === undefined ? undefined : await readFile(options.out);
  const device = await context.open(address);
  const dataIn =
    options.in === undefined
      ? undefined
      : new Uint8Array(requireInteger("--in", options.in, 0, device.maxTransferBytes));
  const reply = await device.execute({ cdb, dataIn, dataOut, signal: context.work.signal });
  const { status, transferred } = reply;
  const sense = decodeSenseIfAny(reply.sense);
  const outcome = outcomeOf(
    { status, sense, hostStatus: reply.hostStatus },
    classifyCdb(device.kind, cdb),
    device.kind,
  );
  // After a failure the buffer holds leftovers, whatever the adapter counts.
  const data = succeeded(outcome) ? dataIn?.subarray(0, transferred) : undefined;
  const failure = data && options.save !== undefined ? saveReport(options.save, data) : undefined;
  const summary = outline({
    command: cdbName(cdb, device.kind),
    status: statusName(status),
    sense: sense?.text,
    information: sense?.information,
    transferred: succeeded(outcome) && (dataIn ?? dataOut) ? transferred : undefined,
  });
  return {
    json: { status, statusName: statusName(status), transferred, sense, senseData: reply.sense, data },
    text:
      data?.length && (options.save === undefined || failure !== undefined) ? `${summary}\n${hexDump(data)}` : summary,
    exitCode: outcome.verdict === "done" ? Exit.Success : sense ? Exit.Sense : Exit.BadStatus,
    failure,
  };
}

export function addBasicCommands(program: Command): void {
  program
    .command("list")
    .description("list this machine's SCSI devices, without sending them anything")
    .argument("[portal]", "iscsi://HOST, to list its devices instead")
    .action((portal: string | undefined, _: object, command: Command) =>
      run(command, (context) => (portal === undefined ? list() : listRemote(portal, context))),
    );

  program
    .command("info")
    .description("show a device's identity, readiness and capacity")
    .argument("<device>", "its address")
    .action((address: string, _: object, command: Command) => run(command, (context) => info(context, address)));

  program
    .command("raw")
    .description("send any CDB, once")
    .argument("<device>", "its address")
    .argument("<hex...>", "the CDB")
    .option("--in <bytes>", "receive up to this much data", numberOption("--in"))
    .option("--out <file>", "send this file as the command's data")
    .option("--save <file>", "write the data received to a file")
    .addHelpText("after", '\nExample:\n  scsi-bridge raw sim:disk "12 00 00 00 24 00" --in 36')
    .action((address: string, words: string[], options: RawOptions, command: Command) =>
      run(command, (context) => raw(context, address, words, options)),
    );
}
