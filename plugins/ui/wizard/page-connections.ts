import type { ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Message, View } from "./protocol.ts";

const MAX_OUTPUT_LENGTH = 256 * 1024;
const BACKLOG_LIMIT = 2 ** 20;
const BATCH_MS = 30;
/** The timeout of `close` for a page that is reloading or reading slowly, in milliseconds. */
const CLOSE_TIMEOUT_MS = 3000;

function sendMessage(page: ServerResponse, message: Message) {
  page.write(`data: ${JSON.stringify(message)}\n\n`);
}

/**
 * Manages the event streams of the open pages. A new or slow page receives one `replay` message instead of all the
 * messages that the page missed, which bounds memory use.
 */
export class PageConnections {
  /** Maps each page's event stream to whether the stream is up to date with all messages. */
  readonly #pages = new Map<ServerResponse, boolean>();
  #output = "";
  #unsentLength = 0;
  #sentView = "";
  #timer: NodeJS.Timeout | undefined;
  #onConnect: (() => void) | undefined;
  readonly #getView: () => View;

  constructor(getView: () => View) {
    this.#getView = getView;
  }

  get output(): string {
    return this.#output.slice(-MAX_OUTPUT_LENGTH);
  }

  addConnection(page: ServerResponse): void {
    this.#pages.set(page, false);
    page.on("close", () => this.#pages.delete(page)).on("drain", () => this.scheduleFlush());
    this.#flushMessages();
    this.#onConnect?.();
  }

  writeOutput(text: string): void {
    this.#output += text;
    this.#unsentLength += text.length;
    if (this.#output.length > 2 * MAX_OUTPUT_LENGTH) this.#output = this.output;
    this.scheduleFlush();
  }

  scheduleFlush(): void {
    this.#timer ??= setTimeout(() => this.#flushMessages(), BATCH_MS).unref();
  }

  /** Sends the final view, and resolves when all streams have closed or after `CLOSE_TIMEOUT_MS`. */
  async close({ waitForReload }: { waitForReload: boolean }): Promise<void> {
    const deadline = sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false });
    if (waitForReload && this.#pages.size === 0) {
      await Promise.race([deadline, new Promise<void>((resolve) => (this.#onConnect = resolve))]);
    }
    this.#flushMessages({ last: true });
    const ended = [...this.#pages.keys()].map((page) => new Promise((resolve) => page.end().on("close", resolve)));
    this.#pages.clear();
    await Promise.race([deadline, Promise.all(ended)]);
  }

  #flushMessages({ last = false } = {}) {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const view = this.#getView();
    const text = JSON.stringify(view);
    for (const [page, wasUpToDate] of this.#pages) {
      const isWritable = last || page.writableLength < BACKLOG_LIMIT;
      this.#pages.set(page, isWritable);
      if (!isWritable) continue;
      if (!wasUpToDate || this.#unsentLength > MAX_OUTPUT_LENGTH)
        sendMessage(page, { type: "replay", text: this.output });
      else if (this.#unsentLength > 0)
        sendMessage(page, { type: "output", text: this.#output.slice(-this.#unsentLength) });
      if (!wasUpToDate || text !== this.#sentView) sendMessage(page, { type: "view", view });
    }
    this.#unsentLength = 0;
    this.#sentView = text;
  }
}
