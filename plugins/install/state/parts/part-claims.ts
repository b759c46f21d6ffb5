import fs from "node:fs";
import { encodeText, decodeBytes } from "../../../../core/util/surrogate-escape.ts";
import { sha256 } from "../../../../core/util/digest.ts";
import { decodeReversibly } from "../../../../core/util/text.ts";
import { FitoutError, toFitoutError } from "../../../../core/util/errors.ts";
import { summarizeList } from "../../../../core/util/quantities.ts";
import { containsSecret } from "../../../../core/util/redact.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import { readEntry, isSameEntry } from "../disk/entries.ts";
import { isInside } from "../disk/paths.ts";
import type { Draft, FileEffect } from "../draft.ts";
import type { EditLock } from "../edit-lock.ts";
import { followLinks } from "../edit.ts";
import type { JournalledFiles } from "../files.ts";
import type { Journal } from "../journal/journal.ts";
import type { Staging } from "../journal/staging.ts";
import { removePartsFromOriginals } from "../migrations/parts-in-originals.ts";
import { findUnmountedVolumes } from "../receipts/unmounted-volumes.ts";
import type { Ledger } from "../receipts/ledger.ts";
import type { Receipt } from "../receipts/receipt.ts";
import type { Removal } from "../receipts/release.ts";
import type { Entry } from "../../../../sdk/contract/state.ts";
import type { PartBackups } from "./backups.ts";
import { transferParts } from "./transfer.ts";
import { getLayersAbove, listLayers, planEdit, readFileText, type Layer, type PartRequest } from "./stack.ts";
import { computeDigest, getAddressKey, getFileChanges, isGroupPart, readParts, revertFileChanges } from "./text.ts";
import { revertParts, withFileName } from "./text.ts";
import type { FileFormat, FormatLoader, Part, PartClaim, StoredText } from "../../../../sdk/contract/parts.ts";

export interface PartTools {
  ledger: Ledger;
  journal: Journal;
  staging: Staging;
  backups: PartBackups;
  loadFormat: FormatLoader;
  lockFile: EditLock;
  createFiles(draft: Draft | undefined): JournalledFiles;
  warn: Warn;
}

/** An update of a file. `text` is the new text, or `undefined` to remove the file. `claims` lists the changed parts. */
export interface TextUpdate {
  text: string | undefined;
  claims: readonly Pick<PartClaim, "manager" | "parts">[];
  isPrivate?: boolean;
}

/** Creates and releases claims on parts of files. */
export class PartClaims {
  readonly tools: PartTools;
  /** Whether a claim may have inline text that the next commit must save. */
  #isDirty = false;
  /** The `original` values to omit from warnings, because they equal the new value or the previous run wrote them. */
  readonly #unreportedOriginals = new WeakSet<StoredText>();

  constructor(tools: PartTools) {
    this.tools = tools;
  }

  /** Applies `request` and records the resulting claim in `draft`. Resolves to whether the file changed. */
  editParts(request: PartRequest, draft: Draft | undefined, signal?: AbortSignal): Promise<boolean> {
    const { manager, format } = request;
    const editFile = () => {
      const { path, apply: applyEdit, claimedParts } = planEdit(this.tools.ledger, request, draft);
      const claim: PartClaim = { path, manager, parts: [] };
      const isChanged = this.updateFile(path, draft, (oldText) => {
        const { text, parts, settings } = applyEdit(oldText ?? "");
        const secret = settings.some(({ content }) => containsSecret(content)) || undefined;
        Object.assign(claim, { parts, secret }, getFileChanges(oldText, text));
        return { text, claims: [claim] };
      });
      const previousParts = new Map(
        claimedParts.flatMap((part) =>
          part.owner === "previous" ? [[getAddressKey(format, part.address), part]] : [],
        ),
      );
      // Recompute each digest from the written file, because encoding the text may have changed some characters.
      const values = claim.parts.filter((part) => !isGroupPart(part));
      for (const [part, content] of readParts(format, readFileText(path) ?? "", values)) {
        if (content !== undefined) part.digest = computeDigest(format, content);
        const { address, original, digest } = part;
        if (!original || !("text" in original)) continue;
        const isPreviousValue = previousParts.get(getAddressKey(format, address))?.hasContent(original.text);
        if (isPreviousValue || computeDigest(format, original.text) === digest) this.#unreportedOriginals.add(original);
      }
      draft?.addRecords("parts", [claim]);
      return isChanged;
    };
    return this.tools.lockFile(followLinks(request.file), editFile, signal);
  }

