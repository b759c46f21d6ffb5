// When a part is removed from the middle of a stack, the part that overwrote it inherits its `original` value.
import type { PartBackups } from "./backups.ts";
import type { Layer } from "./stack.ts";
import { applySettings, computeDigest, getAddressKey, getAncestorKeys, isGroupPart, revertParts } from "./text.ts";
import type { FileFormat, Part, PartAddress, PartClaim } from "../../../../sdk/contract/parts.ts";

interface Successor {
  layer: Layer;
  /** A mutable copy of the layer's part. */
  part: Part;
  order: number;
}

export interface PartTransferResult {
  /** The text of the file, including the group members that only `claim` had shadowed. */
  text: string;
  /** The parts that no later layer has overwritten, and that are to be reverted in the file. */
  remaining: Part[];
  /** The value parts that a later layer also sets, each paired with that layer. */
  shared: { part: Part; layer: Layer }[];
  /** The user's edits that a later layer has overwritten. */
  edited: [label: string, content: string][];
  unrestored: Part[];
}

/**
 * Transfers the `original` values of `claim` to `layers`, which are the later layers with the same `format`.
 * `text` is the current content of the file.
 */
export function transferParts(
  format: FileFormat,
  backups: PartBackups,
  text: string,
  claim: PartClaim,
  layers: readonly Layer[],
): PartTransferResult {
  const result: PartTransferResult = { text, remaining: [], shared: [], edited: [], unrestored: [] };
  const copies = new Map(layers.map((layer) => [layer, layer.claim.parts.map((part) => ({ ...part }))]));
  const firstByAddress = new Map<string, Successor>();
  const firstReplacerByAddress = new Map<string, Successor>();
  let order = 0;
  for (const [layer, parts] of copies) {
    for (const part of parts) {
      const [key, successor] = [getAddressKey(format, part.address), { layer, part, order: order++ }];
      if (!firstByAddress.has(key)) firstByAddress.set(key, successor);
      if (part.original && !part.wasEmpty && !firstReplacerByAddress.has(key))
        firstReplacerByAddress.set(key, successor);
    }
  }

  const changedLayers = new Set<Layer>();
  const uncoveredGroups: Part[] = [];
  const nested = new Map<Successor, Part[]>();
  for (const part of claim.parts) {
    const direct = firstByAddress.get(getAddressKey(format, part.address));
    const [successor] = [direct, ...getAncestorKeys(format, part.address).map((key) => firstReplacerByAddress.get(key))]
      .filter((candidate) => candidate !== undefined)
      .sort((a, b) => a.order - b.order);
    if (!successor) {
      result.remaining.push(part);
      continue;
    }
    if (!isGroupPart(part)) result.shared.push({ part, layer: successor.layer });
    if (part.preexisting) continue;
    changedLayers.add(successor.layer);
    const { original, wasEmpty } = successor.part;
    const replacesGroup = isGroupPart(part) && original && !wasEmpty && format.parseGroup?.(backups.read(original)!);
    if (successor === direct && !replacesGroup) inheritOriginalValue(part, successor.part);
    else if (!nested.get(successor)?.push(part)) nested.set(successor, [part]);
    if (successor === direct && !isGroupPart(part) && isGroupPart(successor.part)) uncoveredGroups.push(successor.part);
  }
  for (const [{ part: successor }, parts] of nested) {
    const original = backups.read(successor.original);
    const replacesListEntry = original !== undefined && !isGroupPart(successor) && !format.parseGroup?.(original);
    if (!replacesListEntry || !revertBelowLaterParts(successor.address, parts))
      revertPartsInOriginalValue(parts, successor);
  }
  // Reading a multi-valued key returns its last value, so later entries shadow a part without replacing it.
  const laterAncestors = new Set(
    [...firstByAddress.values()].flatMap(({ part }) => getAncestorKeys(format, part.address)),
  );
  const isPartShadowed = (part: Part) => !isGroupPart(part) && laterAncestors.has(getAddressKey(format, part.address));
  result.remaining = result.remaining.filter(
    (part) => !isPartShadowed(part) || !revertBelowLaterParts(part.address, [part]),
  );
  for (const group of uncoveredGroups) mergeGroupWithOriginalValue(group);
  for (const layer of changedLayers) layer.updateClaim({ parts: copies.get(layer) });
  return result;

  function inheritOriginalValue(part: Part, successor: Part): void {
    const actualContent = backups.read(successor.original);
    const isUnedited = (content: string) =>
      isGroupPart(part) ? format.parseGroup?.(content) : computeDigest(format, content) === part.digest;
    if (actualContent !== undefined && !isUnedited(actualContent)) result.edited.push([part.label, actualContent]);
    backups.discardText(successor.original);
    Object.assign(successor, { original: part.original, wasEmpty: part.wasEmpty, preexisting: undefined });
  }

  /**
   * Handles a `group` that has inherited the `original` value of a value part. If `group.original` is also a group, its
   * members are no longer shadowed, so the later layers are applied to `group.original`.
   * If the user has added a member to `group`, nothing is changed.
   */
  function mergeGroupWithOriginalValue(group: Part): void {
    if (!group.original || !format.parseGroup?.(backups.read(group.original)!)) return;
    revertBelowLaterParts(group.address, []);
  }

  /**
   * Reverts the parts of later layers at and below `root`, reverts `lowerParts`, and reapplies the later parts.
   * Returns `false`, and changes nothing, if an `original` value cannot be restored.
   */
  function revertBelowLaterParts(root: PartAddress, lowerParts: Part[]): boolean {
    const rootKey = getAddressKey(format, root);
    const isInRoot = ({ address }: Part) => getAddressKey(format, address.slice(0, root.length)) === rootKey;
    const reverted = [];
    let mergedText = result.text;
    for (const [layer, allParts] of [...copies].reverse()) {
      const parts = allParts.filter(isInRoot);
      const { text, settings, unrestored } = revertParts(format, mergedText, parts, backups.read, true);
      if (unrestored.length > 0) return false;
      if (parts.length > 0) reverted.unshift({ layer, parts, settings });
      mergedText = text;
    }
    const lower = revertParts(format, mergedText, lowerParts, backups.read);
    if (lower.unrestored.length > 0 || lower.edited.size > 0) return false;
    for (const { original } of lowerParts) backups.discardText(original);
    mergedText = lower.text;
    for (const { layer, parts, settings } of reverted) {
      const applied = applySettings(format, mergedText, settings);
      const appliedByAddress = new Map(applied.parts.map((part) => [part.address, part]));
      for (const part of parts) {
        const { original, wasEmpty, preexisting } = appliedByAddress.get(part.address) ?? { preexisting: true };
        backups.discardText(part.original);
        Object.assign(part, { original, wasEmpty, preexisting });
      }
      changedLayers.add(layer);
      mergedText = applied.text;
    }
    result.text = mergedText;
    return true;
  }

  /**
   * Reverts `parts` inside `successor.original`, which contains `parts` because `successor` replaced an entire group.
   */
  function revertPartsInOriginalValue(parts: Part[], successor: Part): void {
    const { address, original } = successor;
    if (format.read(text, [address])[0] === undefined) return void result.unrestored.push(...parts);
    const restoredText = format.write(text, [{ address, content: backups.read(original) }]);
    const reverted = revertParts(format, restoredText, parts, backups.read);
    const [content] = format.read(reverted.text, [address]);
    result.unrestored = result.unrestored.concat(reverted.unrestored);
    for (const stored of [original, ...parts.map((part) => part.original)]) backups.discardText(stored);
    successor.original = content === undefined ? undefined : { text: content };
  }
}
