import fs from "node:fs";
import path from "node:path";
import { FORMAT, parseRecord } from "../../../../core/storage/records.ts";
import { inheritOwner, createPrivateDirectory, parseJson } from "../../../../core/storage/stored-files.ts";
import type { ProcessId } from "../../../../sdk/contract/proc.ts";
import type { PartAddress } from "../../../../sdk/contract/parts.ts";
import type { ReceiptDelta } from "../receipts/receipt.ts";
import type { UndoCommand } from "../../../../sdk/contract/state.ts";
import type { WrittenEntries } from "./fingerprints.ts";

/** A journal entry that is written before the operation is performed. It contains all data required for the undo. */
export type Operation =
  | {
      op: "change";
      path: string;
      /** The path of the backup of the previous content. */
      backup?: string;
      /** An unused path to which an undo can rename `path`. Set only if `path` did not exist before the change. */
      spare?: string;
      /** The path of the staged replacement. If `staged` still exists, the rename to `path` has not occurred. */
      staged?: string;
      /**
       * Set if `path` was not a mount point, so that a mount found at `path` during an undo does
       * not belong to the task. `staged` implies `movable`.
       */
      movable?: true;
      /** The entries that an undo may delete, in addition to the entries that have an identical copy in `backup`. */
      wrote?: WrittenEntries;
      /** If set, the tree at `path` is deleted or backed up as a whole. */
      unit?: { volatile: string[] };
    }
  /** The entries that an external program wrote at the `path` of an earlier `change`. */
  | { op: "wrote"; path: string; wrote: WrittenEntries }
  /** Records that the file at `path` is overwritten in place. */
  | { op: "rewrite"; path: string; backup: string; wrote: string }
  /**
   * Records that the next write to `path` edits only `parts`.
   * `read` is the digest of the old content, and `written` is the path of a copy of the new content.
   */
  | { op: "parts"; path: string; read: string; written: string; parts: { manager: string; addresses: PartAddress[] }[] }
  | { op: "mkdir"; path: string }
  | { op: "chmod"; path: string; mode: number }
  | { op: "command"; label: string; step: string; command: UndoCommand }
  /** Records that processes marked with the id `step` may be running. */
  | { op: "mark"; step: string }
  | ({ op: "process"; step: string; critical?: boolean } & ProcessId)
  /** Records that `step` has finished, so that a failure of its undo command is an error instead of a warning. */
  | { op: "finished"; step: string };

export type JournalLine =
  | Operation
  /** Records a directory for staged files and backups. The directory is removed when the session ends. */
  | { op: "work"; path: string }
  /** All operations before this line are committed. */
  | { op: "commit"; delta: ReceiptDelta }
  /** The commits before this line have been written to the receipt files. */
  | { op: "saved" };

/** Returns whether the operation `op` changes the workspace or the receipts, and therefore requires the lock. */
export const isEffect = ({ op }: JournalLine) => op !== "work" && op !== "mark" && op !== "process";

export interface JournalHeader {
  installation?: string;
  name?: string;
}

export interface PendingOperation {
  operation: Operation;
  offset: number;
}

const UNDONE_MARKER = "#";

/** The write-ahead log of one session, with one JSON line per operation. The file is created on the first append. */
export class Journal {
  readonly pending: PendingOperation[] = [];
  readonly unsaved: ReceiptDelta[] = [];
  readonly workDirectories: string[] = [];
  /** Whether the journal has been flushed to record the location of a backup. */
  hasFlushedBackups = false;
  #descriptor: number | undefined;
  #size = 0;
  readonly #beforeWrite: ((line: JournalLine) => void) | undefined;

  /**
   * `beforeWrite` is called before each append.
   * If it throws, the line is not written and the operation does not run.
   */
  constructor(
    public file: string,
    readonly head: JournalHeader,
    beforeWrite?: (line: JournalLine) => void,
  ) {
    this.#beforeWrite = beforeWrite;
  }

