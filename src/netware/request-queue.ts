import { abortError } from "../base/abort.js";
import { invalidArgument, messageOf } from "../base/errors.js";
import { CompletionCode, isCompletionCode } from "./codes.js";
import { asError, completionFor, errorFor, type Completion } from "./failures.js";
import type { CallSignal, Diagnosis } from "./structures.js";

/** Requests between their issuer and a driver: queued, then acquired, then returned, each exactly once. */
export class RequestQueue<Request extends Diagnosis & CallSignal & { completionCode: number }> {
  readonly #queued = new Set<Request>();
  readonly #resolvers = new Map<Request, (request: Request) => void>();

  /** `misused` is told of what a driver does wrong. If it returns true, that is not thrown as well. */
  constructor(
    private readonly calls: { get: string; put: string },
    private readonly misused: (error: unknown) => boolean,
  ) {}

  /** Queues the request and calls `poll`, once. If `poll` fails, the request is completed for it. `aborted` gives the code for a withdrawal. */
  issue(
    request: Request,
    poll: () => unknown,
    aborted: (error: unknown) => Completion = completionFor,
  ): Promise<Request> {
    const { signal } = request;
    const fail = (error: unknown) => {
      this.misused(new Error(`the driver threw: ${messageOf(error)}`));
      if (this.#resolvers.has(request)) this.#complete(Object.assign(request, this.#failure(error)));
    };
    const withdraw = () => {
      if (this.#queued.has(request)) this.#complete(Object.assign(request, aborted(abortError(signal, "the request"))));
    };
    return new Promise((resolve) => {
      this.#queued.add(request);
      this.#resolvers.set(request, (completed) => {
        signal?.removeEventListener("abort", withdraw);
        resolve(completed);
      });
      if (signal?.aborted) return withdraw();
      signal?.addEventListener("abort", withdraw);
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
    if (this.#queued.has(request) || !this.#resolvers.has(request)) {
      const what = this.#queued.has(request)
        ? `${get} has not acquired`
        : "is already complete, or belongs to another handle";
      const error = invalidArgument(`${put} was given a request that ${what}`);
      if (this.misused(error)) return;
      throw error;
    }
    if (!isCompletionCode(request.completionCode)) {
      request.error = invalidArgument(
        `the driver completed with ${request.completionCode}, which is neither a named code nor from E000h to FEFFh`,
      );
      request.completionCode = CompletionCode.NonMediaError;
      this.misused(request.error);
    }
    this.#complete(request);
  }

  /** Completes the requests that no driver has acquired. */
  flush(completionCode: number): void {
    for (const request of this.#queued) this.#complete(Object.assign(request, { completionCode }));
  }

  #failure(error: unknown) {
    return { completionCode: CompletionCode.NonMediaError, error: asError(error) };
  }

  #complete(request: Request): void {
    const resolve = this.#resolvers.get(request);
    if (request.completionCode !== CompletionCode.NoError) request.error = errorFor(request);
    this.#queued.delete(request);
    this.#resolvers.delete(request);
    resolve?.(request);
  }
}
