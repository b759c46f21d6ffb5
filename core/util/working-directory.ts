import fs from "node:fs";
import os from "node:os";
import path from "node:path";

/**
 * Calls `action` with `directory` as its `cwd` argument. If `directory` is undefined or does not exist, passes an empty
 * temporary directory instead, so that relative paths cannot resolve to unrelated files.
 */
export async function withWorkingDirectory<Result>(
  directory: string | undefined,
  action: (cwd: string) => Promise<Result>,
): Promise<Result> {
  if (directory !== undefined && fs.existsSync(directory)) return action(directory);
  const emptyDirectory = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-empty-"));
  try {
    return await action(emptyDirectory);
  } finally {
    fs.rmSync(emptyDirectory, { recursive: true, force: true });
  }
}
