import type { Host, HostOptions } from "../../../../library/create-host.ts";
import type { Environment } from "../../../../sdk/contract/c9.ts";
import type { TaskOptions } from "../../../install/engine/types.ts";

export type CreateHost = (options: HostOptions) => Promise<Host>;

/** The test inputs for a manager. A check is skipped if the example that the check requires is undefined. */
export interface ManagerExamples {
  /** The name of the manager to test. Required if the plugin registers more than one manager. */
  manager?: string;
  /** A valid item that installs successfully. */
  task?: unknown;
  /** An item that validation must reject. Default: an object with one unknown field. */
  invalid?: unknown;
  /** A valid item whose step fails. */
  failing?: unknown;
  /**
   * An item whose step prints output and then runs until it is cancelled.
   * If `slow` is omitted, `task` is used and is cancelled at the `step-start` event.
   */
  slow?: unknown;
  /** The task's options, such as `cwd` and `env`. */
  options?: TaskOptions;
  /** The options of the manager plugin, in the same format as its entry in config.json. */
  settings?: Record<string, unknown>;
  /**
   * Maps paths relative to the project directory to the contents of the files to create.
   * A file whose content is a string that starts with `#!` is made executable.
   */
  files?: Record<string, string | Uint8Array>;
  /** The environment variables that override the environment of the test host. */
  env?: Environment;
  /** Names of files and directories to exclude from snapshot comparisons, such as caches. */
  ignore?: string[];
  /** The timeout for one install or hook call, in seconds. Default: 60. */
  timeout?: number;
}

export interface CheckResult {
  name: string;
  status: "passed" | "failed" | "skipped";
  /** The reason why the check failed or was skipped. */
  message?: string;
}

export interface ConformanceReport {
  manager: string;
  ok: boolean;
  checks: CheckResult[];
}

export interface SuiteEnvironment {
  createHost: CreateHost;
  /** The base directory for relative paths. */
  cwd: string;
  env: Environment;
  signal?: AbortSignal;
}
