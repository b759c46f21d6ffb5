// Applies the default permissions: a file that contains a secret is private, and a replacement file grants no more
// read access than the file that it replaces.
import type fs from "node:fs";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import { countSecrets, hasRegisteredSecrets } from "../../../core/util/redact.ts";
import { isRoot } from "../../../core/util/user.ts";
import { disk, stat } from "./disk/calls.ts";
import { getMode } from "./disk/entries.ts";
import type { Entry, Inventory } from "../../../sdk/contract/state.ts";

const GROUP_BITS = 0o070;
const OTHER_BITS = 0o007;
const READ_BITS = 0o444;
const SET_ID_BITS = 0o6000;
const MAX_SCANNED_BYTES = 2 ** 20;

export const toPrivateMode = (mode: number) => mode & ~(GROUP_BITS | OTHER_BITS);

/** Returns whether the code of `error` is EACCES, EPERM, EINVAL or ELOOP. */
const isAccessError = (error: unknown) => ["EACCES", "EPERM", "EINVAL", "ELOOP"].includes(getErrorCode(error) ?? "");

function statTarget(target: string): fs.Stats | undefined {
  try {
    return stat(target);
  } catch (error) {
    if (isAccessError(error)) return undefined;
    throw error;
  }
}

/**
 * Copies the group of `replaced` to `staged`, and also the owner if run as root.
 * Returns `false` if access is denied.
 */
function copyOwnership(staged: string, replaced: fs.Stats): boolean {
  try {
    disk.chown(staged, isRoot() ? replaced.uid : -1, replaced.gid);
    return true;
  } catch (error) {
    if (isAccessError(error)) return false;
    throw error;
  }
}

function stagedFileContainsSecret(staged: string, entry: Entry): boolean {
  if (entry.type !== "file" || entry.size > MAX_SCANNED_BYTES || !(entry.mode & 0o400)) return false;
  // Set `ignoreWords`, because third-party content may contain a password such as "postgres" as an ordinary word.
  return hasRegisteredSecrets() && countSecrets(disk.readFile(staged), { ignoreWords: true }) > 0;
}

/** Applies the default permissions to `staged`, which will replace `target`. Returns the updated `entry`. */
export function restrictEntry(staged: string, target: string | undefined, entry: Entry, scan = false): Entry {
  if (entry.type !== "file" && entry.type !== "folder") return entry;
  let mode = scan && stagedFileContainsSecret(staged, entry) ? toPrivateMode(entry.mode) : entry.mode;
  const replaced = target === undefined ? undefined : statTarget(target);
  if (replaced) {
    for (const bits of [GROUP_BITS, OTHER_BITS]) {
      if (!(replaced.mode & bits & READ_BITS)) mode &= ~bits | replaced.mode;
    }
    // If the file is not world-readable, its owner and group determine access.
    const isRestricted = !(replaced.mode & OTHER_BITS & READ_BITS);
    const isSetId = entry.type === "file" && (mode & SET_ID_BITS) !== 0;
    if (isRestricted && (isSetId || !copyOwnership(staged, replaced))) mode &= ~GROUP_BITS;
  }
  if (mode === entry.mode) return entry;
  disk.chmod(staged, mode);
  return { ...entry, mode };
}

/** Calls `restrictEntry` for each path below the directory `staged`. Returns the updated `inventory`. */
export function restrictTree(staged: string, target: string, inventory: Inventory, scan: boolean): Inventory {
  const replacesDirectory = statTarget(target)?.isDirectory();
  if (!replacesDirectory && !(scan && hasRegisteredSecrets())) return inventory;
  return inventory.map(([name, entry]) => [
    name,
    restrictEntry(`${staged}/${name}`, replacesDirectory ? `${target}/${name}` : undefined, entry, scan),
  ]);
}

/** Removes the group and other permission bits from the existing `file`. Throws ESECRET if `chmod` is denied. */
export function makeFilePrivate(file: string, stats: fs.Stats): void {
  const mode = toPrivateMode(getMode(stats));
  try {
    if (mode !== getMode(stats)) disk.chmod(file, mode);
  } catch (cause) {
    if (!isAccessError(cause)) throw cause;
    throw new FitoutError(
      "ESECRET",
      `cannot make ${file} private before writing a secret: it is owned by uid ${stats.uid}`,
      {
        cause,
        hint: `Run "chmod go= ${file}" as the file's owner, or store the secret in a file that you own.`,
      },
    );
  }
}
