import type { PluginSetup } from "../core/host/types.ts";
import { FitoutError } from "../core/util/errors.ts";
import autopackage from "../managers/autopackage/index.ts";
import autopackageService from "../managers/autopackage/service/index.ts";
import autopackageTools from "../managers/autopackage/tools/index.ts";
import bash from "../managers/bash/index.ts";
import environment from "../managers/environment/index.ts";
import absent from "../managers/files/absent.ts";
import { tarGz, zip } from "../managers/files/archives/index.ts";
import block from "../managers/files/edits/block/index.ts";
import gitConfig from "../managers/files/edits/git-config/index.ts";
import json from "../managers/files/edits/json/index.ts";
import file from "../managers/files/file/index.ts";
import folder from "../managers/files/folder.ts";
import git from "../managers/files/git/index.ts";
import symlink from "../managers/files/symlink/index.ts";
import cargo from "../managers/languages/cargo/index.ts";
import gem from "../managers/languages/gem/index.ts";
import go from "../managers/languages/go/index.ts";
import npmG from "../managers/languages/npm-g/index.ts";
import npm from "../managers/languages/npm/index.ts";
import pip from "../managers/languages/pip/index.ts";
import message from "../managers/message.ts";
import github from "../managers/tools/github/index.ts";
import tool from "../managers/tools/tool/index.ts";
import toolRegistry from "../managers/tools/registry/index.ts";
import vscode from "../managers/vscode/index.ts";
import apk from "../managers/system/apk/index.ts";
import apt from "../managers/system/apt/index.ts";
import brew from "../managers/system/brew/index.ts";
import pacman from "../managers/system/pacman/index.ts";
import yum from "../managers/system/yum/index.ts";
import zypper from "../managers/system/zypper/index.ts";
import installer from "../plugins/cloud9/index.ts";
import authoring from "../plugins/features/authoring/index.ts";
import bundle from "../plugins/features/bundle/index.ts";
import env from "../plugins/features/env/index.ts";
import extensions from "../plugins/features/extensions/index.ts";
import lockfile from "../plugins/features/lockfile/index.ts";
import remote from "../plugins/features/remote/index.ts";
import root from "../plugins/features/root/index.ts";
import tools from "../plugins/features/tools/index.ts";
import updates from "../plugins/features/updates/index.ts";
import engine from "../plugins/install/engine/index.ts";
import state from "../plugins/install/state/index.ts";
import archives from "../plugins/system/archives/index.ts";
import c9 from "../plugins/system/c9/index.ts";
import cache from "../plugins/system/downloads/cache-commands.ts";
import downloads from "../plugins/system/downloads/index.ts";
import proc from "../plugins/system/proc/index.ts";
import cli from "../plugins/ui/cli/index.ts";
import progress from "../plugins/ui/progress/index.ts";
import terminal from "../plugins/ui/terminal/index.ts";
import wizard from "../plugins/ui/wizard/index.ts";

/**
 * Maps the public name of each built-in plugin to its setup function. The names are stable API; file paths are not.
 * The imports are static, so that the build combines these small entry files into a single chunk.
 */
export const BUILT_INS: Record<string, PluginSetup> = {
  "fitout/plugins/c9": c9,
  "fitout/plugins/proc": proc,
  "fitout/plugins/state": state,
  "fitout/plugins/downloads": downloads,
  "fitout/plugins/archives": archives,
  "fitout/plugins/engine": engine,
  "fitout/plugins/installer": installer,
  "fitout/plugins/progress": progress,
  "fitout/plugins/cli": cli,
  "fitout/plugins/cache": cache,
  "fitout/plugins/terminal": terminal,
  "fitout/plugins/wizard": wizard,
  "fitout/plugins/extensions": extensions,
  "fitout/plugins/authoring": authoring,
  "fitout/plugins/lockfile": lockfile,
  "fitout/plugins/bundle": bundle,
  "fitout/plugins/remote": remote,
  "fitout/plugins/env": env,
  "fitout/plugins/updates": updates,
  "fitout/plugins/root": root,
  "fitout/plugins/tools": tools,
  "fitout/managers/apt": apt,
  "fitout/managers/yum": yum,
  "fitout/managers/brew": brew,
  "fitout/managers/pacman": pacman,
  "fitout/managers/zypper": zypper,
  "fitout/managers/apk": apk,
  "fitout/managers/npm": npm,
  "fitout/managers/npm-g": npmG,
  "fitout/managers/pip": pip,
  "fitout/managers/gem": gem,
  "fitout/managers/go": go,
  "fitout/managers/cargo": cargo,
  "fitout/managers/tar.gz": tarGz,
  "fitout/managers/zip": zip,
  "fitout/managers/symlink": symlink,
  "fitout/managers/file": file,
  "fitout/managers/folder": folder,
  "fitout/managers/absent": absent,
  "fitout/managers/block": block,
  "fitout/managers/json": json,
  "fitout/managers/git": git,
  "fitout/managers/git-config": gitConfig,
  "fitout/managers/environment": environment,
  "fitout/managers/bash": bash,
  "fitout/managers/message": message,
  "fitout/managers/tool-registry": toolRegistry,
  "fitout/managers/tool": tool,
  "fitout/managers/github": github,
  "fitout/managers/vscode": vscode,
  "fitout/managers/autopackage-service": autopackageService,
  "fitout/managers/autopackage-tools": autopackageTools,
  "fitout/managers/autopackage": autopackage,
};

/** Resolves `fitout/plugins/NAME` or `fitout/managers/NAME` to its plugin. Returns `undefined` for other specifiers. */
export function importBuiltIn(specifier: string): Promise<PluginSetup> | undefined {
  return /^fitout\/(plugins|managers)\/[^/]+$/.test(specifier) ? findBuiltIn(specifier) : undefined;
}

async function findBuiltIn(name: string): Promise<PluginSetup> {
  const plugin = BUILT_INS[name];
  if (plugin) return plugin;
  const { formatSuggestion } = await import("../core/util/suggest.ts");
  throw new FitoutError("EINVALID", `unknown built-in plugin "${name}"`, {
    hint: formatSuggestion(name, Object.keys(BUILT_INS)) ?? "fitout/config.json lists all built-in plugins.",
  });
}
