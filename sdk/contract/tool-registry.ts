// The `toolRegistry` service, which the `tool` manager and the `tools` service consume.
import type { PluginApi } from "../../core/host/types.ts";
import type { ReadContext } from "./context.ts";
import type { RunOptions } from "./session.ts";
import type { Json } from "./state.ts";
import type { InstalledTool, ToolInfo } from "./tools.ts";

/** A registry entry at one version, with all fields required to install it. Stored in receipts and lockfiles. */
export type ToolRelease = {
  name: string;
  version: string;
  source: { id: string; [field: string]: Json | undefined };
  bin?: Record<string, string>;
  share?: Record<string, string>;
  opt?: Record<string, string>;
  /** The mirror URLs that were used to pin the downloads in a lockfile. Empty if the default URLs were used. */
  servers?: Record<string, string>;
};

export interface ToolEntry {
  info: ToolInfo;
  /** Resolves to the entry at `version`, which defaults to the registry's current version. */
  getRelease(version?: string): Promise<ToolRelease>;
}

export interface ToolLookupOptions extends Pick<RunOptions, "signal" | "onEvent"> {
  env: ReadContext["env"];
  /** The base directory of a registry's relative path. */
  cwd: string;
  offline?: boolean;
  /** A `performance.now()` timestamp. Registry data read after this time is reused. The default is five minutes ago. */
  since?: number;
  /** If `true`, the lookup rejects when a registry is unreachable, instead of using the cached copy. */
  fresh?: boolean;
}

/** The registry lookups that the `tool` manager and the `tools` service share. */
export interface ToolRegistry {
  /** Resolves to the entry for `name`. Rejects with ENOTAVAILABLE if `name` is unknown or its entry is unreadable. */
  find(name: string, options: ToolLookupOptions): Promise<ToolEntry>;
  /** Resolves to every readable entry, one for each name. */
  list(options: ToolLookupOptions): Promise<ToolInfo[]>;
  /** Resolves to the tools in `prefix`, from all installations. */
  installed(prefix: string): Promise<InstalledTool[]>;
}

declare module "../../core/host/types.ts" {
  interface Services {
    toolRegistry: ToolRegistry & PluginApi;
  }
}
