import fs from "node:fs";
import { stripControlCharacters } from "../../../core/util/terminal-text.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";
import type { Terminal, TerminalInput } from "../../../sdk/contract/proc.ts";
import { writeText } from "./printer.ts";
import type { Streams } from "../../../sdk/contract/cli.ts";

const CTRL_C = "\x03";

/**
 * Returns true if this process is a background job, which receives SIGTTIN when reading from the terminal.
 * Always returns false on platforms other than Linux.
 */
function isInBackground(): boolean {
  try {
    const stat = fs.readFileSync("/proc/self/stat", "latin1");
    const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return foregroundGroup !== "-1" && foregroundGroup !== group;
  } catch {
    return false;
  }
}

export function isInteractive(streams: Streams, env: Environment): boolean {
  if (env.CI && !["0", "false"].includes(env.CI)) return false;
  return streams.stderr.isTTY === true && streams.stdin.isTTY === true && !isInBackground();
}

/** Reads from stdin and writes prompts to stderr. Ctrl-C always cancels the session, not just the child process. */
export class BasicTerminal implements Terminal {
  /** The stack of attached readers. Input is sent to the last element. */
  #readers: TerminalInput[] = [];
  readonly #streams: Streams;
  readonly #run: { signal: AbortSignal; interrupt(): void };

  constructor(streams: Streams, run: { signal: AbortSignal; interrupt(): void }) {
    this.#streams = streams;
    this.#run = run;
  }

  get isAttached(): boolean {
    return this.#readers.length > 0;
  }

  size() {
    return { columns: this.#streams.stderr.columns || 80, rows: this.#streams.stderr.rows || 24 };
  }

  attach(input: TerminalInput): () => void {
    if (this.#readers.push(input) === 1) this.#setInputEnabled(true);
    return () => {
      if (!this.#readers.includes(input)) return;
      this.#readers = this.#readers.filter((reader) => reader !== input);
      if (!this.isAttached) this.#setInputEnabled(false);
    };
  }

  async ask({ prompt, secret }: { prompt: string; secret: boolean }, signal = this.#run.signal): Promise<string> {
    const { createLineEditor } = await import("./line-editor.ts");
    const writeToStderr = (text: string) => writeText(this.#streams.stderr, text);
    let submit: (line: string) => void;
    const answer = new Promise<string>((resolve) => (submit = resolve));
    const detach = this.attach({
      write: createLineEditor(secret ? () => {} : writeToStderr, (line) => submit(line)),
      resize() {},
    });
    writeToStderr(stripControlCharacters(prompt).replace(/ ?$/, " "));
    return raceWithSignal(answer, signal).finally(() => {
      detach();
      writeToStderr("\n");
    });
  }

  #setInputEnabled(enabled: boolean) {
    const { stdin, stdout, stderr } = this.#streams;
    stdin.setRawMode(enabled);
    stdin.setEncoding("utf8")[enabled ? "on" : "off"]("data", this.#handleKeyInput);
    // Listen on `stdout` and `stderr`, because each stream tracks its own size and front ends write to both streams.
    for (const stream of [stdout, stderr]) stream[enabled ? "on" : "off"]("resize", this.#handleResize);
    if (enabled) stdin.resume();
    else stdin.pause();
  }

  #handleKeyInput = (keys: string) => {
    if (keys.includes(CTRL_C)) this.#run.interrupt();
    else this.#readers.at(-1)?.write(keys);
  };

  #handleResize = () => {
    const { columns, rows } = this.size();
    for (const reader of this.#readers) reader.resize(columns, rows);
  };
}
