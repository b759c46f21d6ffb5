import type { Context, PrepareContext, ReadContext } from "fitout/sdk";

/** A package that a step requests. */
export type PackageRequest = {
  /** The specifier in the package manager's syntax, such as `tmux=3.3a-3`. */
  spec: string;
  /** The path of the package file, for a local package. */
  file?: string;
};

/** A package as stored in a receipt. `Change.before` is undefined if the step installed the package. */
export type PackageRecord = {
  spec: string;
  /** The installed package that satisfies `spec`. Undefined if no installed package could be matched to `spec`. */
  name?: string;
  /** True if the package was installed as a dependency of a requested package. */
  dependency?: true;
  /** True if the package may be a member of a requested group. Group members are marked as explicitly installed. */
  member?: true;
};

export interface InstalledPackage {
  /** The package name that `PackageTool.buildRemoveCommands` accepts. */
  name: string;
  /** The virtual package names and aliases that the package provides. */
  provides: string[];
  /** One array per dependency. Each array lists the alternative package names that satisfy the dependency. */
  dependencies: string[][];
}

/** A system step's context. Calling `prepared` copies the prefetched files to the package manager's cache. */
export type SystemContext = Context<(() => void) | undefined, PackageRecord>;

/** A package manager's command, its arguments, and the environment variables that disable its prompts. */
export type CommandLine = [command: string, args: string[], env: Record<string, string>];

/** The adapter that each system package manager implements. */
export interface PackageTool {
  name: string;
  privileged: boolean;

  /** Returns the `requests` that are not installed. Must be fast, because every session calls this method. */
  findMissingPackages(requests: PackageRequest[], context: ReadContext): PackageRequest[] | Promise<PackageRequest[]>;
  /** Returns the `requests` to install. Implement this method only if `findMissingPackages` is not precise enough. */
  selectPackagesToInstall?(requests: PackageRequest[], context: ReadContext): Promise<PackageRequest[]>;
  /** Returns the installed packages. If `includeFiles` is true, rpm also lists each package's files in `provides`. */
  listInstalledPackages(context: ReadContext, includeFiles: boolean): InstalledPackage[] | Promise<InstalledPackage[]>;
  /** Returns the package name in `spec`, in the form of `InstalledPackage.name` or `provides`. */
  parsePackageName(spec: string): string;
  /** Lists the names of the explicitly installed packages, excluding automatic dependencies. */
  listExplicitPackages(context: ReadContext): string[] | Promise<string[]>;
  /** `buildCommand` returns a command that queries a package `file`; `parseSpec` extracts the spec from `output`. */
  inspect?: { buildCommand(file: string): [command: string, args: string[]]; parseSpec?(output: string): string };

  /** Prefetches `requests`, and returns a function that copies the files to the package manager's cache. */
  prefetchPackages?(requests: PackageRequest[], context: PrepareContext): Promise<(() => void) | undefined>;
  /**
   * Returns the commands that install `requests`, in order. Unless `canRemove` is true, the commands must fail instead
   * of removing a package, or `buildDryRunCommand` must be defined.
   */
  buildInstallCommands(
    requests: PackageRequest[],
    context: SystemContext,
    canRemove: boolean,
  ): CommandLine[] | Promise<CommandLine[]>;
  /** Returns the command that simulates the installation of `requests`. */
  buildDryRunCommand?(requests: PackageRequest[], context: SystemContext): CommandLine | Promise<CommandLine>;
  /** Returns the packages that would be removed, given the `output` of a dry run or a failed install command. */
  parseRemovals?(output: string): string[];
  /** Returns the command that downgrades `requests`. Required only if the install command cannot downgrade packages. */
  buildDowngradeCommand?(requests: PackageRequest[], context: SystemContext): CommandLine | undefined;
  /** Returns the commands that remove `names` and no other package. */
  buildRemoveCommands(names: string[], context: ReadContext): CommandLine[] | Promise<CommandLine[]>;
  /** Runs before the install, and returns a function that builds a cleanup command from a failed command's `output`. */
  prepareCleanup?(context: SystemContext): (output: string) => CommandLine | undefined;

  buildRefreshCommand(context: SystemContext): CommandLine;
  /** Returns true if the package lists were never fetched (as in a new container) or are older than `sources`. */
  shouldRefreshLists?(context: ReadContext): boolean | Promise<boolean>;
  /** The files and directories that configure the package repositories. */
  sources: string[];

  /** Matches the output when another process holds the lock. The optional `pid` group captures that process's ID. */
  lockedPattern: RegExp;
  /** Matches the output when the package manager blocks on the lock instead of failing. */
  waitingPattern?: RegExp;
  /** The `hint` of the ELOCKED error that is thrown when the lock timeout expires. */
  lockHint?: string;
  /** Matches the output of a failure that refreshing the package lists may fix. */
  stalePattern: RegExp;
  /** `pattern` matches the output after an interrupted run, and `repair` is the command that completes that run. */
  interrupted?: { pattern: RegExp; repair: CommandLine };
  /** Nonzero exit codes that mean success with warnings. */
  warningCodes?: number[];
  /** Matches the output lines that state the cause of a failure. */
  errorPattern: RegExp;
}
