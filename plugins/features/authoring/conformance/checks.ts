import { setImmediate as nextTurn } from "node:timers/promises";
import { FitoutError, toFitoutError } from "../../../../core/util/errors.ts";
import type { PluginApi } from "../../../../core/host/types.ts";
import type { InstallEvent, ManagerDefinition, PlanNode, Tree } from "../../../install/engine/types.ts";
import { assertCondition, assertWorkspaceUnchanged, withExample, type Check } from "./assertions.ts";
import { INSTALLER_NAME, type Fixture } from "./fixture.ts";

const IRREVERSIBLE_REASON = "the manager declares this step irreversible";

/** Returns the rejection reason of `install`. Throws if `install` resolves, or if the manager crashes or times out. */
async function expectInstallFailure(install: Promise<unknown>, failureMessage: string): Promise<FitoutError> {
  const error = await install.then(() => undefined, toFitoutError);
  assertCondition(error, failureMessage);
  const isCrash = (candidate: FitoutError): boolean =>
    /^(EMANAGER|ETOOSLOW)$/.test(candidate.code) ||
    candidate.cause instanceof TypeError ||
    candidate.cause instanceof ReferenceError ||
    (candidate.errors ?? []).some(isCrash);
  if (isCrash(error)) throw error;
  return error;
}

async function isItemReversible(fixture: Fixture, item: unknown): Promise<boolean> {
  const isNodeReversible = (node: PlanNode): boolean =>
    node.type === "step"
      ? node.reversible
      : (node.type === "all" ? node.steps : node.branches.map(({ tree }) => tree)).every(isNodeReversible);
  return isNodeReversible((await fixture.host.plan(fixture.createManifest(item))).tasks[0]!.tree);
}

async function checkFrozenApi(fixture: Fixture) {
  await fixture.loadPlugin();
  const { api } = fixture;
  assertCondition(api, `the plugin provides no service with "execute", such as "installer.${fixture.name}"`);
  assertCondition(
    typeof api.isAvailable === "function",
    `"isAvailable" of the manager "${fixture.name}" must be a function, not ${typeof api.isAvailable}`,
  );
  assertCondition(
    Object.isFrozen(api) && !("getEmitter" in api),
    `the API of the manager "${fixture.name}" is not frozen: call plugin.freezePublicAPI`,
  );
}

async function checkCachedAvailability(fixture: Fixture) {
  await fixture.loadPlugin();
  const { api } = fixture;
  if (typeof api?.isAvailable !== "function") return "the plugin API has no isAvailable function";
  const results: unknown[] = [];
  const queryAvailability = () => new Promise((resolve) => api.isAvailable((result) => resolve(results.push(result))));
  await fixture.withTimeout(queryAvailability(), "isAvailable");
  await nextTurn();
  assertCondition(results.length === 1, `"isAvailable" of the manager "${fixture.name}" called back twice`);
  assertCondition(
    typeof results[0] === "boolean",
    `isAvailable must call back with a boolean, got ${String(results[0])}`,
  );
  // No I/O callback runs between two immediates that are queued together, so only a cached result arrives in time.
  setImmediate(() => void queryAvailability().catch(() => {}));
  await nextTurn();
  assertCondition(
    results[1] === results[0],
    `"isAvailable" of the manager "${fixture.name}" did not cache its first result`,
  );
}

async function checkInvalidItemRejected(fixture: Fixture) {
  await fixture.loadPlugin();
  const { invalid = { meaninglessField: true } } = fixture.examples;
  const before = fixture.takeSnapshot();
  await expectInstallFailure(
    fixture.installManifest(fixture.createManifest(invalid)),
    `the manager accepted the invalid item ${JSON.stringify(invalid)}`,
  );
  assertWorkspaceUnchanged(fixture, before, "the manager changed files before rejecting the invalid item");
}

const checkPlanIsReadOnly = withExample("task", async (fixture, item) => {
  const before = fixture.takeSnapshot();
  await fixture.withTimeout(fixture.host.plan(fixture.createManifest(item), { diff: true }), "the plan");
  assertWorkspaceUnchanged(fixture, before, "planning changed files");
});

const checkFailureReported = withExample("failing", async (fixture, item) => {
  const before = fixture.takeSnapshot();
  const reversible = await isItemReversible(fixture, item);
  await expectInstallFailure(
    fixture.installManifest(fixture.createManifest(item)),
    'the "failing" example was reported as a success',
  );
  if (reversible) assertWorkspaceUnchanged(fixture, before, "the failed step was not rolled back");
});

const checkIdempotence = withExample("task", async (fixture, item) => {
  await fixture.installManifest(fixture.createManifest(item));
  const installed = fixture.takeSnapshot();
  const [problem] = (await fixture.host.verify()).installations.flatMap(({ problems }) => problems);
  assertCondition(!problem, `verify reports a problem after the install: ${problem?.subject} ${problem?.kind}`);
  assertCondition(
    !(await fixture.installManifest(fixture.createManifest(item))).changed,
    "the second install reported changed: true",
  );
  await fixture.installManifest(fixture.createManifest(item), { force: true });
  assertWorkspaceUnchanged(fixture, installed, "a forced reinstall produced different files");
});

