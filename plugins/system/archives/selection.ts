import { FitoutError } from "../../../core/util/errors.ts";
import { createEntryError } from "./errors.ts";

const MAX_LISTED_NAMES = 12;
const NEEDS_NORMALIZING = /(^|\/)\.{0,2}(\/|$)/;
/** Matches the metadata files that macOS adds next to an archived directory. */
const FINDER_FILE = /^(\._[^/]*|\.DS_Store)$/;

/** Returns `name` without `.` segments or leading and trailing slashes. Throws on a NUL byte or a `..` segment. */
export function normalizeEntryName(name: string): string {
  if (name.includes("\0")) throw createEntryError(name, "has a NUL character in its name");
  if (!NEEDS_NORMALIZING.test(name)) return name;
  const parts = name.split("/").filter((part) => part !== "" && part !== ".");
  if (parts.includes("..")) throw createEntryError(name, "resolves outside the target directory");
  return parts.join("/");
}

/** Selects the archive entries under `dir`. */
export class Selection {
  readonly selectsAll: boolean;
  readonly #expectsSingleDirectory: boolean;
  readonly #unselectedNames = new Set<string>();
  /** The selected directory. If `dir` is `*`, this field is `undefined` until the first directory entry is read. */
  #dir: string | undefined;
  #found = false;

  constructor(dir = "") {
    const requestedDirectory = normalizeEntryName(dir);
    this.selectsAll = requestedDirectory === "";
    this.#expectsSingleDirectory = requestedDirectory === "*";
    this.#dir = this.#expectsSingleDirectory ? undefined : requestedDirectory;
  }

  /** Returns `path` relative to `dir`, or `undefined` if `path` is outside `dir`. A directory path must end in "/". */
  selectPath(path: string): string | undefined {
    if (this.selectsAll) return path;
    const slashIndex = path.indexOf("/");
    if (slashIndex > 0) this.#dir ??= path.slice(0, slashIndex);
    const dir = this.#dir;
    if (dir !== undefined && path.startsWith(dir) && path[dir.length] === "/") {
      this.#found = true;
      return path.slice(dir.length + 1);
    }
    if (slashIndex !== 0 && this.#unselectedNames.size <= MAX_LISTED_NAMES && !FINDER_FILE.test(path)) {
      const parts = path.split("/");
      const depth = dir?.split("/").length ?? 1;
      this.#unselectedNames.add(parts.length > depth ? `${parts.slice(0, depth).join("/")}/` : path);
    }
    return undefined;
  }

  /** Throws EARCHIVE if `dir` was not found, or if `dir` is `*` and the archive has several top-level entries. */
  assertDirectoryFound(): void {
    if (this.selectsAll || (this.#found && (!this.#expectsSingleDirectory || this.#unselectedNames.size === 0))) return;
    const names = [...this.#unselectedNames, ...(this.#found ? [`${this.#dir}/`] : [])]
      .sort()
      .map((name) => JSON.stringify(name));
    const list = names.slice(0, MAX_LISTED_NAMES).join(", ") + (names.length > MAX_LISTED_NAMES ? " and more" : "");
    const problem = this.#expectsSingleDirectory
      ? "does not have exactly one top-level directory"
      : `has no directory "${this.#dir}"`;
    throw new FitoutError("EARCHIVE", `the archive ${problem}`, {
      details: [`it has ${list || "no entries"}`],
      hint: 'Set "dir" to one of its directories, or to "." for the whole archive.',
    });
  }
}
