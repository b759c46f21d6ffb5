import type { InstallOptions } from "../../install/engine/types.ts";
import { createUsageError } from "./arguments.ts";
import type { Flag, Invocation } from "../../../sdk/contract/cli.ts";

export const YES_FLAG: Flag = { flags: "-y, --yes", description: "Skip confirmation prompts" };

export const PREFIX_FLAG: Flag = {
  flags: "--prefix <dir>",
  description: "Installation prefix for tools and their commands (default: ~/.local)",
};

/** The flags that determine which tasks are pending. Both `install` and `plan` accept these flags. */
export const SELECTION_FLAGS: Flag[] = [
  { flags: "--only <task>", description: "Run only this task", repeatable: true },
  { flags: "--with <task>", description: "Include an optional task, in later runs too", repeatable: true },
  { flags: "--without <task>", description: "Exclude an optional task, in later runs too", repeatable: true },
  { flags: "--skip <task>", description: "Exclude an optional task in this run only", repeatable: true },
  { flags: "--reset", description: "Clear the saved task selection" },
  { flags: "--force", description: "Rerun tasks that are already installed" },
  { flags: "--prune", description: "Uninstall tasks that were removed from the installer" },
  { flags: "--offline", description: "Use only cached downloads" },
  { flags: "--locked", description: "Reject anything that fitout.lock does not pin" },
  PREFIX_FLAG,
];

export function parseInstallOptions({ flags, vars }: Invocation): InstallOptions {
  const {
    only,
    with: added,
    without,
    skip,
    reset,
    force,
    atomic,
    keepGoing,
    diff,
    prune,
    offline,
    locked,
    prefix,
  } = flags as InstallOptions;
  const jobs = flags.jobs as string | undefined;
  if (jobs !== undefined && !/^\d{1,4}$/.test(jobs)) {
    throw createUsageError(`--jobs must be an integer from 0 to 9999, not "${jobs}"`, "install");
  }
  if (atomic && keepGoing) throw createUsageError("--atomic and --keep-going are mutually exclusive", "install");
  return {
    ...{ only: only?.length ? only : undefined, with: added, without, skip, reset, vars },
    ...{ force, atomic, keepGoing, diff, prune, offline, locked, prefix },
    jobs: jobs ? Number(jobs) : undefined,
  };
}
