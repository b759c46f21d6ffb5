import type { FitoutError } from "../../../core/util/errors.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import type { RunOptions } from "../../install/engine/types.ts";
import type {
  RepositoryEntry,
  RepositoryMove,
  Package,
  ProgramRelease,
  RepositoryWarning,
} from "./repository/types.ts";

export type * from "./repository/types.ts";

/** The fields that can be specified when registering a program. */
export interface ProgramDetails {
  /** The URL of the program's repository file. */
  url?: string;
  version?: string;
  /** The revision of the installed package. Default: "1". */
  revision?: string;
  /** The date of the installed release, as YYYY-MM-DD. */
  date?: string;
  interface?: string;
  keywords?: string[];
  shortName?: string;
  fullName?: string;
  description?: string;
}

/**
 * A program that has a repository URL. If `version` is `undefined`, the program is not installed, but update checks
 * still include the program.
 */
export interface Program extends ProgramDetails {
  id: string;
  url: string;
  shortName: string;
  /** The ID of the associated installation. Uninstalling that installation also unregisters the program. */
  installation?: string;
  /** Defined if the program is an installed Autopackage. `needed` is true if other packages depend on the program. */
  autopackage?: { rootName: string; needed: boolean };
}

export interface RegisterRequest extends ProgramDetails {
  /** The program ID. This field is optional if the repository file at `from` specifies an ID. */
  id?: string;
  /** The path or URL of a repository file that provides defaults for the omitted fields. */
  from?: string;
}

export interface NewerRelease {
  release: ProgramRelease;
  /** The preferred packages for this host, in download order. All entries have the same `type` and `revision`. */
  packages: Package[];
  /** The packages of the installed release with the same `type`. A failed DEB or RPM update reinstalls one entry. */
  previous: Package[];
  /** The reason why `fitout update` skips this release. */
  heldBack?: string;
}

/** The result of an update check: the releases, messages and repository URL change that apply to `program`. */
export interface News {
  program: Program;
  /** The releases that are newer than the installed version, newest first. */
  releases: NewerRelease[];
  /** The release to install. */
  update?: NewerRelease;
  /** The messages that are not yet marked as read. */
  messages: RepositoryEntry[];
  move?: RepositoryMove;
  warnings: RepositoryWarning[];
  /** The error that occurred while fetching or parsing the repository file, if any. */
  error?: FitoutError;
}

/** The options shared by the `Updates` methods. `onEvent` receives warnings and download progress events. */
export type UpdatesCallOptions = Pick<RunOptions, "signal" | "onEvent">;

export interface CheckOptions extends UpdatesCallOptions {
  /** Whether to include releases that have the keyword UNSTABLE. */
  unstable?: boolean;
}

/** The result of `apply`. A source or executable package is downloaded and verified, but not installed. */
export type UpdateOutcome = { status: "installed" } | { status: "downloaded"; file: string };

export interface Audit {
  /** The number of URLs that were checked. */
  checked: number;
  problems: RepositoryWarning[];
  /** Non-fatal findings, such as a package without a `sha256`. */
  advice: RepositoryWarning[];
}

export interface Updates extends PluginApi {
  list(options?: UpdatesCallOptions): Promise<Program[]>;
  /**
   * Registers the program in `request` and returns the registration. Fields omitted from `request` are unchanged. A
   * call from an install script takes effect only after the enclosing task succeeds.
   */
  register(request: RegisterRequest, options?: UpdatesCallOptions): Promise<ProgramDetails & { id: string }>;
  unregister(
    request: Pick<RegisterRequest, "id" | "from">,
    options?: UpdatesCallOptions,
  ): Promise<{ id: string; removed: boolean }>;
  /**
   * Checks for updates to the program with the ID or short name `name`, and returns one result per program. If `name`
   * is `undefined`, checks all programs concurrently.
   */
  check(name?: string, options?: CheckOptions): Promise<News[]>;
  markRead(program: Program, messages: readonly RepositoryEntry[]): Promise<void>;
  /**
   * Saves `move.url` as the repository URL of `program`, and returns the update check result for the new repository.
   * Throws EMOVE if `move.url` is not a valid repository.
   */
  acceptMove(program: Program, move: RepositoryMove, options?: CheckOptions): Promise<News>;
  apply(program: Program, update: NewerRelease, options?: RunOptions): Promise<UpdateOutcome>;
  /** Downloads every URL in the repository file at `location`, and verifies sizes and digests. */
  audit(location: string, options?: UpdatesCallOptions): Promise<Audit>;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    updates: Updates;
  }
}
