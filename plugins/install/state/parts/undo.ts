// Undoes a part edit in a file that the user or another session has modified after the edit.
import fs from "node:fs";
import path from "node:path";
import { sha256 } from "../../../../core/util/digest.ts";
import { decodeReversibly } from "../../../../core/util/text.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { isRoot } from "../../../../core/util/user.ts";
import { disk, lstat } from "../disk/calls.ts";
import { getMode } from "../disk/entries.ts";
import type { Operation, PendingOperation } from "../journal/journal.ts";
import { truncateDigest } from "../journal/fingerprints.ts";
import type { FileUndo } from "../journal/undo-files.ts";
import type { UndoTools } from "../journal/undo.ts";
import { createEditLock } from "../edit-lock.ts";
import { getFileChanges, groupItemsByDepth, readParts, revertFileChanges, writeParts } from "./text.ts";
import type { FileFormat, PartAddress, PartEdit } from "../../../../sdk/contract/parts.ts";

type PartsOperation = Extract<Operation, { op: "parts" }>;
type WriteOperation = Extract<Operation, { op: "change" | "rewrite" }>;

interface PartWrite {
  edit: PartsOperation;
  write: WriteOperation;
}

/** Returns a map from each write in `operations` to that write and the preceding `parts` operation. */
export function findPartEdits(operations: readonly PendingOperation[]): Map<PendingOperation, PartWrite> {
  const writes = new Map<PendingOperation, PartWrite>();
  let edit: PartsOperation | undefined;
  for (const pending of operations) {
    const { operation } = pending;
    const isWrite = operation.op === "change" || operation.op === "rewrite";
    if (isWrite && edit?.path === operation.path) writes.set(pending, { edit, write: operation });
    if (operation.op !== "mkdir") edit = operation.op === "parts" ? operation : undefined;
  }
  return writes;
}

/**
 * Returns `text` with the parts at `addresses` reset to their values in `oldText`.
 * Returns `undefined` if one of those parts was changed after `newText` was written.
 */
function revertAddresses(format: FileFormat, addresses: PartAddress[], oldText: string, newText: string, text: string) {
  const items = addresses.map((address) => ({ address }));
  const [oldContents, newContents] = [readParts(format, oldText, items), readParts(format, newText, items)];
  const parseGroup = (content: string | undefined) => (content === undefined ? content : format.parseGroup?.(content));
  const normalizeContent = (content: string | undefined) => content && (format.normalize?.(content) ?? content);
  const deferred: PartEdit[] = [];
  for (const batch of groupItemsByDepth(items).reverse()) {
    const edits: PartEdit[] = [];
    for (const [item, actualContent] of readParts(format, text, batch)) {
      const [before, after] = [oldContents.get(item), newContents.get(item)];
      const edit = { address: item.address, content: before };
      const group = parseGroup(actualContent);
      if (before === after || actualContent === before) continue;
      // A group that existed before and after the edit differs only in its members.
      if (parseGroup(before) && parseGroup(after)) {
        if (group?.isEmpty && parseGroup(before)?.isEmpty) edits.push(edit);
      } else if (group && parseGroup(after)) {
        if (group.isEmpty) edits.push(edit);
        else if (before !== undefined) return undefined;
      } else if (actualContent === undefined && after === undefined) {
        deferred.push({ ...edit, content: parseGroup(before)?.emptyContent ?? before });
      } else if (normalizeContent(actualContent) === normalizeContent(after)) edits.push(edit);
      else return undefined;
    }
    text = writeParts(format, text, edits);
  }
  // Restore the removed parts, outermost first, and skip each part that a restored group already contains.
  for (const batch of groupItemsByDepth(deferred)) {
    const missing = [...readParts(format, text, batch)].flatMap(([edit, actualContent]) =>
      actualContent === undefined ? edit : [],
    );
    text = writeParts(format, text, missing);
  }
  return text;
}

/**
 * Undoes the operation `write` by reverting the parts listed in `edit`. If the parts conflict with later changes, the
 * entire file is restored and the current content is moved to `kept/`, as for any other write.
 */
export async function undoPartEdit({ edit, write }: PartWrite, files: FileUndo, tools: UndoTools) {
  const formats = await Promise.all(edit.parts.map(({ manager }) => tools.loadFormat(manager)));

  function buildMergedUndo(): WriteOperation | undefined {
    const stats = lstat(edit.path);
    const wasWritten = write.op === "rewrite" || !write.staged || !lstat(write.staged);
    if (!stats?.isFile() || !wasWritten || !lstat(edit.written) || (write.backup && !lstat(write.backup)?.isFile()))
      return;
    const oldBytes = write.backup ? disk.readFile(write.backup) : undefined;
    const [newBytes, bytes] = [disk.readFile(edit.written), disk.readFile(edit.path)];
    // `edit.written` is not flushed, so a power failure may have truncated that file.
    const writtenFingerprint = write.op === "rewrite" ? write.wrote : write.wrote?.[0]?.[1];
    if (truncateDigest(sha256(newBytes)) !== writtenFingerprint) return;
    // If the process is killed during a rewrite, the file contains a prefix of `newBytes`.
    const isTruncated = write.op === "rewrite" && newBytes.subarray(0, bytes.length).equals(bytes);
    if (bytes.equals(newBytes) || isTruncated || sha256(oldBytes ?? "") !== edit.read) return;

    const [oldText, newText, current] = [
      oldBytes && decodeReversibly(oldBytes).text,
      decodeReversibly(newBytes).text,
      decodeReversibly(bytes),
    ];
    let text: string | undefined = current.text;
    try {
      for (const [index, { addresses }] of [...edit.parts.entries()].reverse()) {
        const format = formats[index];
        text = format && revertAddresses(format, addresses, oldText ?? "", newText, text);
        if (text === undefined) return;
      }
    } catch (error) {
      if (error instanceof FitoutError) return;
      throw error;
    }
    text = revertFileChanges(text, getFileChanges(oldText, newText));
    if (text === undefined) return;

    // Use the directory of the backup, which is on the same mount as the file.
    const sibling = write.backup ?? (write.op === "change" ? write.spare : undefined) ?? edit.written;
    const backup = path.join(fs.mkdtempSync(`${sibling}.merge-`), "file");
    fs.writeFileSync(backup, current.encode(text), { flush: true });
    if (write.op === "change" && (isRoot() || stats.uid === process.geteuid?.()))
      disk.chown(backup, stats.uid, stats.gid);
    disk.chmod(backup, getMode(stats));
    const wrote = truncateDigest(sha256(bytes));
    return write.op === "rewrite" ? { ...write, backup, wrote } : { ...write, backup, wrote: [["", wrote]] };
  }

  let isLocked = false;
  const undoWrite = () => {
    isLocked = true;
    const operation = buildMergedUndo() ?? write;
    return operation.op === "change" ? files.undoChange(operation) : files.undoRewrite(operation);
  };
  // If the lock cannot be acquired, for example because the disk is full, run the undo without the lock.
  return createEditLock(tools)(edit.path, undoWrite).catch((error: unknown) => {
    if (isLocked) throw error;
    return undoWrite();
  });
}
