import { z } from "zod";
import { BENCH_FORMAT, TRACE_FORMAT, TRACE_VERSION, type CommandLine, type OpenLine, type StepLine } from "./format.js";
import type { LineFile, LineLocation } from "./line-file.js";

interface RecordedCommand extends Omit<CommandLine, "bulk"> {
  readonly line: number;
  /** Reads the data from the file. It takes the place of `bulk`, and of a long `data`. */
  readonly loadData?: () => Uint8Array;
}

export interface RecordedDevice extends OpenLine {
  readonly revision: number;
  readonly commands: RecordedCommand[];
}

/** A longer `data` is left in the file, as all bulk data is. */
const MAX_KEPT_HEX_DIGITS = 1024;

const NOT_A_TRACE = "this is not a scsi-bridge trace";

const count = z.int().min(0);
const byte = count.max(0xff);
const hex = z.string().refine((text) => text.length % 2 === 0 && !/[^\da-f]/i.test(text), "not hex");

// Unknown fields are passed over: they are there for a person to read.
const openLine = z.object({
  open: count,
  address: z.string(),
  backend: z.string(),
  identity: z.object({ type: byte, vendor: z.string(), product: z.string(), revision: z.string() }).optional(),
  maxTransferBytes: count.min(1).optional(),
  maxRecordBytes: count.min(1).optional(),
  bus: z.string().optional(),
  sasAddress: z.string().optional(),
  name: z.string().optional().catch(undefined),
  claims: z.boolean().optional(),
});

const failure = z.object({ code: z.string().regex(/^[A-Z_]+$/), message: z.string(), errno: z.string().optional() });

const stepLine = z.object({
  step: z.string(),
  moment: count,
  barcode: z.string().optional(),
  error: failure.optional(),
});

const commandLine = z
  .object({
    name: z.string().optional().catch(undefined),
    effect: z.enum(["none", "setting", "motion", "destructive"]),
    in: count,
    out: count,
    data: hex,
    overlaps: count,
    sense: hex,
    status: byte,
    transferred: count,
    hostStatus: count,
    driverStatus: count,
    bulk: z.string().refine((text) => !/[^\w+/=]/.test(text), "not base64"),
    sha256: hex,
    error: failure,
    moment: count,
    at: z.number().min(0),
    poll: z.boolean(),
  })
  .partial()
  .extend({ device: count, cdb: hex })
  .refine(({ status, error }) => (status === undefined) !== (error === undefined), "a command has a status or an error")
  .refine(
    (line) =>
      Math.max(line.transferred ?? 0, (line.data?.length ?? 0) / 2, Buffer.byteLength(line.bulk ?? "", "base64")) <=
      (line.in ?? line.out ?? 0),
    "more data than the buffer holds",
  );

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function check<T>(schema: z.ZodType<T>, value: unknown, file: LineFile, line: number): T {
  const { data, error } = schema.safeParse(value);
  return (
    data ?? file.refuse(line, error?.issues.map(({ path, message }) => [...path, message].join(": ")).join("; ") ?? "")
  );
}

/** Returns the trace's revision. */
function parseHeader(value: unknown, file: LineFile, line: number): number {
  const { format, version } = z.object({ format: z.string(), version: z.int() }).safeParse(value).data ?? {};
  if (format !== TRACE_FORMAT && format !== BENCH_FORMAT) file.refuse(line, NOT_A_TRACE);
  if (version !== TRACE_VERSION)
    file.refuse(
      line,
      `this trace has version ${version}, and this release reads ${TRACE_VERSION}; upgrade scsi-bridge`,
    );
  return check(z.object({ revision: count.min(1).optional() }), value, file, line).revision ?? 1;
}

/** This is a function of its own so that the closure cannot keep the line's text in memory. */
function dataLoader(file: LineFile, location: LineLocation, cdb: string, field: "data" | "bulk", length: number) {
  return (): Uint8Array => {
    const again = parseJson(file.textAt(location)) as Partial<Record<string, unknown>> | null | undefined;
    const text = again?.[field];
    if (again?.cdb !== cdb || typeof text !== "string" || text.length !== length)
      file.refuse(location.number, "the trace was changed while it was being replayed");
    return Buffer.from(text, field === "data" ? "hex" : "base64");
  };
}

function parseCommand(value: unknown, file: LineFile, location: LineLocation): RecordedCommand {
  const line = location.number;
  const { data, bulk, name, ...fields } = check(commandLine, value, file, line);
  // Any other command's name comes from its CDB, and would only take up memory.
  const command = fields.effect ? { ...fields, name } : fields;
  const [field, text] = data === undefined ? (["bulk", bulk] as const) : (["data", data] as const);
  // With the spread last, V8 lets these objects share one shape, which nearly halves their memory.
  if (text === undefined || (field === "data" && text.length <= MAX_KEPT_HEX_DIGITS)) return { line, data, ...command };
  return { line, loadData: dataLoader(file, location, command.cdb, field, text.length), ...command };
}

/** Checks everything up to the last whole line. `file` has to stay open for as long as `loadData` may be called. */
export function parseTrace(file: LineFile): { devices: RecordedDevice[]; steps: StepLine[] } {
  const steps: StepLine[] = [];
  const devices: RecordedDevice[] = [];
  let header: { line: number; revision: number } | undefined;
  for (const { location, text, isLast } of file.lines()) {
    if (text.trim() === "") continue;
    const line = location.number;
    const value = parseJson(text);
    if (!header) {
      header = { line, revision: parseHeader(value, file, line) };
      continue;
    }
    // A crash leaves a last line without its end.
    if (value === undefined && isLast) break;
    if (typeof value !== "object" || value === null) file.refuse(line, "this line is not a JSON object");
    if ("open" in value) {
      const opened = check(openLine, value, file, line);
      if (opened.open !== devices.length)
        file.refuse(line, `device ${devices.length} should be opened next, not ${opened.open}`);
      devices.push({ ...opened, revision: header.revision, commands: [] });
    } else if ("step" in value && !("cdb" in value)) {
      steps.push(check(stepLine, value, file, line));
    } else {
      const command = parseCommand(value, file, location);
      (devices[command.device] ?? file.refuse(line, `device ${command.device} has not been opened`)).commands.push(
        command,
      );
    }
  }
  if (!header) file.refuse(1, NOT_A_TRACE);
  return devices.length > 0 ? { devices, steps } : file.refuse(header.line, "the trace holds no device");
}
