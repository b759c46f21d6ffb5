// These types define the stored format. Any change other than a new optional field requires a new `FORMAT`.
import type { PartClaim } from "../../../../sdk/contract/parts.ts";
import type { Entry, InputOptions, Json, RecordedChange } from "../../../../sdk/contract/state.ts";

export type { RecordedChange };

/** One task's change to one path. The claims of all tasks on a path form a stack, with the latest on top. */
export interface Claim {
  path: string;
  /** The entry at `path` after the task ran, or `undefined` if the task removed `path`. */
  after?: Entry;
  /** The entry at `path` before the task ran, or `undefined` if `path` did not exist. */
  before?: Entry;
  /** The path of the backup of `before`, relative to `originals/`. Directories and symlinks require no backup. */
  saved?: string;
  /** The uid and gid of `before`, if `before` is a directory or a symlink. */
  owner?: [number, number];
  /** The mtime of `before` in milliseconds, if `before` is not a regular file. */
  time?: number;
  /** Set if the task uses the directory `path` but did not create it. The claim prevents the removal of `path`. */
  shared?: true;
  /**
   * Set if `path` is a directory that was created empty, such as `~/.config`.
   * An uninstall does not report its files.
   */
  container?: true;
  /**
   * Set if a command created `path` in a task-owned directory.
   * The entry is moved with that directory, and is never verified or deleted.
   */
  loose?: true;
  /**
   * Set if `path` was modified while an installer command ran.
   * The edit may be the user's, so `path` is never deleted.
   */
  patched?: true;
  /**
   * Set if `path` is a symlink whose target existed at install time.
   * The symlink is reported if it becomes dangling.
   */
  live?: true;
  /** The text ranges that the task's scripts inserted into an existing file. The ranges are removed before a rerun. */
  insertions?: Insertion[];
}

export interface Insertion {
  /** The byte offset of the text at the time of insertion. Later edits may have moved the text. */
  offset: number;
  size: number;
  sha256: string;
}

/** A directory tree that is retained or removed only in its entirety. */
export interface Unit {
  path: string;
  /** Relative paths whose modifications are ignored. */
  volatile: string[];
}

/** A local file or directory that a task depends on. */
export interface Input extends Omit<InputOptions, "exclude"> {
  /** The source of a regular expression that matches the directory entries to ignore. */
  exclude?: string;
  path: string;
  /** A fingerprint of sizes and timestamps. While `stamp` is unchanged, `digest` need not be recomputed. */
  stamp: string;
  digest: string;
}

/**
 * An external value that the task used, such as a lockfile entry.
 * Only digests are stored, as URLs may have secrets.
 */
export interface UsedPin {
  key: string;
  value?: string;
}

/** The record of one finished task's changes. */
export interface Receipt {
  /** The digest of the task's content. */
  key: string;
  name: string;
  /** Whether `name` was set explicitly, in which case `name` identifies the task even if `key` changes. */
  named: boolean;
  /** The completion timestamp in milliseconds. Each timestamp is unique and determines the order of claims. */
  time: number;
  claims: Claim[];
  /** The task's claims on parts of files, in step order. */
  parts?: PartClaim[];
  changes: RecordedChange[];
  needs: string[];
  inputs: Input[];
  pins: UsedPin[];
  /** The steps that cannot be reverted through `claims` or `changes`. */
  permanent: string[];
  /** The absolute `--prefix` that the task ran with. */
  prefix?: string;
  /** The installer's version when the task ran. Set only for a task that runs scripts. */
  scriptsRanFor?: string;
  /**
   * The directories that the task replaced entirely.
   * Replacing a directory also replaces command-created files in it.
   */
  folders?: string[];
  units?: Unit[];
  /** The indexes, in the task tree, of the executed steps that add environment variables. */
  environmentFrom?: number[];
  /**
   * Identifies the boot and device of the writes.
   * While `epoch` is unchanged, no power failure has truncated a file.
   */
  epoch?: string;
  /** The mount points that are ancestors of the paths that the task changed. */
  disks?: string[];
  /**
   * The directories of other tasks that this task's scripts ran in or modified, and the files that the scripts patched.
   */
  worksIn?: string[];
  /** The tasks that were removed from the installer before this task ran. Their undo scripts may revert its changes. */
  outlives?: string[];
  /** Set if secrets were registered when the task ran and each file that received a secret was made private. */
  privateSecrets?: true;
  /** The task fell back to a branch that installs nothing, such as a message, so the next install retries the task. */
  usedPlaceholder?: true;
  /** Set if an uninstall reverted only part of this receipt. */
  partial?: true;
}

/** The user's selections for an installation, which later commands reuse until `--reset`. No secret is stored. */
export interface Choices {
  /** The optional tasks that the user selected or declined, each with the task's `key` from the last run. */
  tasks?: { name: string; key: string; selected: boolean }[];
}

export interface Header {
  id: string;
  name: string;
  version?: string | number;
  complete: boolean;
  /** Set if the last session was incomplete but finished no task, so the last complete session's state is unchanged. */
  intact?: true;
  updatedAt: string;
  file?: string;
  folder?: string;
  /** The manifest's `plugins`, which may be required to revert the receipts. */
  plugins?: string[];
  /** The digest of the pre- and post-install scripts that last succeeded. */
  scripts?: string;
  /** The digest of the manifest, which is stored so that an unchanged manifest is not validated again. */
  checked?: string;
  choices?: Choices;
  /** An `automatic` component is removed when no installation depends on it. */
  component?: "explicit" | "automatic";
  metadata: Record<string, Json | undefined>;
}

/** The changes that one commit makes to the receipts. Applying a delta is idempotent. */
export interface ReceiptDelta {
  installations: { id: string; header?: Header; receipts: Receipt[]; removed: string[] }[];
  /** The backup paths, relative to `originals/`, that are no longer referenced. */
  released: string[];
}
