import { FitoutError } from "../../../core/util/errors.ts";

export const MAX_PATH_LENGTH = 4096;
const REDOWNLOAD_HINT = "Download the archive again, or report the error to its publisher.";

export const createTruncatedError = (extraHint = "") =>
  new FitoutError("EARCHIVE", "the archive is truncated", { hint: `${REDOWNLOAD_HINT} ${extraHint}`.trim() });

export const createCorruptArchiveError = (reason: string) =>
  new FitoutError("EARCHIVE", `the archive is corrupt: ${reason}`, { hint: REDOWNLOAD_HINT });

export function createEntryError(name: string, reason: string): FitoutError {
  return new FitoutError("EARCHIVE", `the archive's entry ${JSON.stringify(name)} ${reason}`, {
    hint: "Report the entry to the archive's publisher.",
  });
}

export function validatePathLength(path: string, name = path): void {
  if (path.length > MAX_PATH_LENGTH)
    throw createEntryError(`${name.slice(0, 60)}…`, "has a path longer than the limit of 4096 characters");
}

export function createLimitError(limit: string, variable: string): FitoutError {
  return new FitoutError("ELIMIT", `the archive contains more than ${limit} (${variable})`, {
    hint: `If that is expected, raise ${variable}.`,
  });
}

/** Returns the error for a file that is not in `format`. The message names the format detected in `head`, if any. */
export function createFormatError(format: "tar" | "zip" | "tar or zip", head: Buffer): FitoutError {
  const text = head.toString("latin1", 0, 512);
  const createError = (suffix: string, hint: string) =>
    new FitoutError("EARCHIVE", `the file is not a ${format} archive${suffix}`, { hint });
  if (text === "") return createError(": the file is empty (0 bytes)", REDOWNLOAD_HINT);
  if (format === "tar" && text.startsWith("PK")) return createError(" but a zip archive", 'Use the "zip" manager.');
  if (format === "zip" && (text.startsWith("\x1f\x8b") || text.startsWith("ustar", 257))) {
    return createError(" but a tar archive", 'Use the "tar.gz" manager.');
  }
  if (/^\s*<(!doctype html|html)/i.test(text)) {
    return createError(
      " but an HTML document",
      "The URL may require a login, or point to a page that links to the archive.",
    );
  }
  if (text.startsWith("version https://git-lfs")) return createError(" but a Git LFS pointer", "Run git lfs pull.");
  return createError("", "Check the path or URL of the archive.");
}
