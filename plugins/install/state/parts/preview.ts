import { FitoutError } from "../../../../core/util/errors.ts";
import type { FormatLoader, PartPreview } from "../../../../sdk/contract/parts.ts";
import { disk, lstat } from "../disk/calls.ts";
import type { Ledger } from "../receipts/ledger.ts";
import { listSuspendedSettings, loadFormats, stripLayers } from "./rebase.ts";
import { indexStacks } from "./stack.ts";
import { applySettings, type TextReader } from "./text.ts";

export interface Replacement {
  ledger: Ledger;
  path: string;
  /** The text of the new file. */
  content: string;
}

/**
 * Returns the text of `path` before and after replacing the file with `content` and reapplying the parts.
 * Returns `undefined` if `path` has no parts. If a part contains a secret, `before` and `after` omit all parts,
 * because the secret may not be registered for redaction.
 */
export async function previewReplacement(
  { ledger, path, content }: Replacement,
  loadFormat: FormatLoader,
  readText: TextReader,
): Promise<PartPreview | undefined> {
  const layers = await loadFormats(indexStacks(ledger).get(path) ?? [], loadFormat);
  if (layers.length === 0) return undefined;
  const bytes = lstat(path)?.isFile() ? disk.readFile(path) : undefined;
  const stripped = bytes && stripLayers(bytes, layers, readText);
  if (layers.some(({ claim }) => claim.secret)) return stripped && { before: stripped.text ?? "", after: content };
  let after = content;
  for (const layer of layers) {
    const settings = stripped?.results.get(layer)?.settings ?? listSuspendedSettings(layer.claim, readText);
    try {
      if (settings.some(({ isGroup }) => !isGroup)) after = applySettings(layer.format, after, settings).text;
    } catch (error) {
      // `content` is not in the layer's format, so an install would suspend the layer.
      if (!(error instanceof FitoutError)) throw error;
    }
  }
  return { before: bytes?.toString(), after };
}
