import { collapseCarriageReturns } from "../../../core/util/terminal-text.ts";
import type { InstallEvent } from "../../install/engine/types.ts";
import type { View } from "./protocol.ts";

const PROMPT_DELAY_MS = 500;
const IDLE_DELAY_MS = 5000;
/** Matches the typical last character of a prompt, to distinguish a prompt from an unterminated progress message. */
const PROMPT_END = /[?:>\])]\s*$/;
const MAX_LINE_LENGTH = 1000;

/** Detects from install events that the running step is idle or waiting for input. */
export class ActivityMonitor {
  #lastEventAt = Date.now();
  #unfinishedLine = "";
  readonly #terminal: { acceptsInput: boolean };

  constructor(terminal: { acceptsInput: boolean }) {
    this.#terminal = terminal;
  }

  resetIdleState(): void {
    this.#lastEventAt = Date.now();
    this.#unfinishedLine = "";
  }

  recordEvent(event: InstallEvent): void {
    // A "download" event belongs to the prefetch for a later task, and does not indicate that the running
    // script is active.
    if (event.type === "download" && this.#terminal.acceptsInput) return;
    this.#lastEventAt = Date.now();
    const text = event.type === "output" ? this.#unfinishedLine + event.text : "";
    this.#unfinishedLine = text.slice(text.lastIndexOf("\n") + 1).slice(-MAX_LINE_LENGTH);
  }

  get delay(): View["delay"] {
    const idleMs = Date.now() - this.#lastEventAt;
    const acceptsInput = this.#terminal.acceptsInput;
    if (acceptsInput && idleMs > PROMPT_DELAY_MS && PROMPT_END.test(collapseCarriageReturns(this.#unfinishedLine)))
      return { headline: "Waiting for input", text: "Type your answer in the terminal." };
    if (idleMs < IDLE_DELAY_MS) return undefined;
    const seconds = Math.floor(idleMs / 1000);
    return {
      text: acceptsInput ? `No output for ${seconds}s. It may be waiting for input.` : `No progress for ${seconds}s.`,
    };
  }
}
