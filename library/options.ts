export const HOST_OPTIONS = ["env", "cwd", "config", "plugins", "startTimeout", "limits", "debug"];

/**
 * The option names that `install`, `plan` and `uninstall` accept. `yes` corresponds to `--yes` but has no effect,
 * because the library prompts only through the `terminal` option.
 */
export const RUN_OPTIONS = ["signal", "onEvent", "terminal", "force", "packages", "yes"];

export const INSTALL_OPTIONS = [
  ...RUN_OPTIONS,
  ...["with", "without", "skip", "reset", "atomic", "prune", "offline", "locked", "extendLock", "prefix", "jobs"],
  ...["vars", "only", "upgrade", "keepGoing", "diff", "confirm", "onFailure"],
];
