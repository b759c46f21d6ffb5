import { formatErrorLines, toSingleLine } from "../../../../core/util/terminal-text.ts";
import type { LogWriter, State } from "../../state/service.ts";
import type { InstallEvent } from "../types.ts";

/** The event types that open the log file. A session without changes emits none, so the previous log is preserved. */
const LOG_OPENING_EVENTS = new Set<InstallEvent["type"]>(["task-start", "script-start", "step-start", "undo"]);

/** Writes a session's events as plain text. */
export class SessionLog {
  #writer: LogWriter | undefined;
  readonly #bufferedEvents: InstallEvent[] = [];
  #atLineStart = true;
  readonly #logs: State["logs"];
  readonly #id: string | undefined;

  constructor(logs: State["logs"], id: string | undefined) {
    this.#logs = logs;
    this.#id = id;
  }

  get path(): string | undefined {
    return this.#writer?.path;
  }

  recordEvent(event: InstallEvent): void {
    if (this.#id === undefined) return;
    if (this.#writer) return this.#writeEvent(this.#writer, event);
    this.#bufferedEvents.push(event);
    if (!LOG_OPENING_EVENTS.has(event.type)) return;
    const writer = (this.#writer = this.#logs.open(this.#id));
    for (const bufferedEvent of this.#bufferedEvents.splice(0)) this.#writeEvent(writer, bufferedEvent);
  }

  close(): void {
    this.#writer?.close();
  }

  #writeEvent(writer: LogWriter, event: InstallEvent): void {
    const lines =
      event.type === "output"
        ? undefined
        : formatEvent(event).map((line) => (event.type === "message" ? line : toSingleLine(line)));
    if (lines?.length === 0) return;
    const text = event.type === "output" ? event.text : `${this.#atLineStart ? "" : "\n"}${lines?.join("\n")}\n`;
    writer.write(text);
    this.#atLineStart = text.endsWith("\n");
  }
}

function formatEvent(event: InstallEvent): string[] {
  switch (event.type) {
    case "start":
      return [`${event.name}${event.version === undefined ? "" : ` ${event.version}`}, ${new Date().toISOString()}`];
    case "script-start":
      return [`== ${event.script}-install script`];
    case "task-start":
      return [`== ${event.task} (${event.reason})`];
    case "step-start":
      return [`-- ${event.manager}: ${event.label}`];
    case "download":
      return event.finished && !event.failed ? [`downloaded ${event.url} (${event.bytes} bytes)`] : [];
    case "fallback":
      return [`falling back from ${event.from} to ${event.to}: ${event.reason}`];
    case "undo":
      return [
        `undid ${event.undone} changes (${event.scope})`,
        ...event.left.map((description) => `not undone: ${description}`),
      ];
    case "message":
      return [`${event.level}: ${event.text}`];
    case "task-end":
      return [`== ${event.task}: ${event.status}${event.reason ? ` (${event.reason})` : ""}`];
    case "done":
      return event.error ? ["== failed", ...formatErrorLines(event.error)] : [`done in ${event.seconds} s`];
    default:
      return [];
  }
}
