import fs from "node:fs";

/** Reads up to `length` bytes of `file` from offset `start`. Returns fewer bytes if the file ends first. */
export function readRange(file: string, start: number, length: number): Buffer {
  const descriptor = fs.openSync(file, "r");
  try {
    const buffer = Buffer.alloc(Math.max(0, Math.min(length, fs.fstatSync(descriptor).size - start)));
    return buffer.subarray(0, buffer.length && fs.readSync(descriptor, buffer, 0, buffer.length, start));
  } finally {
    fs.closeSync(descriptor);
  }
}
