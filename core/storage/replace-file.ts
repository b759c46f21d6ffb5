// Replaces files atomically. After an error or a crash, the target has either the old or the complete new content.
import fs from "node:fs";
import path from "node:path";
import { FitoutError } from "../util/errors.ts";
import { isRoot } from "../util/user.ts";
import { inheritOwner, createDirectory } from "./stored-files.ts";

export const TEMPORARY_SUFFIX = ".part";

/**
 * Calls `write` to create a temporary file, then renames that file to `target`. Returns a promise if `write` is async.
 * The temporary file is created in `temporaryDirectory`, which defaults to the parent directory of `target`.
 * That parent directory is created if it is missing and `temporaryDirectory` is omitted.
 */
export function replaceFile<Result extends void | Promise<void>>(
  target: string,
  write: (temporaryPath: string) => Result,
  temporaryDirectory?: string,
): Result {
  const previous = fs.lstatSync(target, { throwIfNoEntry: false });
  // When the process runs as root, a rename would replace even a device file such as /dev/null.
  if (previous && !previous.isFile() && !previous.isSymbolicLink()) {
    throw new FitoutError("EUSAGE", `cannot write ${target}: the path is not a regular file`);
  }
  if (temporaryDirectory === undefined) createDirectory(path.dirname(target));
  const name = `.fitout-${Math.random().toString(36).slice(2)}${TEMPORARY_SUFFIX}`;
  const temporaryPath = path.join(temporaryDirectory ?? path.dirname(target), name);

  function commitWrite(): void {
    if (!previous) inheritOwner(temporaryPath);
    else if (isRoot() && previous.uid + previous.gid > 0) fs.lchownSync(temporaryPath, previous.uid, previous.gid);
    fs.renameSync(temporaryPath, target);
  }

  function abortWrite(error: unknown): never {
    fs.rmSync(temporaryPath, { force: true });
    // Reports the error for `target`, since the temporary file no longer exists.
    const systemError = error as NodeJS.ErrnoException | undefined;
    if (systemError?.syscall && [undefined, temporaryPath].includes(systemError.path)) systemError.path = target;
    throw error;
  }

  try {
    const result = write(temporaryPath);
    return (result instanceof Promise ? result.then(commitWrite).catch(abortWrite) : commitWrite()) as Result;
  } catch (error) {
    abortWrite(error);
  }
}
