// Inspects the steps of an installer without running them.
import pLimit from "p-limit";
import { throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { Assessor } from "../plan/assess.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import {
  collectAdditions,
  NO_ADDITIONS,
  applyEnvironmentAdditions,
  type EnvironmentAdditions,
} from "../context/environment.ts";
import { getInstalledEnvironment } from "./installed-environment.ts";
import { matchesMachine, locateKeys, type ParsedInstaller } from "../../manifest/installer.ts";
import { listAlternativeSteps, collectSteps, type StepItem, type Steps, type TreeNode } from "../../manifest/tree.ts";
import type { EngineServices } from "../engine-services.ts";
import { PendingSteps } from "../prepare/pending-steps.ts";
import { createComposedScope, StepResolver } from "../prepare/resolver.ts";
import { createBaseScope, type Scope } from "../context/scope.ts";
import { selectTasks } from "../plan/selection.ts";
import type { VisitedStep, VisitOptions } from "../types.ts";
import { expandDelegatedChanges } from "./untracked-work.ts";

const MAX_CONCURRENT_QUERIES = 8;

async function createAssessor(engine: EngineServices, installer: ParsedInstaller, options: VisitOptions) {
  const { c9 } = engine;
  const { platform = c9.platform, arch = c9.arch, signal, prefix, upgrade } = options;
  const isLinux = platform === "linux";
  const libc = isLinux ? (options.libc ?? c9.libc ?? "glibc") : undefined;
  const machine = { platform, arch, libc, distro: isLinux ? c9.distro : [] };
  const scope = createBaseScope(engine, { directory: installer.source.folder, signal, prefix, machine });
  return { assessor: new Assessor(scope, installer, await selectTasks(installer, { upgrade })), platform, arch };
}

async function createResolver(engine: EngineServices, installer: ParsedInstaller, options: VisitOptions) {
  // `upgrade` is unset so that no task becomes pending, since the installed version's effects are already applied.
  const { assessor } = await createAssessor(engine, installer, { ...options, upgrade: undefined });
  const resolver = new StepResolver(options);
  resolver.pendingSteps = new PendingSteps(assessor, resolver, "resolve");
  return resolver;
}

function toLocatedError(error: unknown, { subject, depth }: Scope, item: StepItem) {
  const location = subject && depth === 0 ? locateKeys(subject.installer.source, item.keys) : undefined;
  return toFitoutError(error, { task: subject?.task.summary.name, place: location });
}

export async function visitSteps(
  engine: EngineServices,
  installer: ParsedInstaller,
  visit: (step: VisitedStep) => Promise<void>,
  options: VisitOptions,
): Promise<void> {
  await installer.validate();
  const { assessor, platform, arch } = await createAssessor(engine, installer, options);
  const resolver = await createResolver(engine, installer, options);

  async function visitTree(
    tree: TreeNode,
    rootScope: Scope,
    additions: EnvironmentAdditions,
    inBranch: boolean,
  ): Promise<void> {
    const alternatives = new Set(listAlternativeSteps(tree));
    for (const steps of collectSteps(tree)) {
      const alternative = inBranch || alternatives.has(steps);
      const scope = applyEnvironmentAdditions(rootScope, additions);
      for (const item of steps.items) {
        throwIfCancelled(scope.signal);
        await visitItem(steps, item, scope, alternative).catch((error: unknown) => {
          throw toLocatedError(error, scope, item);
        });
      }
      additions = await collectAdditions(steps, rootScope, additions);
    }
  }

  async function visitItem(steps: Steps, item: StepItem, scope: Scope, alternative: boolean): Promise<void> {
    const { manager } = steps;
    if (!manager) return;
    const step: VisitedStep = {
      task: scope.subject?.task.summary.name ?? "",
      manager: manager.name,
      item: item.raw,
      cwd: scope.options.cwd,
      parsed: item.parsed,
      definition: manager.definition,
      available: !(await createManagerAvailabilityChecker(scope)(steps)),
      alternative,
      composed: scope.depth > 0,
      list: steps.items.map(({ parsed }) => parsed),
      requireIndexConfigured: () => resolver.requireIndexConfigured(scope, manager, item),
      context: resolver.createContext(scope, manager, item),
    };
    await visit(step);
    const composed = await resolver.composeTree(scope, manager, item).catch((error: unknown) => {
      throwIfCancelled(scope.signal);
      if (!options.onError) throw error;
      options.onError(step, toLocatedError(error, scope, item));
    });
    if (composed) await visitTree(composed.tree, createComposedScope(scope, composed), NO_ADDITIONS, alternative);
  }

  try {
    // Includes tasks for other distributions and C libraries, since a lockfile or a bundle must cover them all.
    for (const task of installer.tasks.filter(({ options }) => matchesMachine(options, { platform, arch })))
      await visitTree(task.tree, assessor.createTaskScope(task), await assessor.getAdditionsBefore(task), false);
  } finally {
    resolver.close();
  }
}

export async function getEnvironment(engine: EngineServices, installer: ParsedInstaller, options: VisitOptions) {
  const { assessor } = await createAssessor(engine, installer, options);
  const emitWarning = (text: string) => options.onEvent?.({ type: "message", level: "warning", text });
  return getInstalledEnvironment(assessor, emitWarning);
}

export async function listOutdatedPackages(engine: EngineServices, installer: ParsedInstaller, options: VisitOptions) {
  await installer.validate();
  const { assessor } = await createAssessor(engine, installer, options);
  const resolver = await createResolver(engine, installer, options);
  const limit = pLimit(MAX_CONCURRENT_QUERIES);

  async function queryOutdatedPackages(steps: Steps, item: StepItem, scope: Scope, task: string) {
    const { manager } = steps;
    if (!manager?.definition.outdated || (await createManagerAvailabilityChecker(scope)(steps))) return [];
    const blocker = await resolver.pendingSteps?.findBlocker(scope, manager, item);
    if (blocker) {
      options.onEvent?.({ type: "message", level: "warning", text: `${blocker.error.message}. ${blocker.error.hint}` });
      return [];
    }
    try {
      const packages = await manager.definition.outdated(item.parsed, resolver.createContext(scope, manager, item));
      return packages.map(({ name, current, latest }) => ({ task, name, current, latest }));
    } catch (error) {
      throw toLocatedError(error, scope, item);
    }
  }

  const queries: (() => ReturnType<typeof queryOutdatedPackages>)[] = [];
  for (const task of installer.tasks.filter((candidate) => assessor.listReplacedReceipts(candidate).length > 0)) {
    const { subject, ...taskScope } = applyEnvironmentAdditions(
      assessor.createTaskScope(task),
      await assessor.getAdditionsAfter(task),
    );
    const previous = expandDelegatedChanges(engine, subject?.previous ?? []).flatMap(({ changes }) => changes);
    const scope = { ...taskScope, subject: subject && { ...subject, previous } };
    for (const steps of collectSteps(task.tree))
      for (const item of steps.items) queries.push(() => queryOutdatedPackages(steps, item, scope, task.summary.name));
  }
  const results = queries.map((query) => limit(query));
  await Promise.allSettled(results);
  resolver.close();
  return (await Promise.all(results)).flat();
}
