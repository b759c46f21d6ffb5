// Public API: every export must stay backward compatible.
export { definePlugin } from "../core/host/define-plugin.ts";
export { FitoutError } from "../core/util/errors.ts";
export { Plugin } from "../core/host/plugin.ts";
export { decodeText } from "../core/util/text.ts";
export { createHost } from "./create-host.ts";
export { defineManager } from "../sdk/define-manager.ts";

export type { ErrorJson, Place } from "../core/util/errors.ts";
export type {
  Emit,
  Ext,
  Loader,
  OpenPlugin,
  Owner,
  PluginApi,
  PluginEntry,
  PluginGroup,
  PluginSetup,
  Services,
} from "../core/host/types.ts";
export type { Unpacked, UnpackRequest } from "../sdk/contract/archives.ts";
export type { BundleOptions, BundleReport } from "../plugins/features/bundle/types.ts";
export type { Environment, Limits } from "../sdk/contract/c9.ts";
export type { Cli, Command, Flag, Frontend, InstallTarget, Invocation } from "../sdk/contract/cli.ts";
export type { Download, DownloadRequest } from "../sdk/contract/downloads.ts";
export type {
  ComposingManagerDefinition,
  Composition,
  Context,
  Engine,
  EnvironmentChanges,
  FieldType,
  IndexConfiguration,
  Installable,
  InstallEvent,
  InstallOptions,
  InstallResult,
  ItemSyntax,
  ListManagerDefinition,
  Manager,
  ManagerDefinition,
  Manifest,
  OutdatedItem,
  Plan,
  PrepareContext,
  ReadContext,
  RunOptions,
  Source,
  StepProgress,
  StepResult,
  Target,
  UndoScript,
  TaskOptions,
  Tree,
  UninstallResult,
  Verification,
} from "../plugins/install/engine/types.ts";
export type { AddOptions, Extension, Extensions } from "../plugins/features/extensions/types.ts";
export type { Installer, InstallerScript, Session } from "../plugins/cloud9/types.ts";
export type { Lock } from "../plugins/features/lockfile/types.ts";
export type { CommandOptions, CommandResult, Proc, Terminal } from "../sdk/contract/proc.ts";
export type { ClaimedPart, FileFormat, PartAddress, PartEdit } from "../sdk/contract/parts.ts";
export type { PartPreview, PartSelector, PartSetting } from "../sdk/contract/parts.ts";
export type { Change, Component, Files, Installation, Json, Problem } from "../sdk/contract/state.ts";
export type { InstalledTool, ToolInfo, ToolOptions, ToolQuery, Tools } from "../sdk/contract/tools.ts";
export type { GithubItem } from "../managers/tools/github/item.ts";
export type { ToolItem } from "../managers/tools/tool/item.ts";
export type { VscodeItem } from "../managers/vscode/item.ts";
export type { News, Program, Updates } from "../plugins/features/updates/types.ts";
export type { ServedWizard, Wizard, WizardOptions } from "../plugins/ui/wizard/types.ts";
export type {
  Autopackage,
  BuildExtension,
  BuiltPackage,
  PackageRecord,
  Requirement,
  RetrievalRequest,
  Retriever,
} from "../sdk/contract/autopackage.ts";
export type { Host, HostOptions } from "./create-host.ts";
export type { BashItem } from "../managers/bash/types.ts";
export type { EnvironmentItem } from "../managers/environment/index.ts";
export type { AbsentItem } from "../managers/files/absent.ts";
export type { ArchiveItem } from "../managers/files/archives/index.ts";
export type { BlockItem } from "../managers/files/edits/block/index.ts";
export type { GitConfigItem } from "../managers/files/edits/git-config/index.ts";
export type { JsonItem } from "../managers/files/edits/json/index.ts";
export type { FileItem } from "../managers/files/file/index.ts";
export type { FolderItem } from "../managers/files/folder.ts";
export type { GitItem } from "../managers/files/git/types.ts";
export type { SymlinkItem } from "../managers/files/symlink/index.ts";
export type { CheckedManifest, CheckedTree, ManagerItems } from "./manager-items.ts";
