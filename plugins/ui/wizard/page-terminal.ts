import { stripControlCharacters } from "../../../core/util/terminal-text.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Terminal, TerminalInput } from "../../../sdk/contract/proc.ts";
import type { Question } from "./protocol.ts";

/**
 * The server side of the page's terminal. The state is independent of connections, so prompts persist
 * across reloads.
 */
export class PageTerminal implements Terminal {
  #size = { columns: 80, rows: 24 };
  #readers: TerminalInput[] = [];
  #questions: (Question & { settle(answer: string): void })[] = [];
  #lastQuestionId = 0;
  readonly #signal: AbortSignal;
  readonly #onChange: () => void;

  constructor(signal: AbortSignal, onChange: () => void) {
    this.#signal = signal;
    this.#onChange = onChange;
  }

  get acceptsInput(): boolean {
    return this.#readers.length > 0;
  }

  get question(): Question | undefined {
    const [first] = this.#questions;
    return first && { id: first.id, prompt: first.prompt, secret: first.secret, choices: first.choices };
  }

  size() {
    return this.#size;
  }

  attach(input: TerminalInput): () => void {
    this.#readers.push(input);
    this.#onChange();
    return () => {
      this.#readers = this.#readers.filter((reader) => reader !== input);
      this.#onChange();
    };
  }

  async ask({ prompt, secret, choices }: Omit<Question, "id">, signal = this.#signal): Promise<string> {
    const id = ++this.#lastQuestionId;
    const answer = new Promise<string>((settle) => {
      this.#questions.push({ id, prompt: stripControlCharacters(prompt).trim(), secret, choices, settle });
    });
    this.#onChange();
    return raceWithSignal(answer, signal).finally(() => {
      this.#questions = this.#questions.filter((question) => question.id !== id);
      this.#onChange();
    });
  }

  submitAnswer(id: number, text: string): void {
    this.#questions.find((question) => question.id === id)?.settle(text);
  }

  writeInput(text: string): void {
    this.#readers.at(-1)?.write(text);
  }

  resize(columns: number, rows: number): void {
    this.#size = { columns, rows };
    for (const reader of this.#readers) reader.resize(columns, rows);
  }
}
