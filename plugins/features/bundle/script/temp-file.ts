import fs from "node:fs";
import os from "node:os";
import path from "node:path";

/** Returns the descriptor of an unlinked temporary file, which the kernel frees even if the process is killed. */
export function openAnonymousTempFile(): number {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-"));
  try {
    return fs.openSync(path.join(directory, "scratch"), "w+");
  } finally {
    fs.rmSync(directory, { recursive: true });
  }
}
