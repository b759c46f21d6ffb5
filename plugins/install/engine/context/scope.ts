import type { Workspace } from "../../../../sdk/contract/c9.ts";
import type { Ledger, Receipt } from "../../state/service.ts";
import type { ParsedInstaller, ParsedTask } from "../../manifest/installer.ts";
import { ResultCache } from "../prepare/dependencies.ts";
import type { EngineServices } from "../engine-services.ts";
import type { TaskOptions } from "../types.ts";

/** The directory, options and task that a manager's hooks run with. */
export interface Scope {
  engine: EngineServices;
  ledger(): Ledger;
  signal: AbortSignal;
  /** The installer's directory. */
  directory: string;
  cwd: string;
  /** The task's options. `options.env` includes the variables that earlier steps added. */
  options: TaskOptions;
  machine: Pick<Workspace, "platform" | "arch" | "libc" | "distro">;
  /** The value of `--prefix`, as an absolute path. */
  prefix?: string;
  force?: boolean;
  prune?: boolean;
  /** The stored `env` of the change that is being reverted. `options.env` holds the resolved values. */
  storedEnv?: TaskOptions["env"];
  /** Caches the results of `context.once`. */
  onceCache: ResultCache<unknown>;
  activity: Activity;
  subject?: TaskSubject;
  /** The number of nested `compose` hooks between the task and this scope. */
  depth: number;
}

/** A session's counters, used as revision numbers for cached results. The counters remain 0 if no step runs. */
export interface Activity {
  /** The number of finished steps and rollbacks, plus one if the session waited for the lock. */
  steps: number;
  /** The number of finished steps that ran a command. */
  commands: number;
}

/** The task that a `Scope` was created for, with its installer and previous receipts. */
export interface TaskSubject {
  installer: ParsedInstaller;
  task: ParsedTask;
  /** The `changes` of the `replaced` receipts. */
  previous: Receipt["changes"];
  /** The task's receipt, or the receipts of its previous version. */
  replaced: readonly Receipt[];
  upgrade: boolean;
  /**
   * Returns whether `task` or a possible previous version of `task` is installed. If so, a rollback runs no undo
   * script.
   */
  isRerun(): boolean;
}

/** Creates a `Scope` without a `subject`. `fields.prefix` may be relative or start with `~`. */
export function createBaseScope(engine: EngineServices, fields: Partial<Scope> = {}): Scope {
  const { c9, state } = engine;
  let ledger: Ledger | undefined;
  const activity = { steps: 0, commands: 0 };
  return {
    engine,
    ledger: () => (ledger ??= state.read()),
    directory: c9.cwd,
    cwd: fields.directory ?? c9.cwd,
    options: {},
    machine: c9,
    onceCache: new ResultCache(() => activity.commands, { cachesFailures: false }),
    activity,
    depth: 0,
    ...fields,
    prefix: fields.prefix === undefined ? undefined : c9.resolve(fields.prefix),
    signal: fields.signal ?? new AbortController().signal,
  };
}

/**
 * Returns the cache key of a prefetch job, computed from `options.env` and `subject.previous`. A fallback or a
 * concurrent session can change either value.
 */
export const computeCacheKey = ({ options, subject }: Scope) =>
  JSON.stringify([options.env, subject?.previous.map(({ key, after }) => [key, after])]);

export const getInstallPrefix = ({ prefix, options, engine }: Scope) =>
  prefix ?? (options.root === true ? "/usr/local" : engine.c9.resolve("~/.local"));
