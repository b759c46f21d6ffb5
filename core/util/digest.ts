import { createHash, hash } from "node:crypto";
import fs from "node:fs";

export function sha256(data: string | Uint8Array): string {
  return hash("sha256", data);
}

/** Returns the hexadecimal SHA-256 digest of `file`. Reads `file` in chunks, so that memory use is constant. */
export function sha256File(file: fs.PathLike): string {
  const hash = createHash("sha256");
  const descriptor = fs.openSync(file, "r");
  try {
    const chunk = Buffer.allocUnsafe(Math.min(fs.fstatSync(descriptor).size + 1, 2 ** 20));
    for (let size; (size = fs.readSync(descriptor, chunk)) > 0;) hash.update(chunk.subarray(0, size));
  } finally {
    fs.closeSync(descriptor);
  }
  return hash.digest("hex");
}
