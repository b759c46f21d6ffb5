// The entry point "fitout/sdk" exports everything that a manager may import from fitout. docs/sdk.md lists each export.
// Every run loads this file and its static imports, so these modules must not import third-party packages statically.
export { definePlugin } from "../core/host/define-plugin.ts";
export type { Owner, PluginApi, PluginSetup, Services } from "../core/host/types.ts";
export { compareEntry, readEntry, type RecordedEntry } from "../core/storage/entries.ts";
export { replaceFile } from "../core/storage/replace-file.ts";
export { toFsPath } from "../core/util/surrogate-escape.ts";
export { isCredentialName } from "../core/util/credentials.ts";
export { sha256, sha256File } from "../core/util/digest.ts";
export {
  pathExists,
  isWithin,
  listDirectory,
  lstat,
  readLink,
  readTextIfReadable,
  stat,
} from "../core/util/file-system.ts";
export { FitoutError, getErrorCode, throwIfCancelled, toFitoutError } from "../core/util/errors.ts";
export { isExactNumber, parseJsonNumber, stringifyJson } from "../core/util/exact-number.ts";
export { getGlobBase, expandAbsoluteGlob, expandGlob } from "../core/util/glob.ts";
export { getConfigHome } from "../core/util/home.ts";
export { isObject } from "../core/util/json-file.ts";
export { getAssetPath, getPackageVersion } from "../core/util/package-files.ts";
export { readRange } from "../core/util/read-range.ts";
export { realPath } from "../core/util/real-path.ts";
export { registerSecret, containsSecret, maskSecrets, redact } from "../core/util/redact.ts";
export { type ShellDialect, formatShellExports } from "../core/util/shell-exports.ts";
export { quoteShellArg } from "../core/util/shell-quote.ts";
export { type Interpreter, compileScript, compileInlineScript, parseShebang } from "../core/util/shell-script.ts";
export { getFileFingerprint } from "../core/util/fingerprint.ts";
export { decodeLeniently, decodeReversibly, decodeText } from "../core/util/text.ts";
export { isRoot } from "../core/util/user.ts";
export { raceWithSignal, runWhenIdle } from "../core/util/async.ts";
export { groupBy, toArray } from "./collections.ts";
export type { Unpacked, UnpackRequest } from "./contract/archives.ts";
export type {
  BuildExtension,
  BuiltPackage,
  InstalledAutopackage,
  PackageRecord,
  Requirement,
  RetrievalRequest,
  Retriever,
} from "./contract/autopackage.ts";
export type { Environment } from "./contract/c9.ts";
export type { Invocation } from "./contract/cli.ts";
export type { Context, PrepareContext, ReadContext } from "./contract/context.ts";
export type { Download, DownloadRequest } from "./contract/downloads.ts";
export type { Engine } from "./contract/engine.ts";
export type { InstallEvent, StepProgress } from "./contract/events.ts";
export type {
  ComposingManagerDefinition,
  Composition,
  EnvironmentChanges,
  IndexConfiguration,
  ListManagerDefinition,
  ManagerDefinition,
  OutdatedItem,
  StepResult,
  Target,
  TaskOptions,
  UndoScript,
} from "./contract/manager.ts";
export type { ClaimedPart, FileFormat, PartAddress, PartEdit, PartSelector, PartSetting } from "./contract/parts.ts";
export type { CommandOptions, CommandResult } from "./contract/proc.ts";
export type { RunOptions, Source } from "./contract/session.ts";
export type { Change, Component, Files, Json, Problem } from "./contract/state.ts";
export type { ToolEntry, ToolLookupOptions, ToolRegistry, ToolRelease } from "./contract/tool-registry.ts";
export type { InstalledTool, ToolInfo } from "./contract/tools.ts";
export type { Tree } from "./contract/tree.ts";
export { defineManager } from "./define-manager.ts";
export { listFilesRecursively } from "./files.ts";
export { getGitConfiguration, listGitConfigFiles, withGitConfiguration } from "./git-configuration.ts";
export { createNameSchema, createTextSchema } from "./schema.ts";
export { suggestName } from "./suggest.ts";
