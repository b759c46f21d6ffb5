import fs from "node:fs";
import path from "node:path";
import { listDirectory, lstat } from "../../../core/util/file-system.ts";
import { redact } from "../../../core/util/redact.ts";
import { inheritOwner, createPrivateDirectory } from "../../../core/storage/stored-files.ts";

const MAX_LOG_COUNT = 100;
const TRUNCATION_NOTICE_BYTES = 40;
const MAX_LINE_LENGTH = 64 * 1024;

/** Writes one session's log. If the log exceeds `limit` bytes, the middle is omitted. Write errors are ignored. */
export class LogWriter {
  #descriptor: number | undefined;
  #bytesWritten = 0;
  /**
   * The incomplete last line.
   * Output is buffered by line, because a URL that requires redaction may span two chunks.
   */
  #partialLine = "";
  /** A ring buffer for the output after the first `#limit / 2` bytes. The buffer avoids an allocation per write. */
  #ring: Buffer | undefined;
  #ringBytes = 0;
  readonly #limit: number;

  constructor(
    readonly path: string,
    limit: number,
    prepareDirectory: () => void,
  ) {
    this.#limit = limit;
    try {
      prepareDirectory();
      this.#descriptor = fs.openSync(path, "w", 0o600);
      inheritOwner(path);
    } catch {
      this.#descriptor = undefined;
    }
  }

  write(text: string): void {
    this.#partialLine += text;
    let end = this.#partialLine.lastIndexOf("\n") + 1;
    if (this.#partialLine.length - end > MAX_LINE_LENGTH) end = this.#partialLine.lastIndexOf(" ") + 1;
    if (this.#partialLine.length - end > MAX_LINE_LENGTH) end = this.#partialLine.length;
    if (end === 0) return;
    this.#storeText(this.#partialLine.slice(0, end));
    this.#partialLine = this.#partialLine.slice(end);
  }

  close(): void {
    if (this.#partialLine) this.#storeText(`${this.#partialLine}\n`);
    if (this.#ring) this.#appendTail(this.#ring);
    if (this.#descriptor !== undefined) fs.closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }

  #storeText(text: string): void {
    const redacted = redact(text);
    const size = Buffer.byteLength(redacted);
    if (!this.#ring && this.#bytesWritten + size <= this.#limit / 2) return this.#appendData(redacted);
    const ring = (this.#ring ??= Buffer.alloc(Math.max(1, this.#limit - this.#bytesWritten - TRUNCATION_NOTICE_BYTES)));
    const start = this.#ringBytes % ring.length;
    this.#ringBytes += size;
    if (start + size <= ring.length) return void ring.write(redacted, start);
    const bytes = Buffer.from(redacted);
    for (let bytesCopied = 0; bytesCopied < size;)
      bytesCopied += bytes.copy(ring, (start + bytesCopied) % ring.length, bytesCopied);
  }

  #appendTail(ring: Buffer): void {
    if (this.#ringBytes <= ring.length) return this.#appendData(ring.subarray(0, this.#ringBytes));
    const oldest = this.#ringBytes % ring.length;
    this.#appendData(`[${this.#ringBytes - ring.length} bytes left out]\n`);
    this.#appendData(Buffer.concat([ring.subarray(oldest), ring.subarray(0, oldest)]));
  }

  #appendData(data: string | Buffer): void {
    this.#bytesWritten += Buffer.byteLength(data);
    try {
      if (this.#descriptor !== undefined) fs.writeFileSync(this.#descriptor, data);
    } catch {
      // Ignore a full disk: the next step that writes a file reports the error.
    }
  }
}

/** Stores the latest log of each installation, keyed by installation id. */
export class Logs {
  readonly #directory: string;
  readonly #limit: number;

  constructor(directory: string, limit: number) {
    this.#directory = directory;
    this.#limit = limit;
  }

  /** Returns the installation `id` and the `path` of each log, newest first. */
  list(): { id: string; path: string }[] {
    const logs = listDirectory(this.#directory).map((name) => {
      const file = path.join(this.#directory, name);
      return { id: decodeURIComponent(path.parse(name).name), path: file, time: lstat(file)?.mtimeMs ?? 0 };
    });
    return logs.sort((a, b) => b.time - a.time);
  }

  open(id: string): LogWriter {
    return new LogWriter(path.join(this.#directory, `${encodeURIComponent(id)}.log`), this.#limit, () => {
      createPrivateDirectory(this.#directory);
      for (const oldLog of this.list().slice(MAX_LOG_COUNT - 1)) fs.rmSync(oldLog.path, { force: true });
    });
  }
}
