// Installed files are not flushed individually, which would dominate the install time. After a power failure, a receipt
// can therefore list files whose content was never written to disk, and the next install must detect them.
import fs from "node:fs";
import { compareEntry } from "../../../core/storage/entries.ts";
import { getBootId } from "../../../core/util/boot-id.ts";
import { stat } from "./disk/calls.ts";
import { findNearestDirectory } from "./disk/paths.ts";
import type { Claim, Receipt } from "./receipts/receipt.ts";

/** The number of files per receipt that are checked even if the epoch is unchanged. */
const SAMPLE_SIZE = 16;

function readSysfsValue(file: string): string {
  return fs.existsSync(file) ? fs.readFileSync(file, "utf8").trim() : "";
}

/**
 * Returns an identifier made of the boot id, and the device number and disk sequence number of the last path in
 * `claims`. Returns `undefined` if `claims` is empty or the boot id is unavailable.
 */
export function computeEpoch(claims: readonly Claim[]): string | undefined {
  const last = claims.at(-1);
  const boot = getBootId();
  if (!last || !boot) return undefined;
  const device = stat(findNearestDirectory(last.path))?.dev ?? 0;
  const deviceNumbers = `${(device >> 8) & 0xfff}:${(device & 0xff) | ((device >>> 12) & 0xfff00)}`;
  return `${boot}.${device}.${readSysfsValue(`/sys/dev/block/${deviceNumbers}/diskseq`)}`;
}

/** Returns whether any file of `receipt` may be truncated, in which case every file must be checked. */
export function canHaveTruncatedFiles(receipt: Receipt): boolean {
  const { claims, epoch, time } = receipt;
  if (epoch === undefined || epoch !== computeEpoch(claims)) return true;
  const stride = Math.ceil(claims.length / SAMPLE_SIZE);
  const sample = claims.filter((_, index) => (claims.length - 1 - index) % stride === 0);
  return sample.some(({ path, after }) => after && compareEntry(path, after, { recordedAt: time }) === "truncated");
}

/**
 * Returns the arguments with which `sync` flushes the file systems that contain `paths`.
 * Returns `undefined` if `paths` is empty or the platform is not Linux.
 */
function buildSyncArguments(paths: readonly string[]): string[] | undefined {
  const directories = new Map(paths.map(findNearestDirectory).map((directory) => [stat(directory)?.dev, directory]));
  return directories.size > 0 && process.platform === "linux" ? ["-f", ...directories.values()] : undefined;
}

/** Flushes the file systems that contain `paths`, which are not recorded in any receipt. Errors are ignored. */
export async function flushFileSystems(paths: readonly string[]): Promise<void> {
  const args = buildSyncArguments(paths);
  if (args)
    await new Promise((resolve) => process.getBuiltinModule("node:child_process").execFile("sync", args, resolve));
}

export function flushFileSystemsSync(paths: readonly string[]): void {
  const args = buildSyncArguments(paths);
  if (args) process.getBuiltinModule("node:child_process").spawnSync("sync", args, { stdio: "ignore" });
}