  /** The session id. */
  get id(): string {
    return path.parse(this.file).name.split("_")[0] ?? "";
  }

  /**
   * Parses the journal `file`, or returns `undefined` if `file` is corrupt.
   * An unterminated last line is ignored, because the operation on that line never started.
   * All data from the first NUL byte is also ignored, because unflushed lines are read as zeros after a power failure.
   */
  static read(file: string): Journal | undefined {
    const [first, ...lines] = (fs.readFileSync(file, "utf8").split("\0")[0] ?? "").split("\n").slice(0, -1);
    if (first === undefined) return new Journal(file, {});
    const head = parseRecord(first, file, { parse: (stored) => stored as JournalHeader });
    if (!head) return undefined;
    const journal = new Journal(file, head);
    journal.#size = Buffer.byteLength(first) + 1;
    for (const text of lines) {
      if (!text.startsWith(UNDONE_MARKER)) {
        const line = parseJson(text) as JournalLine | null | undefined;
        if (typeof line?.op !== "string") return undefined;
        journal.#applyLine(line, journal.#size);
      }
      journal.#size += Buffer.byteLength(text) + 1;
    }
    return journal;
  }

  /** Appends `line` to the journal and returns the byte offset of `line` in the file. */
  append(line: JournalLine): number {
    this.#beforeWrite?.(line);
    if (this.#size === 0) this.#writeLine({ format: FORMAT, ...this.head });
    const offset = this.#size;
    this.#writeLine(line);
    this.#applyLine(line, offset);
    return offset;
  }

  /** Cancels the operation at `offset`, which must not have started. */
  cancelOperation(offset: number): void {
    const index = this.pending.findLastIndex((pending) => pending.offset === offset);
    for (const pending of this.pending.splice(index, 1)) this.markOperationUndone(pending);
  }

  /** Marks the operation at `offset` as undone by overwriting one byte, which succeeds even on a full disk. */
  markOperationUndone({ offset }: PendingOperation): void {
    fs.writeSync(this.#getDescriptor(), UNDONE_MARKER, offset);
  }

  flush(): void {
    fs.fdatasyncSync(this.#getDescriptor());
    this.hasFlushedBackups = true;
  }

  /** Closes `file` and renames it with `extension`, which indicates why a later recovery must process the journal. */
  closeAndRenameFile(extension: ".unsaved" | ".stuck"): void {
    this.close();
    const file = this.file.replace(/\.\w+$/, extension);
    fs.renameSync(this.file, file);
    this.file = file;
  }

  remove(): void {
    this.close();
    if (fs.existsSync(this.file)) fs.unlinkSync(this.file);
  }

  #applyLine(line: JournalLine, offset: number): void {
    if (line.op === "work") this.workDirectories.push(line.path);
    else if (line.op === "saved") this.unsaved.length = 0;
    else if (line.op !== "commit") this.pending.push({ operation: line, offset });
    else {
      this.unsaved.push(line.delta);
      this.pending.length = 0;
    }
  }

  /** Writes `value` as a JSON line at offset `#size`, overwriting any partial line from a failed write. */
  #writeLine(value: object): void {
    const bytes = Buffer.from(`${JSON.stringify(value)}\n`);
    try {
      for (let bytesWritten = 0; bytesWritten < bytes.length;) {
        bytesWritten += fs.writeSync(
          this.#getDescriptor(),
          bytes,
          bytesWritten,
          bytes.length - bytesWritten,
          this.#size + bytesWritten,
        );
      }
    } catch (error) {
      throw Object.assign(error as Error, { path: this.file });
    }
    this.#size += bytes.length;
  }

  #getDescriptor(): number {
    if (this.#descriptor === undefined) {
      createPrivateDirectory(path.dirname(this.file));
      this.#descriptor = fs.openSync(this.file, fs.constants.O_WRONLY | fs.constants.O_CREAT, 0o600);
      inheritOwner(this.file);
    }
    return this.#descriptor;
  }

  close(): void {
    if (this.#descriptor !== undefined) fs.closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}
