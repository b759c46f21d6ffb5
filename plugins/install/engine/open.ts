import { toFitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { applyChoices } from "./plan/choices.ts";
import { createLoadedInstaller } from "./loaded-installer.ts";
import { loadMissingManagers, type EngineServices } from "./engine-services.ts";
import type { LoadedInstaller, Source } from "./types.ts";
import { createUntrustedError } from "../manifest/untrusted-error.ts";
import { assertWithinLimits } from "../manifest/canonical.ts";
import { mergeVarOverrides, assertVarsDeclared, type VarOverrides } from "../manifest/var-overrides.ts";
import {
  computeInstallerDigest,
  getInstallerIdentity,
  locateKeys,
  type ParsedInstaller,
} from "../manifest/installer.ts";
import type { Machine } from "../manifest/machine.ts";
import type { FileSource } from "../manifest/manifest-file.ts";
import { expandIncludes } from "../manifest/read.ts";
import { findChangedDefaults } from "../manifest/changed-defaults.ts";
import { buildTasks } from "../manifest/tasks.ts";
import { collectSteps } from "../manifest/tree.ts";

export async function openInstaller(
  engine: EngineServices,
  rootSource: FileSource,
  vars?: unknown,
): Promise<LoadedInstaller> {
  assertWithinLimits(rootSource.manifest, engine.c9.limits, rootSource.file);
  const source = await expandIncludes(engine, rootSource);
  const plugins = await loadPlugins(engine, source);
  try {
    return createLoadedInstaller(engine, await parseInstaller(engine, source, mergeVarOverrides(vars)), () =>
      plugins?.unload(),
    );
  } catch (error) {
    plugins?.unload();
    throw error;
  }
}

async function loadPlugins({ ext, untrusted }: EngineServices, source: FileSource) {
  const pluginsField: unknown = isObject(source.manifest) ? source.manifest.plugins : undefined;
  const plugins = Array.isArray(pluginsField)
    ? pluginsField.filter((entry) => typeof entry === "string" && entry !== "")
    : [];
  if (plugins.length === 0) return undefined;
  try {
    if (untrusted) throw createUntrustedError("load its plugins");
    return await ext.loadPlugins(plugins as string[], source.folder);
  } catch (error) {
    throw toFitoutError(error, { place: locateKeys(source, ["plugins"]) });
  }
}

/** Builds and returns the tasks of `source`. Rebuilds the tasks if a plugin lazily registers a missing manager. */
async function loadTasks(engine: EngineServices, source: FileSource, vars: VarOverrides, machine?: Machine) {
  const tasks = buildTasks(engine, source, vars, machine);
  const unknownManagers = tasks.flatMap(({ tree }) =>
    collectSteps(tree).flatMap(({ name, manager }) => (manager ? [] : name)),
  );
  await loadMissingManagers(engine, unknownManagers);
  return unknownManagers.some((name) => engine.registry.findManager(name))
    ? buildTasks(engine, source, vars, machine)
    : tasks;
}

async function parseInstaller(engine: EngineServices, source: FileSource, vars: VarOverrides, machine?: Machine) {
  const usableSource: Source = isObject(source.manifest) ? source : { ...source, manifest: { tasks: [] } };
  const tasks = await loadTasks(engine, usableSource, vars, machine);
  let validation: Promise<void> | undefined;
  const installer: ParsedInstaller = {
    ...getInstallerIdentity(usableSource),
    version: usableSource.manifest.version ?? undefined,
    source,
    tasks,
    digest: computeInstallerDigest(engine, source, tasks),
    warnings: [],
    metadata: {},
    validate: () => (validation ??= validateInstaller()),
    async withOverrides(changes) {
      const mergedVars = mergeVarOverrides(changes.vars, vars);
      return mergedVars === vars && !changes.machine
        ? installer
        : parseInstaller(engine, source, mergedVars, changes.machine ?? machine);
    },
  };
  async function validateInstaller() {
    const checker = new (await import("../manifest/validate.ts")).InstallerValidator(engine, source);
    await checker.validateInstaller(installer);
    checker.throwIfInvalid();
    installer.warnings.push(...checker.warnings, ...findChangedDefaults(installer, () => engine.state.peek()));
  }
  // Loading the schemas is slow, so validation is skipped if an earlier install validated the same `digest`.
  if (!engine.state.wasChecked(installer.id, installer.digest)) await installer.validate();
  await assertVarsDeclared(vars, installer);
  restoreSelection(engine, installer);
  return installer;
}

/**
 * Applies the stored task choices to `installer`. An installed `ignore` task without a stored choice remains selected,
 * so that the task can be upgraded and repaired.
 */
function restoreSelection(engine: EngineServices, installer: ParsedInstaller): void {
  if (!installer.tasks.some(({ summary }) => summary.optional)) return;
  const installed = engine.state.read().get(installer.id);
  const receipts = [...(installed?.receipts.values() ?? [])];
  for (const task of installer.tasks) {
    task.isSelectedByDefault ||= receipts.some(
      ({ key, name, named }) => key === task.key || (named && name === task.summary.name),
    );
  }
  applyChoices(engine, installer, installed?.header.choices);
}
