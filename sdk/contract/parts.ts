/** Identifies a part of a file, for example by a key path. Addresses are stored, so they must not contain secrets. */
export type PartAddress = readonly string[];

/** Adds or replaces the part at `address`. If `content` is `undefined`, removes the part. */
export interface PartEdit {
  address: PartAddress;
  content: string | undefined;
}

/**
 * Reads and edits parts of a text, and preserves all other text. The addresses in one call are distinct and have the
 * same length. Part A contains part B if the address of A is a prefix of the address of B.
 */
export interface FileFormat {
  /** Returns the content at each of `addresses`, or `undefined` for a missing part. Throws if `text` is malformed. */
  read(text: string, addresses: readonly PartAddress[]): (string | undefined)[];
  write(text: string, edits: readonly PartEdit[]): string;
  /** Returns the canonical form of `content`, so that equivalent values compare equal. The default is the identity. */
  normalize?(content: string): string;
  /** Returns the canonical form of `address`, for example for a format with case-insensitive keys. */
  normalizeAddress?(address: PartAddress): PartAddress;
  /** Parses `content` as a group, such as an object, or returns `undefined`. `emptyContent` is the emptied group. */
  parseGroup?(content: string): { isEmpty: boolean; emptyContent: string } | undefined;
}

/** A part that a step requests. */
export interface PartSetting {
  address: PartAddress;
  /** Names the part in messages. */
  label: string;
  content: string;
  /** Whether the part contains other parts. An existing group is not modified; a new group is removed once empty. */
  isGroup?: boolean;
}

/** A part that some task has claimed in the file that is being edited. */
export interface ClaimedPart {
  address: PartAddress;
  /** The claim's owner: `current` for an earlier step of this task, `previous` for the receipt this run replaces. */
  owner: "current" | "previous" | "other";
  /** Returns whether the owning task wrote `content`. */
  hasContent(content: string): boolean;
}

/** Returns the parts that a step requests, given the file's `text`. `text` is empty if the file is missing. */
export type PartSelector = (text: string, claimedParts: readonly ClaimedPart[]) => PartSetting[];

export interface PartPreview {
  /** The text of the file, or `undefined` if it is missing. */
  before: string | undefined;
  after: string;
}

/** Resolves to the `FileFormat` of the manager with the id `manager`, or to `undefined` if it is not loaded. */
export type FormatLoader = (manager: string) => Promise<FileFormat | undefined>;

// The types below are stored in receipts.

/** Text that is stored inline in `text` until the next commit moves it to the file `saved` under `originals/`. */
export type StoredText = { text: string } | { saved: string };

export interface Part {
  address: PartAddress;
  label: string;
  /** The digest of the normalized content, stored because the content may be a secret. A group has no digest. */
  digest?: string;
  /** The content that the part replaced. */
  original?: StoredText;
  /** Set if the `original` content is an empty group, which is restored only to preserve its whitespace. */
  wasEmpty?: true;
  /** Set if the file already had this content, in which case there is nothing to restore. */
  preexisting?: true;
  /** The part's own content, while its claim is suspended. */
  content?: StoredText;
}

/** One step's claim on parts of one file. A part claim is applied on top of any claims on the whole file. */
export interface PartClaim {
  path: string;
  /** The manager whose `FileFormat` reads the parts. */
  manager: string;
  parts: Part[];
  /** Set if the step created the file. */
  created?: true;
  /** The digest of the file's last line, if the step had to add a line terminator to it. */
  openLine?: string;
  /** Set if a part contains a secret. Each file that the part is written to is then readable only by its owner. */
  secret?: true;
  /** Set if a later claim has replaced the file with an entry that cannot contain the parts, such as a symlink. */
  suspended?: true;
  /** Set if version 0.1 recorded the claim, in which case backups of the whole file may contain `parts`. */
  migrated?: true;
}
