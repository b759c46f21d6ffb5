export interface GitItem<Depth = number | string> {
  /** A git URL or a local path. */
  url: string;
  target: string;
  /** A branch, a tag or a commit. Default: the repository's default branch. */
  ref?: string;
  depth?: Depth;
  submodules?: boolean;
}

export type Item = GitItem<number>;

/** The repository state after cloning, used to detect the user's later changes. */
export type Baseline = {
  /** The hashes of the checked-out commits and of commits on no remote branch, in the clone and its submodules. */
  commits: string[];
  /** A digest of the repository's settings, hooks, branch names and working trees. */
  setup: string;
  /** A digest of the repository's tags and other non-branch refs. Absent in older receipts. */
  refs?: string;
  /** A digest of the files in the git directories that git does not manage. Absent in older receipts. */
  metadata?: string;
};

/** The receipt record of a clone. */
export type CloneRecord = {
  target: string;
  /** The remote URL, without credentials. */
  url: string;
  ref?: string;
  /** The `depth` and `submodules` options, serialized by `formatCloneOptions`. */
  shape: string;
  commit: string;
  /** The state after cloning. Omitted if the user created the clone, in which case uninstall never removes it. */
  baseline?: Baseline;
  /** Whether `target` existed as an empty directory. Uninstall preserves that directory, which may be a mount point. */
  hadFolder?: boolean;
};

/** A new clone in a staging directory, or `undefined` if the clone at the target was reusable. */
export type StagedClone = { staged: string; commit: string; baseline: Baseline } | undefined;
