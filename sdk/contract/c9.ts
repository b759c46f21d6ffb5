import type { PluginApi } from "../../core/host/types.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** Limits on external input. `FITOUT_MAX_<NAME>` sets each limit, for example `FITOUT_MAX_MANIFEST_BYTES`. */
export interface Limits {
  manifestBytes: number;
  nesting: number;
  yamlAliases: number;
  unpackedBytes: number;
  archiveEntries: number;
  logBytes: number;
}

/** The host's workspace. Plugins use this service instead of `process`, so that hosts in one process are isolated. */
export interface Workspace extends PluginApi {
  readonly home: string;
  readonly platform: string;
  readonly arch: string;
  /** The C library on Linux, or `undefined` on other systems. */
  readonly libc: "glibc" | "musl" | undefined;
  /** The `ID` and `ID_LIKE` values from os-release, such as `["ubuntu", "debian"]`. Empty if that file is missing. */
  readonly distro: readonly string[];
  readonly debug: boolean;
  readonly cwd: string;
  readonly env: Environment;
  /** The state directory, `$FITOUT_HOME`. It may not exist yet. */
  readonly stateFolder: string;
  readonly cacheFolder: string;
  readonly limits: Readonly<Limits>;
  /** Expands `~` in `path`, and resolves the result against `base`, which defaults to `cwd`. */
  resolve(path: string, base?: string): string;
}

/** The options of the c9 plugin. */
export interface WorkspaceOptions {
  /** The complete environment. Default: `process.env`. */
  env?: Environment;
  cwd?: string;
  /** The directory that `~` expands to, instead of `HOME`. Commands, the state and the cache still use `env`. */
  home?: string;
  debug?: boolean;
  limits?: Partial<Limits>;
}

declare module "../../core/host/types.ts" {
  interface Services {
    c9: Workspace;
  }
}
