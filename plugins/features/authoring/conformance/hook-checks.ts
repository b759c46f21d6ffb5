// Conformance checks for optional hooks. Each check runs only if the manager defines the corresponding hook.
import fs from "node:fs";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { isWithin, lstat } from "../../../../core/util/file-system.ts";
import { getCanonicalPath, realPath } from "../../../../core/util/real-path.ts";
import type { AnyManagerDefinition, Target, VisitedStep } from "../../../install/engine/types.ts";
import {
  listChangedPaths,
  assertCondition,
  assertNoPaths,
  assertWorkspaceUnchanged,
  withExample,
  type Check,
} from "./assertions.ts";
import { INSTALLER_NAME, type Fixture } from "./fixture.ts";

const isNonEmptyString = (value: unknown) => typeof value === "string" && value !== "";

/** Returns the result of `callback` for each step of `item`, including the steps that `compose` generates. */
function mapSteps<Result>(
  fixture: Fixture,
  item: unknown,
  callback: (step: VisitedStep) => Result,
): Promise<Awaited<Result>[]> {
  return fixture.withInstaller(item, async (installer) => {
    const results: Awaited<Result>[] = [];
    await installer.visitSteps(async (step) => void results.push(await callback(step)));
    return results;
  });
}

async function resolveTargets({ definition, parsed, context }: VisitedStep): Promise<Target[] | undefined> {
  const targets = await definition.targets?.(parsed, context);
  // The paths that a script step writes are unknown unless the step's item declares them.
  if (definition.script && targets?.length === 0) return undefined;
  const absolute = targets?.map((target) => ({ ...target, path: context.resolve(target.path) }));
  return absolute ?? (definition.compose ? [] : undefined);
}

const checkTargetsDeclared = withExample("task", async (fixture, item) => {
  const before = fixture.takeSnapshot();
  const results = await mapSteps(fixture, item, resolveTargets);
  if (results.includes(undefined)) return "a step does not declare its target paths";
  const targets = results.flatMap((result) => result ?? []);
  await fixture.installManifest(fixture.createManifest(item));
  const targetPaths = targets.flatMap((target) => [getCanonicalPath(target.path), realPath(target.path)]);
  const undeclared = listChangedPaths(fixture, before).filter((relative) => {
    const file = path.join(fixture.workspace, relative);
    return !lstat(file)?.isDirectory() && !targetPaths.some((targetPath) => isWithin(file, targetPath));
  });
  assertNoPaths(undeclared, '"targets" omits paths that the step changed');
  const hasExpectedContent = ({ path: file, content }: Target) =>
    content === undefined || (fs.existsSync(file) && fs.readFileSync(file, "utf8") === content);
  // If several targets have the same `path`, the last target determines the final file content.
  const finalTargets = [...new Map(targets.map((target) => [target.path, target])).values()];
  const mismatched = finalTargets.flatMap((target) =>
    hasExpectedContent(target) ? [] : path.relative(fixture.workspace, target.path),
  );
  assertNoPaths(mismatched, 'the "content" returned by "targets" differs from the installed files');
});

const checkPreconditionsMet = withExample("task", async (fixture, item) => {
  const before = fixture.takeSnapshot();
  const getUnmetPrecondition = ({ definition, parsed, context }: VisitedStep) => definition.obstacle?.(parsed, context);
  const [result] = await mapSteps(fixture, item, getUnmetPrecondition);
  assertCondition(result === undefined, `"obstacle" returned ${JSON.stringify(result)} for a valid item`);
  assertWorkspaceUnchanged(fixture, before, '"obstacle" changed files');
});

const checkComposeIsDeterministic = withExample("task", async (fixture, item) => {
  const before = fixture.takeSnapshot();
  const listSteps = () => mapSteps(fixture, item, (step) => [step.manager, step.item, step.context.cwd]);
  const [first, second] = [await listSteps(), await listSteps()];
  assertWorkspaceUnchanged(fixture, before, '"compose" changed files');
  assertCondition(
    isDeepStrictEqual(first, second),
    '"compose" returned a different tree on the second call, so it cannot be pinned',
  );
});

const checkEnvironmentIsStable = withExample("task", async (fixture, item) => {
  await fixture.installManifest(fixture.createManifest(item));
  const installed = fixture.takeSnapshot();
  const readEnvironment = () => fixture.withInstaller(item, (installer) => installer.environment());
  const [first, second] = [await readEnvironment(), await readEnvironment()];
  assertWorkspaceUnchanged(fixture, installed, '"environment" changed files');
  const nonStringNames = Object.keys(first.set).filter((name) => typeof first.set[name] !== "string");
  assertNoPaths(nonStringNames, '"environment" sets values that are not strings');
  assertCondition(isDeepStrictEqual(first, second), '"environment" returned a different result on the second call');
});

const checkUpToDateAfterUpgrade = withExample("task", async (fixture, item) => {
  await fixture.installManifest(fixture.createManifest(item));
  const installed = fixture.takeSnapshot();
  const listOutdatedPackages = () => fixture.withInstaller(item, (installer) => installer.outdated());
  const hasRequiredFields = (await listOutdatedPackages()).every(({ name, current, latest }) =>
    [name, current, latest].every(isNonEmptyString),
  );
  assertCondition(hasRequiredFields, '"outdated" must return "name", "current" and "latest" as non-empty strings');
  assertWorkspaceUnchanged(fixture, installed, '"outdated" changed files');
  await fixture.installManifest(fixture.createManifest(item), { upgrade: true });
  const stillOutdated = (await listOutdatedPackages()).map(({ name }) => name);
  assertNoPaths(stillOutdated, "still outdated after an upgrade");
});

const checkVerifyIsReadOnly = withExample("task", async (fixture, item) => {
  await fixture.installManifest(fixture.createManifest(item));
  const installed = fixture.takeSnapshot();
  assertCondition(
    (await fixture.withTimeout(fixture.host.verify(), "verify")).ok,
    '"verify" reports problems immediately after an install',
  );
  assertWorkspaceUnchanged(fixture, installed, '"verify" changed files');
});

const checkPackagesRemoved = withExample("task", async (fixture, item) => {
  const { changed } = await fixture.installManifest(fixture.createManifest(item));
  const [keptItem] = (
    await fixture.withTimeout(fixture.host.uninstall(INSTALLER_NAME, { packages: true }), "the uninstall")
  ).kept;
  assertCondition(!keptItem, `uninstall did not remove ${keptItem?.subject}: ${keptItem?.reason}`);
  const reinstall = await fixture.installManifest(fixture.createManifest(item));
  assertCondition(
    reinstall.changed === changed,
    changed ? '"removePackages" did not remove the packages' : '"removePackages" removed preexisting packages',
  );
});

export const HOOK_CHECKS: [name: string, hook: keyof AnyManagerDefinition, check: Check][] = [
  ["targets named", "targets", checkTargetsDeclared],
  ["no false obstacle", "obstacle", checkPreconditionsMet],
  ["composes alike", "compose", checkComposeIsDeterministic],
  ["environment holds", "environment", checkEnvironmentIsStable],
  ["upgrade ends", "outdated", checkUpToDateAfterUpgrade],
  ["verify only reads", "verify", checkVerifyIsReadOnly],
  ["packages removed", "removePackages", checkPackagesRemoved],
];
