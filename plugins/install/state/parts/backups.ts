import fs from "node:fs";
import path from "node:path";
import { encodeText, toFsPath, decodeBytes } from "../../../../core/util/surrogate-escape.ts";
import { inheritOwner, createPrivateDirectory } from "../../../../core/storage/stored-files.ts";
import { isRoot } from "../../../../core/util/user.ts";
import { disk, lstat } from "../disk/calls.ts";
import { getMode, readEntry } from "../disk/entries.ts";
import { BackupDirectory } from "../disk/backup-directory.ts";
import type { Journal } from "../journal/journal.ts";
import type { RescueStore } from "../journal/rescue-store.ts";
import type { Layout } from "../layout.ts";
import type { OwnedItem, Ledger } from "../receipts/ledger.ts";
import type { Claim } from "../receipts/receipt.ts";
import type { Layer } from "./stack.ts";
import type { TextReader } from "./text.ts";
import type { Part, StoredText } from "../../../../sdk/contract/parts.ts";

export const createTextReader =
  (layout: Layout): TextReader =>
  (stored) =>
    !stored || "text" in stored ? stored?.text : decodeBytes(disk.readFile(path.join(layout.originals, stored.saved)));

function writePrivateFile(file: string, text: string): void {
  fs.writeFileSync(toFsPath(file), encodeText(text), { mode: 0o600, flush: true });
  inheritOwner(file);
}

/** Stores the content that parts replaced. Restorable content is in `originals/`, and other content is in `kept/`. */
export class PartBackups {
  readonly read: TextReader;
  #batchCount = 0;
  readonly #layout: Layout;
  readonly #journal: Journal;
  readonly #ledger: Ledger;
  readonly #kept: RescueStore;

  constructor(layout: Layout, journal: Journal, ledger: Ledger, kept: RescueStore) {
    this.read = createTextReader(layout);
    this.#layout = layout;
    this.#journal = journal;
    this.#ledger = ledger;
    this.#kept = kept;
  }

  /**
   * Moves each inline text of `claim` to a separate file in `originals/`.
   * Returns the directory of the files, or `undefined` if `claim` has no inline text.
   */
  saveInlineTexts({ claim, updateClaim }: Layer): string | undefined {
    const isInline = (stored: StoredText | undefined) => stored !== undefined && "text" in stored;
    if (!claim.parts.some(({ original, content }) => isInline(original) || isInline(content))) return undefined;
    const backupDirectory = this.#createBackupDirectory();
    const saveText = (stored: StoredText | undefined, name: string): StoredText | undefined => {
      if (!stored || "saved" in stored) return stored;
      const file = backupDirectory.allocatePath(`${claim.path}/${name}`);
      writePrivateFile(file, stored.text);
      return { saved: path.relative(this.#layout.originals, file) };
    };
    const parts = claim.parts.map((part, index) => {
      const name = `${index + 1}-${(part.label.match(/[\w.]+/g) ?? []).join("-").slice(0, 100)}`;
      return { ...part, original: saveText(part.original, name), content: saveText(part.content, `${name}.part`) };
    });
    updateClaim({ parts });
    return backupDirectory.root;
  }

  /** Returns the content of the backup file `saved`, or `undefined` if no such file exists. */
  readFileOriginal({ saved }: Claim): Buffer | undefined {
    const file = saved && path.join(this.#layout.originals, saved);
    return file && lstat(file)?.isFile() ? disk.readFile(file) : undefined;
  }

  /**
   * Replaces the content of the backup of `ownedClaim` with `bytes`.
   * If `bytes` is `undefined`, the backup is discarded, so that releasing the claim removes the file.
   */
  replaceFileOriginal(ownedClaim: OwnedItem<Claim>, bytes: Uint8Array | undefined): void {
    const { originals } = this.#layout;
    const stats = disk.lstat(path.join(originals, ownedClaim.item.saved!));
    this.#ledger.releaseOriginal(ownedClaim.item.saved!);
    if (!bytes) return this.#ledger.updateItem(ownedClaim, { before: undefined, saved: undefined });
    const file = this.#createBackupDirectory().allocatePath(ownedClaim.item.path);
    fs.writeFileSync(toFsPath(file), bytes, { mode: 0o600, flush: true });
    if (isRoot()) disk.chown(file, stats.uid, stats.gid);
    disk.chmod(file, getMode(stats));
    this.#ledger.updateItem(ownedClaim, { before: readEntry(file), saved: path.relative(originals, file) });
  }

  /** Deletes the file of `stored` once the transaction is committed. */
  discardText(stored: StoredText | undefined): void {
    if (stored && "saved" in stored) this.#ledger.releaseOriginal(stored.saved);
  }

  /** Writes the labelled `values` of `file` to one backup file in `kept/`, and returns the backup path. */
  backUpValues(file: string, values: readonly (readonly [label: string, content: string])[]): string {
    const backup = this.#kept.reservePath(file);
    writePrivateFile(backup, values.map(([label, content]) => `${label}:\n${content}\n`).join("\n"));
    return backup;
  }

  /** Returns the label and `original` value of each part in `parts`. Empty groups have no value and are omitted. */
  listOriginals(parts: readonly Part[]): [label: string, content: string][] {
    return parts.flatMap(({ label, original, wasEmpty }) => {
      const content = this.read(original);
      return content === undefined || wasEmpty ? [] : [[label, content]];
    });
  }

  /** Creates a directory below `originals/` that a rollback removes. */
  #createBackupDirectory(): BackupDirectory {
    const backupDirectory = new BackupDirectory(
      path.join(this.#layout.originals, `${this.#journal.id}-parts-${++this.#batchCount}`),
    );
    createPrivateDirectory(this.#layout.originals);
    this.#journal.append({ op: "change", path: backupDirectory.root });
    return backupDirectory;
  }
}
