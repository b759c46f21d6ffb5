import type { PluginApi } from "../../../core/host/types.ts";
import type {
  InstallOptions,
  LoadedInstaller,
  Pins,
  RunOptions,
  Source,
  VisitedStep,
} from "../../install/engine/types.ts";
import type { Json } from "../../../sdk/contract/state.ts";

/** The contents of fitout.lock, which all installers in one directory share. */
export interface Lock {
  format: 1;
  /** The installer files that `fitout lock` covers, relative to the lockfile's directory. */
  installers: string[];
  platforms: string[];
  /** Maps each download URL, without credentials, to its SHA-256. */
  downloads: Record<string, string>;
  /** The step pins. `pin` is `null` if the step has nothing to pin, or if the entry has `unresolved: true`. */
  steps: { manager: string; cwd?: string; item: Json; pin: Json; unresolved?: true }[];
}

export interface ResolveOptions extends Pick<RunOptions, "signal" | "onEvent"> {
  /** The platforms to resolve for, such as `linux-x64`. */
  platforms: readonly string[];
  previous?: Lock;
  /**
   * `refresh` resolves every step. `keep` resolves only the steps that are missing from `previous`.
   * `locked` throws an error if a step is missing from `previous`.
   */
  mode: "refresh" | "keep" | "locked";
  /** The tasks of the first installer to resolve again, even if they are pinned. Applies with `mode: "keep"`. */
  upgrade?: InstallOptions["upgrade"];
  prefix?: string;
  offline?: boolean;
  /** Returns whether to resolve `step`, which `previous` does not pin. By default, every step is resolved. */
  shouldResolve?(step: VisitedStep): boolean;
  /** Whether to skip a step, instead of failing, if an earlier pending step may reconfigure its package index. */
  skipsPending?: boolean;
  /** Called after each `step` is pinned, so that `step.context` uses the new pins. */
  onStep?(step: VisitedStep): Promise<void>;
}

export type BundledSources = Pick<Pins, "stores" | "vendored">;

export interface LockfileApi {
  read(directory: string): Promise<Lock | undefined>;
  /** Writes `lock` to fitout.lock in `directory`. Returns whether the file changed. */
  write(directory: string, lock: Lock): Promise<boolean>;
  /** Configures the sessions of `source` to use `lock` instead of the lockfile in the directory of `source`. */
  use(source: Source, lock: Lock, bundled: BundledSources): void;
  /** Returns the lock that was passed to `use` for `source`, or else the lockfile in the directory of `source`. */
  inUse(source: Source): Promise<({ lock: Lock } & BundledSources) | undefined>;
  /**
   * Returns a lock for `installers`, which must be in the same directory.
   * If a branch fails to resolve and has an alternative branch, a warning is emitted instead of an error.
   */
  resolve(installers: readonly LoadedInstaller[], options: ResolveOptions): Promise<Lock>;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    lockfile: LockfileApi & PluginApi;
  }
}
