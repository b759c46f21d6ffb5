import type { PluginApi } from "../../core/host/types.ts";
import type { UninstallResult } from "./engine.ts";
import type { RunOptions } from "./session.ts";

/** A tool as the registry describes it. */
export interface ToolInfo {
  name: string;
  /** The registry's current version. */
  version: string;
  description: string;
  homepage?: string;
  licenses: string[];
  languages: string[];
  /** The tool's categories, such as `LSP`, `DAP`, `Linter` and `Formatter`. */
  categories: string[];
  /** The package source, such as `github` or `npm`. */
  source: string;
  commands: string[];
  /** The deprecation reason, if the tool is deprecated. */
  deprecated?: string;
}

export interface InstalledTool {
  name: string;
  version: string;
  /** The item as requested: `name` or `name@version`. */
  item: string;
  folder: string;
  /** The executable for each command name. The paths are specific to this version. */
  commands: Record<string, string>;
}

/** A tool must match every given field, case-insensitively. */
export interface ToolQuery {
  /** Search terms, matched against the name, commands, languages, categories and description. */
  text?: string;
  language?: string;
  category?: string;
}

export interface ToolOptions extends RunOptions {
  /** The installation prefix. Commands are linked into `<prefix>/bin`. The default is `~/.local`. */
  prefix?: string;
  offline?: boolean;
}

export interface Tools {
  /** Resolves to the matching tools, best match first. */
  search(query?: string | ToolQuery, options?: ToolOptions): Promise<ToolInfo[]>;
  /** Resolves to the metadata of the tool `name`. Rejects with ENOTAVAILABLE and a suggestion if `name` is unknown. */
  info(name: string, options?: ToolOptions): Promise<ToolInfo>;
  /** Installs `name` or `name@version`. A tool that is already installed and intact is not downloaded again. */
  install(item: string, options?: ToolOptions): Promise<InstalledTool>;
  /** Resolves to the tools in `options.prefix`, including the tools that installers added. */
  list(options?: ToolOptions): Promise<InstalledTool[]>;
  /** Resolves to the absolute path of an installed tool's `command`. */
  which(command: string, options?: ToolOptions): Promise<string | undefined>;
  /** Resolves to the updates for the tools that this service installed without an exact version. */
  outdated(options?: ToolOptions): Promise<{ name: string; current: string; latest: string }[]>;
  upgrade(name: string, options?: ToolOptions): Promise<InstalledTool>;
  remove(name: string, options?: ToolOptions): Promise<UninstallResult>;
}

declare module "../../core/host/types.ts" {
  interface Services {
    tools: Tools & PluginApi;
    "fitout:tools": Tools & PluginApi;
  }
}
