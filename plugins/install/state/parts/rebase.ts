// Part claims are stacked above whole-file claims. When a file is replaced or restored, the parts are removed from
// the old content and applied to the new content, so the backup of a whole file never contains parts.
import fs from "node:fs";
import { dirname } from "node:path";
import { sha256 } from "../../../../core/util/digest.ts";
import { decodeReversibly } from "../../../../core/util/text.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { summarizeList } from "../../../../core/util/quantities.ts";
import { isRoot } from "../../../../core/util/user.ts";
import { disk, lstat } from "../disk/calls.ts";
import { getMode, readEntry, isSameEntry } from "../disk/entries.ts";
import { isInside } from "../disk/paths.ts";
import type { Draft, FileEffect } from "../draft.ts";
import { followLinks } from "../edit.ts";
import { removePartsFromOriginals } from "../migrations/parts-in-originals.ts";
import type { Claim, Receipt } from "../receipts/receipt.ts";
import { canRestoreInto } from "../receipts/path-status.ts";
import type { PartClaims } from "./part-claims.ts";
import { indexStacks, type Layer } from "./stack.ts";
import { applySettings, computeDigest, getFileChanges, isGroupPart, revertFileChanges, revertParts } from "./text.ts";
import type { RevertResult, TextReader } from "./text.ts";
import type { FileFormat, FormatLoader, Part, PartClaim, PartSetting } from "../../../../sdk/contract/parts.ts";

type FormattedLayer = Layer & { format: FileFormat };

/** Returns `layers` with a `format` property added to each layer. Layers whose manager is not loaded are omitted. */
export async function loadFormats(layers: readonly Layer[], loadFormat: FormatLoader): Promise<FormattedLayer[]> {
  const loaded: FormattedLayer[] = [];
  for (const layer of layers) {
    const format = await loadFormat(layer.claim.manager);
    if (format) loaded.push({ ...layer, format });
  }
  return loaded;
}

/** Returns `bytes` without the parts of `layers`, or `undefined` if a layer's `format` cannot parse `bytes`. */
export function stripLayers(bytes: Buffer, layers: readonly FormattedLayer[], readText: TextReader) {
  const decoded = decodeReversibly(bytes);
  const results = new Map<FormattedLayer, RevertResult>();
  let text: string | undefined = decoded.text;
  try {
    for (const layer of layers.filter(({ claim }) => !claim.suspended).reverse()) {
      const result = revertParts(layer.format, text ?? "", layer.claim.parts, readText, true);
      results.set(layer, result);
      text = revertFileChanges(result.text, layer.claim);
    }
  } catch (error) {
    if (error instanceof FitoutError) return undefined;
    throw error;
  }
  return { text, bytes: text === undefined ? undefined : decoded.encode(text), results };
}

/** Returns the part settings that a suspended claim stores in `parts`. */
export const listSuspendedSettings = ({ parts }: PartClaim, readText: TextReader) =>
  parts.flatMap((part): PartSetting | [] =>
    part.content ? { ...part, content: readText(part.content)!, isGroup: isGroupPart(part) } : [],
  );

const listValueLabels = (parts: readonly Part[]) => parts.flatMap((part) => (isGroupPart(part) ? [] : part.label));

export class PartRebaser {
  readonly #seenEffects = new WeakSet<FileEffect>();
  readonly #claims: PartClaims;

  constructor(claims: PartClaims) {
    this.#claims = claims;
  }

