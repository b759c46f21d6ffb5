import { styleText } from "node:util";
import { toFitoutError, type ErrorJson, type FitoutError } from "../../../core/util/errors.ts";
import { formatErrorLines, stripControlCharacters } from "../../../core/util/terminal-text.ts";
import { redact } from "../../../core/util/redact.ts";
import { applySourceMaps } from "../../../core/util/source-stack.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";
import type { InstallEvent } from "../../install/engine/types.ts";
import type { Paint, Streams, Style } from "../../../sdk/contract/cli.ts";

type DoneEvent = Extract<InstallEvent, { type: "done" }>;

export interface PrinterOptions {
  env: Environment;
  /** The working directory. File paths under `cwd` are printed as relative paths. */
  cwd?: string;
  json: boolean;
  verbose: boolean;
  /** Whether to print one event per line instead of a single document. Applies only if `json` is true. */
  events: boolean;
}

const BACKLOG_LIMIT = 8 * 2 ** 20;
export const OUTPUT_DROPPED = "Some output was dropped, because it was produced faster than it was read.";

/**
 * Returns true if the write buffer of `stream` exceeds `BACKLOG_LIMIT`. Callers then drop output to
 * bound memory use.
 */
export const isWriteBufferFull = (stream: NodeJS.WriteStream) => stream.writableLength > BACKLOG_LIMIT;

/** Writes `text` to `stream`. Does nothing if `stream` is closed, so that the install continues. */
export function writeText(stream: NodeJS.WriteStream, text: string): void {
  // Copy `text` to a Buffer: a queued string would retain the strings that `text` was sliced or concatenated from.
  if (stream.writable) stream.write(Buffer.from(text));
}

export function createPainter(stream: NodeJS.WriteStream, env: Environment): Paint {
  const useColor = env.FORCE_COLOR ? env.FORCE_COLOR !== "0" : stream.isTTY && env.TERM !== "dumb";
  if (!useColor || env.NO_COLOR) return (_style, text) => text;
  return (style, text) => text && styleText(style, text, { validateStream: false });
}

function formatStackTraces(error: unknown): string[] {
  if (!(error instanceof Error)) return [];
  return [
    redact(stripControlCharacters(applySourceMaps(error.stack ?? error.message))),
    ...formatStackTraces(error.cause),
  ];
}

/** Prints a command's result or error, and ensures that `--json` output ends with a document or `done` event. */
export class Printer {
  #printed = false;
  #dropping = false;
  #doneEvent: DoneEvent | undefined;
  #error: ErrorJson | undefined;
  readonly #streams: Streams;

  constructor(
    streams: Streams,
    readonly options: PrinterOptions,
  ) {
    this.#streams = streams;
  }

  print = (document: unknown, lines: () => string[]): void => {
    this.#printed = true;
    if (this.options.json) return this.#printJson(document, this.options.events ? 0 : 2);
    const text = lines().map((line) => `${stripControlCharacters(line)}\n`);
    writeText(this.#streams.stdout, text.join(""));
  };

  printEvent(event: InstallEvent): void {
    if (event.type === "done") {
      // Defer `event` until the command ends, so that exactly one `done` event is printed even after a retry.
      this.#doneEvent = { ...event, changed: event.changed || this.#doneEvent?.changed === true };
    } else if (this.options.json && this.options.events) {
      const isDroppable =
        event.type === "output" || event.type === "progress" || (event.type === "download" && !event.finished);
      const drop = isDroppable && isWriteBufferFull(this.#streams.stdout);
      if (!drop) this.#printJson(event);
      else if (!this.#dropping) this.#printJson({ type: "message", level: "warning", text: OUTPUT_DROPPED });
      this.#dropping ||= drop;
    }
  }

  /** Prints `thrown` as an error, and returns the exit status that corresponds to the error's `code`. */
  reportError(thrown: unknown): number {
    const error = toFitoutError(thrown);
    this.#error = error.toJSON();
    this.#printError(error, "red", "✖");
    if (error.code === "ECANCELLED") return 130;
    return error.code === "EUSAGE" || error.code === "EINVALID" ? 2 : 1;
  }

  /** Prints `error` as a warning. Use this method for a failure that does not affect the command's result. */
  reportWarning(error: FitoutError): void {
    this.#printError(error, "yellow", "!");
  }

  finishJsonOutput(status: number): void {
    if (!this.options.json) return;
    const outcome = { ok: status === 0, error: status === 0 ? undefined : this.#error };
    if (this.options.events)
      this.#printJson({ type: "done", changed: false, seconds: 0, ...this.#doneEvent, ...outcome });
    else if (!this.#printed) this.#printJson(outcome, 2);
  }

  #printError(error: FitoutError, style: Style, mark: string) {
    const paint = createPainter(this.#streams.stderr, this.options.env);
    const [headline, ...rest] = formatErrorLines(error.toJSON(), { cwd: this.options.cwd });
    const log = this.#doneEvent?.log ? [paint("dim", `  Log: ${stripControlCharacters(this.#doneEvent.log)}`)] : [];
    const stack = this.options.verbose ? formatStackTraces(error) : [];
    writeText(this.#streams.stderr, [paint(style, `${mark} ${headline}`), ...rest, ...log, ...stack, ""].join("\n"));
  }

  #printJson(value: unknown, indent = 0) {
    writeText(this.#streams.stdout, `${JSON.stringify(value ?? null, null, indent)}\n`);
  }
}