/**
 * Registers a manager named `next-step` that calls `execute`. Returns a step that uses this manager, which the
 * caller appends after the step under test.
 */
function createNextStep(fixture: Fixture, execute: ManagerDefinition["execute"]): Tree {
  fixture.host.services.engine.addManager({ definition: { name: "next-step", execute } });
  return { "next-step": true };
}

const checkCancellation = withExample("task", async (fixture, task) => {
  const { slow } = fixture.examples;
  const item = slow ?? task;
  const before = fixture.takeSnapshot();
  const reversible = await isItemReversible(fixture, item);
  const controller = new AbortController();
  const cancelInstall = () => controller.abort();
  const onEvent = ({ type }: InstallEvent) => {
    if (type === (slow === undefined ? "step-start" : "output")) setImmediate(cancelInstall);
  };
  // A fast step may finish before `controller` is aborted. In that case, the appended step cancels the task.
  const manifest = fixture.createManifest(item, createNextStep(fixture, cancelInstall));
  const { code, message } = await expectInstallFailure(
    fixture.installManifest(manifest, { signal: controller.signal, onEvent }),
    "the install succeeded after its signal was aborted",
  );
  assertCondition(code === "ECANCELLED", `expected ECANCELLED, got ${code}: ${message}`);
  const [pid] = fixture.listProcessIds();
  assertCondition(!pid, `process ${pid} is still running: start commands through the context or the proc service`);
  if (reversible) assertWorkspaceUnchanged(fixture, before, "the cancelled step was not rolled back");
});

const checkRollback = withExample("task", async (fixture, item) => {
  if (!(await isItemReversible(fixture, item))) return IRREVERSIBLE_REASON;
  const injectedError = new FitoutError("EPLANNED", 'the step "next-step" failed with an injected error');
  const manifest = fixture.createManifest(
    item,
    createNextStep(fixture, () => Promise.reject(injectedError)),
  );
  const before = fixture.takeSnapshot();
  const error = await expectInstallFailure(
    fixture.installManifest(manifest),
    "the install succeeded although the next step failed",
  );
  if (error.code !== injectedError.code) throw error;
  assertWorkspaceUnchanged(fixture, before, "the step was not rolled back after a later step failed");
});

const checkUninstall = withExample("task", async (fixture, item) => {
  if (!(await isItemReversible(fixture, item))) return IRREVERSIBLE_REASON;
  const before = fixture.takeSnapshot();
  await fixture.installManifest(fixture.createManifest(item));
  const [keptItem] = (await fixture.withTimeout(fixture.host.uninstall(INSTALLER_NAME), "the uninstall")).kept;
  assertCondition(!keptItem, `uninstall did not remove ${keptItem?.subject}: ${keptItem?.reason}`);
  assertWorkspaceUnchanged(fixture, before, "uninstall did not revert these paths");
});

async function checkCleanUnload(fixture: Fixture) {
  const { ext, engine } = fixture.host.services;
  const addedListeners: { emitter: PluginApi; event: string; listener: unknown }[] = [];
  const plugins = new Set(ext.plugins);
  for (const emitter of plugins)
    emitter.on("newListener", (event, listener) => void addedListeners.push({ emitter, event, listener }));
  const listManagerNames = () => engine.managerNames().flatMap(({ name, aliases }) => [name, ...aliases]);
  const namesBefore = listManagerNames();
  await fixture.loadPlugin();
  fixture.unloadPlugin();

  // Unloading restores the name of a built-in manager that the plugin shadowed.
  const [remainingName] = listManagerNames().filter((name) => !namesBefore.includes(name));
  assertCondition(
    !remainingName,
    `"${remainingName?.replace(/^fitout:/, "")}" is still a manager: remove it on "unload"`,
  );
  const leak = addedListeners.find(({ emitter, event, listener }) =>
    emitter.listeners(event as never).includes(listener as never),
  );
  assertCondition(
    !leak,
    `the listener for "${leak?.event}" is still attached to ${leak?.emitter.name}: pass the plugin as the third argument of on()`,
  );
  const remainingPlugin = ext.plugins.find((plugin) => !plugins.has(plugin));
  assertCondition(!remainingPlugin, `the plugin ${remainingPlugin?.name} is still loaded`);
  await fixture.loadPlugin();
}

export const CHECKS: Record<string, Check> = {
  "frozen API": checkFrozenApi,
  "cached availability": checkCachedAvailability,
  "bad task refused": checkInvalidItemRejected,
  "plan changes nothing": checkPlanIsReadOnly,
  "failure reported": checkFailureReported,
  "second run unchanged": checkIdempotence,
  cancellation: checkCancellation,
  undo: checkRollback,
  uninstall: checkUninstall,
  "clean unload": checkCleanUnload,
};