  /**
   * Reapplies the existing parts to each file that `draft` has replaced since the last call.
   * If `isInPlace` is true, a program edited the files in place, so the files may still contain the parts.
   */
  async rebaseReplacedFiles(draft: Draft, isInPlace = false): Promise<void> {
    const { ledger, loadFormat, lockFile } = this.#claims.tools;
    const { files } = draft.notes;
    const newEffects = files.slice(files.findLastIndex((effect) => this.#seenEffects.has(effect)) + 1);
    if (newEffects.length > 0) this.#seenEffects.add(newEffects.at(-1)!);
    const replacements = newEffects.filter(({ before }) => before && before.type !== "folder");
    if (replacements.length === 0) return;
    const stacks = indexStacks(ledger, draft);
    for (const effect of replacements) {
      const stack = stacks.get(effect.path);
      if (!stack) continue;
      stacks.delete(effect.path);
      const layers = await loadFormats(stack, loadFormat);
      await lockFile(effect.path, () => {
        const suspended = this.#stripBackup(effect, layers, draft);
        this.#resumeLayers(effect.path, layers, draft, isInPlace ? suspended : undefined);
      });
      const unloadedLayers = stack.filter(({ claim }) => !layers.some((layer) => layer.claim === claim));
      for (const { claim } of unloadedLayers)
        this.#warnSuspended(claim.path, claim.parts, `${claim.manager} is not loaded`);
    }
  }

  /** Strips the parts from the files of `receipt` at or below `rootPath`, calls `release`, and reapplies the parts. */
  async releaseFilesUnderParts(receipt: Receipt, release: () => void, rootPath = "/"): Promise<void> {
    const { ledger, loadFormat, lockFile } = this.#claims.tools;
    const stacks = new Map<string, FormattedLayer[]>();
    for (const [path, stack] of receipt.claims.length > 0 ? indexStacks(ledger) : []) {
      const topClaim = ledger.index.claims.getStack(path).at(-1);
      if (topClaim?.receipt !== receipt || !isInside(path, rootPath)) continue;
      const layers = await loadFormats(stack, loadFormat);
      if (await lockFile(path, () => this.#stripFile(topClaim.item, layers))) stacks.set(path, layers);
    }
    release();
    for (const [path, layers] of stacks) await lockFile(path, () => this.#resumeLayers(path, layers));
  }

  /**
   * Replaces the backup of `effect` with a copy that has no parts.
   * Returns a map from each layer to its former parts.
   */
  #stripBackup(effect: FileEffect, layers: readonly FormattedLayer[], draft: Draft): Map<Layer, Part[]> {
    const { path, source, before } = effect;
    const formerParts = new Map<Layer, Part[]>();
    const stats = source === undefined ? undefined : lstat(source);
    if (source === undefined || !stats?.isFile()) return formerParts;
    const oldBytes = disk.readFile(source);
    const stripped = stripLayers(oldBytes, layers, this.#claims.tools.backups.read);
    if (!stripped) return formerParts;
    for (const layer of stripped.results.keys()) formerParts.set(layer, layer.claim.parts);
    this.#suspendLayers(stripped.results);
    if (!stripped.bytes) draft.updateRecord(effect, { before: undefined, source: undefined, staysAbsent: true });
    else if (!stripped.bytes.equals(oldBytes)) {
      const copy = this.#claims.tools.staging.allocateStatePath();
      fs.writeFileSync(copy, stripped.bytes, { flush: true });
      if (isRoot()) disk.chown(copy, stats.uid, stats.gid);
      disk.chmod(copy, getMode(stats));
      this.#claims.updateWholeClaim(path, before, readEntry(copy), draft, effect);
      draft.updateRecord(effect, { before: readEntry(copy), source: copy });
    }
    return formerParts;
  }

  /** Removes the parts of `layers` from `path`. If the user edited the file, changes nothing and returns `false`. */
  #stripFile({ path, after }: Claim, layers: readonly FormattedLayer[]): boolean {
    const entry = readEntry(path);
    if (entry?.type !== "file" || layers.every(({ claim }) => claim.suspended)) return true;
    const stripped = stripLayers(disk.readFile(path), layers, this.#claims.tools.backups.read);
    const expectedDigest = after?.type === "file" ? after.sha256 : undefined;
    if (!stripped) return false;
    if (!isSameEntry(entry, after) && (stripped.bytes && sha256(stripped.bytes)) !== expectedDigest) return false;
    this.#claims.updateFile(path, undefined, () => ({ text: stripped.text, claims: layers.map(({ claim }) => claim) }));
    this.#suspendLayers(stripped.results);
    return true;
  }

  #suspendLayers(results: ReadonlyMap<FormattedLayer, RevertResult>): void {
    for (const [{ claim, updateClaim, receipt, format }, { settings, unrestored }] of results) {
      // The file contains no value of `claim`, so `claim` retains its `original` values and is reported as missing.
      if (settings.every(({ isGroup }) => isGroup)) continue;
      if (receipt) removePartsFromOriginals(this.#claims.tools, claim, receipt.time, format);
      this.#claims.backUpOriginals(claim.path, unrestored);
      const contents = new Map(settings.map(({ address, content }) => [address, { text: content }]));
      for (const { original } of claim.parts) this.#claims.tools.backups.discardText(original);
      const parts = claim.parts.map(({ address, label, digest }) => ({
        address,
        label,
        digest,
        content: contents.get(address),
      }));
      updateClaim({ parts, suspended: true, created: undefined, openLine: undefined, migrated: undefined });
    }
    this.#claims.markClaimsDirty();
  }

  /**
   * Applies the suspended layers in `allLayers` to `path`.
   * `formerParts` provides the `original` values of the parts that the file still contains.
   */
  #resumeLayers(
    path: string,
    allLayers: readonly FormattedLayer[],
    draft?: Draft,
    formerParts?: Map<Layer, Part[]>,
  ): void {
    const layers = allLayers.filter(({ claim }) => claim.suspended);
    const stats = lstat(path);
    // If `draft` is set, a missing `path` was removed intentionally. After a release, the parts recreate the file.
    if ((stats ? !stats.isFile() : draft || !canRestoreInto(dirname(path), new Set())) || followLinks(path) !== path) {
      for (const { claim } of draft ? layers : []) this.#warnSuspended(path, claim.parts, "it is no longer a file");
      for (const layer of layers) this.#backUpEditedParts(layer);
      return;
    }
    if (layers.length === 0) return;
    this.#claims.updateFile(path, draft, (text) => {
      for (const layer of layers) {
        try {
          text = this.#applyLayer(layer, text, formerParts?.get(layer));
        } catch (error) {
          if (!(error instanceof FitoutError)) throw error;
          this.#warnSuspended(path, layer.claim.parts, error.message);
          this.#backUpEditedParts(layer);
        }
      }
      const claims = layers.map(({ claim }) => claim);
      return { text, claims, isPrivate: claims.some(({ secret }) => secret) };
    });
  }

  /** Backs up the user-edited parts of `claim` to `kept/`, because a suspended layer is discarded on release. */
  #backUpEditedParts({ claim, format }: FormattedLayer): void {
    const { backups, warn } = this.#claims.tools;
    const values = claim.parts.flatMap((part): [label: string, content: string][] => {
      const content = isGroupPart(part) ? undefined : backups.read(part.content);
      return content === undefined || computeDigest(format, content) === part.digest ? [] : [[part.label, content]];
    });
    if (values.length === 0) return;
    const labels = summarizeList(values.map(([label]) => label));
    warn(`Your edit of ${labels} in ${claim.path} was replaced, and is at ${backups.backUpValues(claim.path, values)}`);
  }

  #applyLayer({ claim, format, updateClaim }: FormattedLayer, oldText: string | undefined, formerParts?: Part[]) {
    const { backups } = this.#claims.tools;
    const settings = listSuspendedSettings(claim, backups.read);
    const baseText = formerParts && oldText ? revertParts(format, oldText, formerParts, backups.read).text : oldText;
    const applied = applySettings(format, baseText ?? "", settings);
    const appliedByAddress = new Map(applied.parts.map((part) => [part.address, part]));
    // Preserve each `digest`, so that a part that the user had edited or deleted is still reported.
    const parts = claim.parts.map(({ address, label, digest }): Part => {
      return { ...(appliedByAddress.get(address) ?? { address, label, preexisting: true }), digest };
    });
    for (const { content } of claim.parts) backups.discardText(content);
    updateClaim({ parts, suspended: undefined, ...getFileChanges(baseText, applied.text) });
    if (formerParts) return applySettings(format, oldText ?? "", settings).text;
    return settings.length > 0 ? applied.text : oldText;
  }

  #warnSuspended(path: string, parts: readonly Part[], reason: string): void {
    this.#claims.tools.warn(
      `${path} was replaced, and cannot keep ${summarizeList(listValueLabels(parts))}: ${reason}`,
    );
  }
}