  /**
   * Passes the decoded text of `path` to `update`, writes the result, and returns whether the file changed.
   * The caller must hold the edit lock for `path`.
   */
  updateFile(path: string, draft: Draft | undefined, update: (text: string | undefined) => TextUpdate): boolean {
    const { journal, staging, createFiles } = this.tools;
    const file = followLinks(path);
    const oldEntry = readEntry(file);
    if (oldEntry && oldEntry.type !== "file")
      throw new FitoutError("ETARGET", `cannot edit ${file}: it is not a regular file`);
    this.markClaimsDirty();
    const options = { isPrivate: false };
    const transformStoredText = (stored: string | undefined) => {
      const oldBytes = encodeText(stored ?? "");
      const { text: oldText, encode } = decodeReversibly(oldBytes);
      const { text, claims, isPrivate = false } = update(stored === undefined ? undefined : oldText);
      options.isPrivate = isPrivate;
      if (text === undefined) return undefined;
      const newStored = decodeBytes(encode(text));
      if (newStored === stored) return stored;
      const parts = claims.map(({ manager, parts }) => ({ manager, addresses: parts.map(({ address }) => address) }));
      const copy = staging.allocateStatePath();
      fs.writeFileSync(copy, encodeText(newStored));
      journal.append({ op: "parts", path: file, read: sha256(oldBytes), written: copy, parts });
      return newStored;
    };
    const isChanged = createFiles(draft).editLockedFile(file, transformStoredText, options);
    if (isChanged) this.updateWholeClaim(file, oldEntry, readEntry(file), draft);
    return isChanged;
  }

  /**
   * Changes the `after` entry of the top whole-file claim on `path` from `from` to `to`, so that a part edit is not
   * reported as drift. If `nextEffect` is set, updates the claim that precedes `nextEffect` of `draft` instead.
   */
  updateWholeClaim(
    path: string,
    from: Entry | undefined,
    to: Entry | undefined,
    draft?: Draft,
    nextEffect?: FileEffect,
  ) {
    if (from?.type !== "file" || !to) return;
    const { ledger } = this.tools;
    const effects = draft?.notes.files.filter((effect) => effect.path === path) ?? [];
    const effect = effects.slice(0, nextEffect && effects.indexOf(nextEffect)).at(-1);
    const topClaim = ledger.index.claims.getStack(path).at(-1);
    if (effect && !effect.released) {
      if (isSameEntry(effect.after, from)) draft?.updateRecord(effect, { after: to });
    } else if (topClaim && isSameEntry(topClaim.item.after, from)) ledger.updateItem(topClaim, { after: to });
  }

