// Pure functions that apply and revert parts in a text. Each function parses the text once per distinct address length.
import { sha256 } from "../../../../core/util/digest.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { redact } from "../../../../core/util/redact.ts";
import type {
  FileFormat,
  Part,
  PartAddress,
  PartClaim,
  PartEdit,
  PartSetting,
  StoredText,
} from "../../../../sdk/contract/parts.ts";

export type TextReader = (stored: StoredText | undefined) => string | undefined;

export const getAddressKey = (format: FileFormat, address: PartAddress) =>
  JSON.stringify(format.normalizeAddress?.(address) ?? address);

/** Returns the keys of the groups that contain `address`, outermost first. */
export const getAncestorKeys = (format: FileFormat, address: PartAddress) =>
  address.map((_, length) => getAddressKey(format, address.slice(0, length)));

export const computeDigest = (format: FileFormat, content: string) => sha256(format.normalize?.(content) ?? content);

export const isGroupPart = (part: Part) => part.digest === undefined;

/** Returns `items` grouped by `address.length`, in ascending order of length. */
export function groupItemsByDepth<Item extends { address: PartAddress }>(items: readonly Item[]): Item[][] {
  const batches: Item[][] = [];
  for (const item of items) (batches[item.address.length] ??= []).push(item);
  return batches.filter(() => true);
}

export function readParts<Item extends { address: PartAddress }>(
  format: FileFormat,
  text: string,
  items: readonly Item[],
): Map<Item, string | undefined> {
  const contents = new Map<Item, string | undefined>();
  for (const batch of groupItemsByDepth(items)) {
    const addresses = batch.map(({ address }) => address);
    format.read(text, addresses).forEach((content, index) => contents.set(batch[index]!, content));
  }
  return contents;
}

export const writeParts = (format: FileFormat, text: string, edits: readonly PartEdit[]) =>
  edits.length > 0 ? format.write(text, edits) : text;

/** Runs `action` and adds `file` to the message of a thrown `FitoutError`, since a `FileFormat` has no file name. */
export function withFileName<Result>(file: string, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof FitoutError)) throw error;
    throw new FitoutError(error.code, `cannot edit ${file}: ${error.message}`, { hint: error.hint });
  }
}

export function applySettings(format: FileFormat, text: string, settings: readonly PartSetting[]) {
  const distinct = new Map(settings.map((setting) => [getAddressKey(format, setting.address), setting]));
  const parts: Part[] = [];
  for (const batch of groupItemsByDepth([...distinct.values()])) {
    const edits: PartEdit[] = [];
    for (const [setting, actualContent] of readParts(format, text, batch)) {
      const { address, content, isGroup } = setting;
      // Redact `label` before it is stored, because a key such as `url.https://user:TOKEN@host.insteadOf` has a secret.
      const label = redact(setting.label);
      const digest = isGroup ? undefined : computeDigest(format, content);
      const group = isGroup && actualContent !== undefined ? format.parseGroup?.(actualContent) : undefined;
      const isPresent = isGroup
        ? group !== undefined
        : actualContent !== undefined && computeDigest(format, actualContent) === digest;
      if (!isPresent) edits.push({ address, content });
      if (isPresent && !group?.isEmpty) parts.push({ address, label, digest, preexisting: true });
      else
        parts.push({
          address,
          label,
          digest,
          original: actualContent === undefined ? undefined : { text: actualContent },
          wasEmpty: isPresent || undefined,
        });
    }
    text = writeParts(format, text, edits);
  }
  return { text, parts };
}

export interface RevertResult {
  text: string;
  /** The content of each part before the revert. `applySettings` can write these settings to another text. */
  settings: PartSetting[];
  /** The values that the user has changed. */
  edited: Map<Part, string>;
  /** The parts whose `original` value could not be restored. */
  unrestored: Part[];
}

/**
 * Restores the `original` value of each of `parts` in `text`, and returns the result.
 * Non-empty groups are skipped. Values that the user edited are skipped unless `force` is true.
 */
export function revertParts(
  format: FileFormat,
  text: string,
  parts: readonly Part[],
  readText: TextReader,
  force = false,
): RevertResult {
  const result: RevertResult = { text, settings: [], edited: new Map(), unrestored: [] };
  for (const batch of groupItemsByDepth(parts).reverse()) {
    const edits: PartEdit[] = [];
    for (const [part, actualContent] of readParts(format, result.text, batch)) {
      const { address, label } = part;
      const isGroup = isGroupPart(part);
      const group = isGroup && actualContent !== undefined ? format.parseGroup?.(actualContent) : undefined;
      const content = isGroup ? group?.emptyContent : actualContent;
      if (content !== undefined) result.settings.push({ address, label, content, isGroup });
      if (part.preexisting) continue;
      const isEdited = !isGroup && actualContent !== undefined && computeDigest(format, actualContent) !== part.digest;
      if (isEdited) result.edited.set(part, actualContent);
      const isRestorable = isGroup ? group?.isEmpty : actualContent !== undefined && (force || !isEdited);
      if (isRestorable) edits.push({ address, content: readText(part.original) });
      else if (part.original) result.unrestored.push(part);
    }
    result.text = writeParts(format, result.text, edits);
  }
  return result;
}

type FileChanges = Pick<PartClaim, "created" | "openLine">;

const digestLastLine = (text: string) => sha256(text.slice(text.lastIndexOf("\n") + 1));

/** Returns whether the edit from `oldText` to `newText` created the file or added a missing final newline. */
export function getFileChanges(oldText: string | undefined, newText: string): FileChanges {
  const addsTerminator = oldText !== undefined && /[^\n]$/.test(oldText) && newText.endsWith("\n");
  return {
    created: oldText === undefined || undefined,
    openLine: addsTerminator ? digestLastLine(oldText) : undefined,
  };
}

/** Reverts the side effects that `getFileChanges` recorded. Returns the new text, or `undefined` to remove the file. */
export function revertFileChanges(text: string, { created, openLine }: FileChanges): string | undefined {
  if (created && text === "") return undefined;
  const unterminated = text.replace(/\r?\n$/, "");
  return digestLastLine(unterminated) === openLine ? unterminated : text;
}
