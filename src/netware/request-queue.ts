import { invalidArgument, messageOf } from "../scsi/errors.js";
import { CompletionCode, isCompletionCode } from "./codes.js";
import type { Diagnosis } from "./structures.js";

export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error(messageOf(thrown), { cause: thrown });

/** Requests between their issuer and a driver: queued, then acquired, then returned, each exactly once. */
export class RequestQueue<Request extends Diagnosis & { completionCode: number }> {
  readonly #queued = new Set<Request>();
  readonly #resolvers = new Map<Request, (request: Request) => void>();

  constructor(private readonly calls: { get: string; put: string }) {}

  /** Queues the request and calls `poll`, once. If `poll` fails, the request is completed for it. */
  issue(request: Request, poll: () => unknown): Promise<Request> {
    const fail = (error: unknown) => {
      if (this.#resolvers.has(request))
        this.#complete(Object.assign(request, { completionCode: CompletionCode.NonMediaError, error: asError(error) }));
    };
    return new Promise((resolve) => {
      this.#queued.add(request);
      this.#resolvers.set(request, resolve);
      try {
        const result = poll();
        if (result !== undefined) Promise.resolve(result).catch(fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  get(wanted: Request | 0): Request | undefined {
    const request = wanted || this.#queued.values().next().value;
    return request && this.#queued.delete(request) ? request : undefined;
  }

  put(request: Request): void {
    const { get, put } = this.calls;
    if (this.#queued.has(request)) throw invalidArgument(`${put} was given a request that ${get} has not acquired`);
    if (!this.#resolvers.has(request))
      throw invalidArgument(`${put} was given a request that is already complete, or belongs to another handle`);
    if (!isCompletionCode(request.completionCode)) {
      request.error = invalidArgument(
        `the driver completed with ${request.completionCode}, which is neither a named code nor from E000h to FEFFh`,
      );
      request.completionCode = CompletionCode.NonMediaError;
    }
    this.#complete(request);
  }

  /** Completes the requests that no driver has acquired. */
  flush(completionCode: number): void {
    for (const request of this.#queued) this.#complete(Object.assign(request, { completionCode }));
  }

  #complete(request: Request): void {
    const resolve = this.#resolvers.get(request);
    this.#queued.delete(request);
    this.#resolvers.delete(request);
    resolve?.(request);
  }
}
