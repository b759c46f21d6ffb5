import type { StepEvent } from "./context.ts";

const MAX_OUTPUT_LENGTH = 2 ** 20;

/** Buffers the events of a hook until its step starts, so that output appears in step order. */
export class EventBuffer {
  #messages: StepEvent[] = [];
  #output = "";
  #lastProgress: StepEvent | undefined;
  #emit: ((event: StepEvent) => void) | undefined;

  addEvent(event: StepEvent): void {
    if (this.#emit) this.#emit(event);
    else if (event.type === "progress") this.#lastProgress = event;
    else if (event.type !== "output") this.#messages.push(event);
    else {
      this.#output += event.text;
      if (this.#output.length > 2 * MAX_OUTPUT_LENGTH) {
        this.#output = `[earlier output left out]\n${this.#output.slice(-MAX_OUTPUT_LENGTH)}`;
      }
    }
  }

  /** Passes the buffered events to `emit`, and forwards all subsequent events to `emit` without buffering. */
  flushEvents(emit: (event: StepEvent) => void): void {
    if (this.#emit) return;
    this.#emit = emit;
    for (const message of this.#messages) emit(message);
    if (this.#output) emit({ type: "output", text: this.#output });
    if (this.#lastProgress) emit(this.#lastProgress);
  }
}