  /**
   * Removes the part claims of `receipt` from their stacks. If a release fails, the claim remains in `receipt` and the
   * error is added to `removal.failures`. With `isFinal`, the claim's `original` values are moved to `kept/` instead.
   */
  async releaseClaims(
    id: string,
    receipt: Receipt,
    removal: Removal,
    isFinal: boolean,
    isSelected = (_: PartClaim) => true,
  ): Promise<void> {
    const { ledger, loadFormat, lockFile, backups, warn } = this.tools;
    for (const claim of receipt.parts?.filter(isSelected).toReversed() ?? []) {
      const format = await loadFormat(claim.manager);
      try {
        if (claim.suspended) for (const { content } of claim.parts) backups.discardText(content);
        else if (findUnmountedVolumes(receipt).some((mountPoint) => isInside(claim.path, mountPoint)))
          throw new Error(`the volume that contains ${claim.path} is not mounted`);
        else if (!format) throw new Error(`the manager ${claim.manager} is not loaded (load it with --plugin)`);
        else await lockFile(followLinks(claim.path), () => this.#releaseClaim(id, receipt, claim, format, removal));
      } catch (error) {
        const { code, message } = toFitoutError(error);
        const failure = `the edit of ${claim.path} could not be undone: ${message}`;
        // If a directory or a symlink loop has replaced the file, the parts no longer exist and a retry cannot succeed.
        if (!isFinal && code !== "ETARGET" && code !== "ELOOP") {
          removal.failures.push(failure);
          continue;
        }
        warn(failure);
        this.backUpOriginals(claim.path, claim.parts);
        for (const { original } of claim.parts) backups.discardText(original);
      }
      ledger.updateItem({ id, receipt, item: receipt }, { parts: receipt.parts?.filter((other) => other !== claim) });
    }
  }

  /** Backs up the unrestorable `original` values of `parts` and emits a warning. Returns the backup path. */
  backUpOriginals(path: string, parts: readonly Part[]): string | undefined {
    const { backups, warn } = this.tools;
    const values = backups.listOriginals(parts);
    if (values.length === 0) return undefined;
    const backup = backups.backUpValues(path, values);
    warn(
      `The original value of ${summarizeList(values.map(([label]) => label))} in ${path} is not restored, and is at ${backup}`,
    );
    return backup;
  }

  markClaimsDirty(): void {
    this.#isDirty = true;
  }

  /** Moves the inline texts of all claims to `originals/`. Must be called before each commit. */
  saveOriginals(): void {
    const { ledger, backups, warn } = this.tools;
    for (const layer of this.#isDirty ? listLayers(ledger) : []) {
      const { path, parts } = layer.claim;
      const replaced = parts.filter(
        ({ original, wasEmpty }) =>
          original && "text" in original && !wasEmpty && !this.#unreportedOriginals.has(original),
      );
      const directory = backups.saveInlineTexts(layer);
      if (replaced.length === 0) continue;
      const labels = summarizeList(replaced.map(({ label }) => label));
      warn(`Replaced ${labels} in ${path}. An uninstall restores the original, which is in ${directory}`);
    }
    this.#isDirty = false;
  }

  #releaseClaim(id: string, receipt: Receipt, claim: PartClaim, format: FileFormat, removal: Removal): void {
    const { ledger, backups, warn } = this.tools;
    const { path } = claim;
    const layers = getLayersAbove(ledger, receipt, claim);
    const sameFormat = layers.filter((layer) => layer.claim.manager === claim.manager);
    const reportKeptPart = (part: Part, reason: string) =>
      removal.kept.push({ subject: `${part.label} in ${path}`, reason });
    removePartsFromOriginals(this.tools, claim, receipt.time, format);
    const savepoint = ledger.createSavepoint();
    let reportResult = () => {};
    const revertClaim = (oldText: string | undefined): TextUpdate => {
      const transfer = transferParts(format, backups, oldText ?? "", claim, sameFormat);
      const { text, edited, unrestored } = revertParts(format, transfer.text, transfer.remaining, backups.read);
      for (const { original } of transfer.remaining) backups.discardText(original);
      reportResult = () => {
        const backup = this.backUpOriginals(path, transfer.unrestored.concat(unrestored));
        for (const part of edited.keys())
          reportKeptPart(part, `you edited it${part.original ? `; the original is at ${backup}` : ""}`);
        for (const { part, layer } of transfer.shared)
          if (layer.id !== id) reportKeptPart(part, `${ledger.formatInstallationName(layer.id!)} needs it`);
        if (transfer.edited.length === 0) return;
        const labels = summarizeList(transfer.edited.map(([label]) => label));
        warn(
          `Your edit of ${labels} in ${path} was replaced, and is at ${backups.backUpValues(path, transfer.edited)}`,
        );
      };
      if (layers[0]) inheritFileChanges(claim, layers[0]);
      const newText = oldText === undefined ? undefined : layers[0] ? text : revertFileChanges(text, claim);
      return { text: newText, claims: [claim] };
    };
    try {
      this.updateFile(path, undefined, (text) => withFileName(path, () => revertClaim(text)));
    } catch (error) {
      ledger.rollBack(savepoint);
      throw error;
    }
    reportResult();
  }
}

function inheritFileChanges({ created, openLine }: PartClaim, next: Layer): void {
  if (created || openLine) next.updateClaim({ created: next.claim.created ?? created, openLine });
}
