// Creates the diffs of a plan, with secrets redacted from the old and the new text.
import { structuredPatch } from "diff";
import { maskCredentials } from "../../../../core/util/credentials.ts";
import { stat } from "../../../../core/util/file-system.ts";
import { containsSecret, HIDDEN, maskSecrets, redact } from "../../../../core/util/redact.ts";

const MAX_DIFF_EDITS = 5_000;
const CONTEXT_LINES = 3;

/** Returns the redacted lines of `text`, preserving the line count. Redacts first, since a secret can span lines. */
function redactLines(text: string): string[] {
  const redactedText = maskSecrets(text, (match) => match.replace(/[^\r\n]+/g, HIDDEN));
  return maskCredentials(redactedText.split("\n")).map(redact);
}

/**
 * Returns `line` masked, except for the longest prefix that ends with a separator and also starts one of `publicLines`.
 */
function maskRemovedLine(line: string, publicLines: readonly string[]): string {
  if (!/[\p{L}\p{N}]/u.test(line) && line.trim().length <= 2) return line;
  let length = 0;
  for (const other of publicLines) {
    if (!other.startsWith(line.slice(0, length))) continue;
    while (length < line.length && line[length] === other[length]) length++;
  }
  return (/^.*[\s=:"'>]/.exec(line.slice(0, length))?.[0] ?? "") + HIDDEN;
}

/** Returns `line` without a trailing comma. Adding a member to a JSON object appends a comma to the previous line. */
const stripTrailingComma = (line: string) => line.replace(/,?\s*$/, "");

/**
 * Returns a unified diff from `before` to `after` for the file at `path`. Previous values of secrets are not stored, so
 * they cannot be redacted. Therefore, if the file is not world-readable or `before` or `after` contains a secret,
 * removed lines are masked. If `isPartialEdit` is true, context lines, which the step does not own, are omitted.
 */
export function createRedactedPatch(path: string, before: string, after: string, isPartialEdit: boolean): string {
  const isWorldReadable = ((stat(path)?.mode ?? 0o004) & 0o004) !== 0;
  const isSensitive = !isWorldReadable || containsSecret(before) || containsSecret(after);
  const context = isSensitive && isPartialEdit ? 0 : CONTEXT_LINES;
  const patch = structuredPatch(path, path, before, after, "", "", { context, maxEditLength: MAX_DIFF_EDITS });
  // The header is built here, because the `diff` library writes non-ASCII letters as octal escapes.
  const output = [redact(`--- ${path}`), redact(`+++ ${path}`)];
  if (!patch) return `${output.join("\n")}\n(more than ${MAX_DIFF_EDITS} lines differ)\n`;

  const [oldText, newText] = [redactLines(before), redactLines(after)];
  for (const { oldStart, oldLines, newStart, newLines, lines } of patch.hunks) {
    output.push(`@@ -${oldStart - Number(!oldLines)},${oldLines} +${newStart - Number(!newLines)},${newLines} @@`);
    const removed = new Set(lines.filter((line) => line[0] === "-").map((line) => stripTrailingComma(line.slice(1))));
    let [oldIndex, newIndex] = [oldStart - 1, newStart - 1];
    const rows = lines.map((line) => {
      const sign = line.charAt(0);
      if (sign === "\\") return { sign, text: line.slice(1), isMasked: false };
      if (sign === "-") return { sign, text: oldText[oldIndex++]!, isMasked: isSensitive };
      if (sign === " ") oldIndex++;
      const isMasked = isSensitive && isPartialEdit && removed.has(stripTrailingComma(line.slice(1)));
      return { sign, text: newText[newIndex++]!, isMasked };
    });
    const publicLines = rows.filter(({ sign, isMasked }) => sign === "+" && !isMasked).map(({ text }) => text);
    for (const { sign, text, isMasked } of rows)
      output.push(sign + (isMasked ? maskRemovedLine(text, publicLines) : text));
  }
  return `${output.join("\n")}\n`;
}
