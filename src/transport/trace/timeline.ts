import type { StepLine } from "./format.js";

/** How far the replay of a bench has come. An answer that was recorded at a later moment is not due yet. */
export class Timeline {
  moment = 0;
  readonly #unreached: StepLine[];

  constructor(steps: readonly StepLine[]) {
    this.#unreached = [...steps];
  }

  get unreached(): string[] {
    return this.#unreached.map(({ step }) => step);
  }

  passed(moment = 0): void {
    this.moment = Math.max(this.moment, moment);
  }

  /** The first recorded step of this text that has not been taken. */
  find(text: string): StepLine | undefined {
    return this.#unreached.find(({ step }) => step === text);
  }

  take(text: string): StepLine | undefined {
    const step = this.find(text);
    if (step) this.#unreached.splice(this.#unreached.indexOf(step), 1);
    this.passed(step?.moment);
    return step;
  }

  /** Whether the program has yet to take a step that came before this moment. */
  hasStepBefore(moment: number): boolean {
    return this.#unreached.some((step) => step.moment > this.moment && step.moment <= moment);
  }
}
