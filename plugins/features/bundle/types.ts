import type { PluginApi, Services } from "../../../core/host/types.ts";
import type { LoadedInstaller, RunOptions } from "../../install/engine/types.ts";

export type BundleServices = Pick<Services, "c9" | "engine" | "lockfile"> &
  Partial<Pick<Services, "extensions" | "downloads">>;

export interface BundleOptions extends Pick<RunOptions, "signal" | "onEvent"> {
  output: string;
  withNode?: boolean;
  nodeMirror?: string;
  /** The platforms whose downloads and packages are bundled, such as `linux-x64`. Default: the current platform. */
  platforms?: readonly string[];
  /** Additional files and directories to bundle. */
  include?: readonly string[];
  /** The specifiers of plugins to bundle in addition to the installer's `plugins`. Equivalent to `--plugin`. */
  plugins?: readonly string[];
  /** The variables that the installer was opened with. The bundle stores each variable not declared `secret`. */
  vars?: Record<string, string>;
  /**
   * Controls a step whose package index may be reconfigured by an earlier pending step. If `true`, the step's
   * packages are fetched on the target machine. Otherwise, the build fails.
   */
  skipsPending?: boolean;
  locked?: boolean;
  offline?: boolean;
}

export interface BundleReport {
  file: string;
  name: string;
  bytes: number;
  sha256: string;
  platforms: string[];
  /** The version of the embedded Node.js, or `undefined` if Node.js is not embedded. */
  node?: string;
  /** The steps that may require network access. `preInstallScript` and `postInstallScript` are listed as tasks. */
  network: { task: string; manager: string; labels: string[] }[];
  /** The input paths of the installer that are not bundled, and that therefore must exist on the target machine. */
  expects: string[];
  /** Paths inside a bundled directory that were excluded. */
  leftOut: string[];
  /**
   * The paths of credential files and private keys. `carried` lists the files that are bundled because a step or
   * the `include` option specifies them. `leftOut` lists the files that are excluded.
   */
  secrets: { leftOut: string[]; carried: string[] };
}

export interface BundleApi {
  build(installer: LoadedInstaller, options: BundleOptions): Promise<BundleReport>;
  /** Returns the shell script that defines the functions `detect_environment` and `find_node` in a bundle. */
  surveyScript(): Promise<string>;
  /** Returns the reason why `withNode` is unsupported on this machine, or `undefined` if `withNode` is supported. */
  whyNodeStays(): Promise<string | undefined>;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    bundle: BundleApi & PluginApi;
  }
}
