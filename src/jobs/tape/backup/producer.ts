// A child process as a backup's source.
import { ChildProcess } from "node:child_process";
import { basename } from "node:path";
import type { Readable } from "node:stream";
import { invalidArgument, messageOf, ScsiError } from "../../../base/errors.js";
import { printable } from "../../../base/text.js";

const KEPT_STDERR_LENGTH = 500;

export const isChildProcess = (source: unknown): source is ChildProcess => source instanceof ChildProcess;

function whyOutputIsUnusable({ readableEncoding, readableDidRead }: Readable): string | undefined {
  if (readableEncoding)
    return "is decoded as text, which changes binary data; start it with spawn, not exec or execFile";
  if (readableDidRead) return "has already been read or discarded in part; pass a function that starts it";
  return undefined;
}

export class Producer {
  readonly stdout: Readable;
  /** Resolves with how the process failed, if it did. */
  readonly #ended: Promise<string | undefined>;
  /** The end of what it wrote to a stderr that its caller does not read. */
  #stderr = "";

  constructor(private readonly child: ChildProcess) {
    if (!child.stdout) throw invalidArgument("the child process's stdout has to be a pipe");
    this.stdout = child.stdout;
    const problem = whyOutputIsUnusable(child.stdout);
    if (problem) {
      this.stop();
      throw invalidArgument(`the child process's output ${problem}`);
    }
    // A child blocks once it has filled a pipe that nobody reads.
    if (child.stderr?.readableFlowing === null)
      child.stderr.on("data", (chunk) => (this.#stderr = `${this.#stderr}${String(chunk)}`.slice(-KEPT_STDERR_LENGTH)));
    this.#ended = new Promise((resolve) => {
      const onExit = () => resolve(failureOf(child));
      child.on("error", ({ message }) => {
        if (child.pid === undefined) resolve(`could not be started (${message})`);
      });
      if (child.exitCode === null && child.signalCode === null) child.once("exit", onExit);
      else onExit();
    });
  }

  /** The end of its output proves nothing until it has exited with 0. No output at all means that it wrote elsewhere. */
  async requireSuccess(hasGivenData: boolean): Promise<void> {
    const failure = await this.#ended;
    const name = basename(this.child.spawnfile);
    const said = this.#stderr.trim() && `: ${printable(this.#stderr.trim())}`;
    if (failure !== undefined)
      throw new ScsiError("SOURCE_FAILED", `${name} ${failure}${said}`, { reason: "sourceFailed" });
    if (!hasGivenData)
      throw new ScsiError("SOURCE_FAILED", `${name} wrote nothing to its stdout`, { reason: "sourceEmpty" });
  }

  /** Its pipe is ours to report on, unlike a stream of the caller's. */
  reading<T>(chunk: Promise<T>): Promise<T> {
    return chunk.catch((cause: unknown) => {
      const why = `the output of ${basename(this.child.spawnfile)} was cut off: ${messageOf(cause)}`;
      throw new ScsiError("SOURCE_FAILED", why, { reason: "sourceFailed", cause });
    });
  }

  stop(): void {
    this.child.kill();
    // One that ignores the signal must not keep this process alive.
    this.child.unref();
  }
}

function failureOf({ exitCode, signalCode, pid }: ChildProcess): string | undefined {
  if (pid === undefined) return "could not be started";
  if (signalCode) return `was ended by ${signalCode}`;
  return exitCode === 0 ? undefined : `exited with status ${exitCode}`;
}
