// An uninstall must write the journal before freeing any space. To allow this on a full disk, a reserve file
// preallocates space. The reserve file is deleted when free space is low.
import fs from "node:fs";
import path from "node:path";
import { listDirectory, lstat } from "../../../core/util/file-system.ts";
import { inheritOwner } from "../../../core/storage/stored-files.ts";
import type { Layout } from "./layout.ts";

/** The number of bytes reserved for directories, the log file and block-size rounding. */
const BASE_BYTES = 64 * 1024;
/** An uninstall journals one line per claim, and rewrites the receipt if it completes only partially. */
const BYTES_PER_RECEIPT_BYTE = 3;

function getFreeBytes({ root }: Layout): number {
  const { bavail, bsize } = fs.statfsSync(root);
  return bavail * bsize;
}

export function releaseReserveIfLowOnSpace(layout: Layout): void {
  const reservedBytes = lstat(layout.reserve)?.size;
  if (reservedBytes !== undefined && getFreeBytes(layout) < reservedBytes) fs.rmSync(layout.reserve, { force: true });
}

export function renewReserve(layout: Layout): void {
  const sizes = listDirectory(layout.receipts).map((name) => lstat(path.join(layout.receipts, name))?.size ?? 0);
  if (sizes.length === 0) return fs.rmSync(layout.reserve, { force: true });
  const missingBytes = BASE_BYTES + BYTES_PER_RECEIPT_BYTE * Math.max(...sizes) - (lstat(layout.reserve)?.size ?? 0);
  if (missingBytes <= 0) return;
  try {
    // Write random bytes, because zeros would occupy no space on a compressing file system.
    const filler = process.getBuiltinModule("node:crypto").randomBytes(missingBytes);
    fs.appendFileSync(layout.reserve, filler, { mode: 0o600 });
    inheritOwner(layout.reserve);
  } catch {
    // The disk is already full. A partial reserve is still useful.
  }
}
