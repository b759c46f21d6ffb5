import fs from "node:fs";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { CORE_SCHEMA, load as parseYaml } from "js-yaml";
import { FitoutError, toFitoutError } from "../../../../core/util/errors.ts";
import { isObject } from "../../../../core/util/json-file.ts";
import { mapLiterals } from "../../../../core/util/literals.ts";
import { redact } from "../../../../core/util/redact.ts";
import { createLiteralPreservingSchema } from "../../../../core/util/yaml-literals.ts";
import type { ItemSyntax, Source } from "../../../install/engine/types.ts";
import { createUsageError } from "../arguments.ts";
import type { CliState } from "../command-run.ts";
import { parseInstallOptions } from "../install-flags.ts";
import type { Invocation } from "../../../../sdk/contract/cli.ts";
import { ManifestEditor } from "./manifest-editor.ts";
import { findInstallerFile, writeNewManifest } from "./init.ts";

const MAX_NAME_LENGTH = 60;

/** Replaces a leading `home` in `arg` with `~`, reversing the shell's expansion so that the manifest is portable. */
const abbreviateHome = (arg: string, home: string) => (arg.startsWith(`${home}/`) ? `~${arg.slice(home.length)}` : arg);

/** Parses `arg` as a YAML or JSON object. Returns any other `arg`, such as shell code in braces, unchanged. */
function parseItem(arg: string, { fields }: ItemSyntax): unknown {
  if (!/^\s*\{\s*"?[\w.-]+"?\s*:/.test(arg)) return arg;
  try {
    // As in a manifest, literals in "json" fields are parsed as numbers.
    // Other literals keep their source text, so that the version 1.10 is not converted to 1.1.
    const item = parseYaml(arg, { schema: createLiteralPreservingSchema(CORE_SCHEMA) });
    return mapLiterals(item, (literal, [field]) =>
      fields?.[String(field)] === "json" ? literal.toExactValue() : literal.toText(),
    );
  } catch (error) {
    const [reason] = (error as Error).message.split("\n");
    throw createUsageError(`cannot parse item ${arg}: ${reason}`, "add", "Use YAML or JSON object syntax.");
  }
}

/**
 * Returns a short label for `item`. For a setting such as `user.name`, the label is the setting's key, because the
 * value may be confidential.
 */
function summarizeItem(item: unknown): string {
  if (!isObject(item)) return String(item).trim().split("\n")[0]!;
  const [key = "", value] = Object.entries(item)[0] ?? [];
  return summarizeItem(item.target ?? (/^[a-z]+$/.test(key) ? value : key));
}

function generateTaskName(manager: string, items: unknown[], existingNames: unknown[]): string {
  const baseName = redact(items.map(summarizeItem).join(", ")).slice(0, MAX_NAME_LENGTH).trim() || manager;
  const names = [baseName, ...existingNames.map((_, index) => `${baseName} (${index === 0 ? manager : index + 1})`)];
  return names.find((name) => !existingNames.includes(name))!;
}

/**
 * Converts an EINVALID `error` to an error about the item arguments of `manager`, because the rest of the manifest has
 * already been validated. Returns any other `error` unchanged.
 */
function toArgumentError(error: FitoutError, manager: string): FitoutError {
  if (error.code !== "EINVALID") return error;
  const errors = [...new Map((error.errors ?? [error]).map((cause) => [cause.message, cause])).values()];
  const expectsObject = errors.some(({ message }) => message.startsWith("expected an object"));
  return new FitoutError("EINVALID", `cannot add a step: the item arguments are invalid for manager "${manager}"`, {
    details: errors.map(({ message, hint }) => (hint ? `${message}. ${hint}` : message)),
    hint: expectsObject
      ? `Write an object in quotes: fitout add ${manager} '{ FIELD: VALUE, FIELD: VALUE }'`
      : undefined,
  });
}

const getTasks = ({ manifest }: Source) => manifest?.tasks ?? [];

/**
 * Installs the task that `invocation.args` specify, appends the task to the manifest at `installerPath`, and returns
 * the exit status. The manifest is saved only on success, so that even SIGKILL cannot leave a failing task in the file.
 */
async function installAndAppendTask(
  installerPath: string,
  { engine, c9 }: CliState,
  invocation: Invocation,
): Promise<number> {
  const [manager = "", ...itemArgs] = invocation.args as string[];
  const syntax = await engine.getItemSyntax(manager);
  const takesPaths = syntax.stringItem === "outputPath";
  const items = itemArgs.map((arg) => parseItem(takesPaths ? abbreviateHome(arg, c9.home) : arg, syntax));
  const install = { [manager]: items.length === 1 ? items[0] : items };
  const { vars, flags } = invocation;
  const reportInfo = (text: string) => invocation.report({ type: "message", level: "info", text });

  async function installTask(source: Source, index: number) {
    const installer = await engine.open(source, { vars });
    // With --var, extending the lockfile would pin other tasks with values that apply only to this invocation.
    const extendLock = Object.keys(vars).length === 0;
    const options = { ...parseInstallOptions(invocation), only: [index], atomic: true, extendLock };
    return invocation.install(installer, options).finally(() => installer.close());
  }

  const source = await engine.read(installerPath);
  const file = source.file!;
  if (!/\.(jsonc?|ya?ml)$/i.test(file)) {
    throw new FitoutError("EUSAGE", `cannot add a task to ${file}: the file is not a YAML or JSON manifest`);
  }
  // Validate the unmodified manifest first, so that its errors are not attributed to the new task.
  (await engine.open({ ...source, manifest: { ...source.manifest, tasks: getTasks(source) } }, { vars })).close();
  const existingIndex = getTasks(source).findIndex(
    (task) => isDeepStrictEqual(task.install, install) && !task.cwd && !task.when,
  );
  if (existingIndex >= 0) {
    reportInfo(`${path.basename(file)} has this task already.`);
    return installTask(source, existingIndex);
  }

  const existingNames = getTasks(source).map(({ name }) => name);
  if (flags.name !== undefined && existingNames.includes(flags.name as string)) {
    throw createUsageError(
      `--name: a task named "${flags.name as string}" already exists in ${path.basename(file)}`,
      "add",
    );
  }
  const task = { name: (flags.name as string | undefined) ?? generateTaskName(manager, items, existingNames), install };
  const editor = new ManifestEditor(engine, installerPath, task);
  const status = await installTask(await editor.previewSource(), existingNames.length).catch((error: unknown) => {
    throw toArgumentError(toFitoutError(error), manager);
  });
  if (status !== 0) return status;
  await editor.saveManifest();
  reportInfo(`Added "${task.name}" to ${path.basename(file)}.`);
  return 0;
}

export async function runAddCommand(state: CliState, invocation: Invocation): Promise<number> {
  const installerPath = state.c9.resolve((invocation.flags.to as string | undefined) ?? ".");
  const needsManifest =
    fs.statSync(installerPath, { throwIfNoEntry: false })?.isDirectory() && !findInstallerFile(installerPath);
  const createdFile = needsManifest ? writeNewManifest(installerPath) : undefined;
  let status: number | undefined;
  try {
    return (status = await installAndAppendTask(installerPath, state, invocation));
  } finally {
    if (createdFile && status !== 0) fs.rmSync(createdFile, { force: true });
  }
}
