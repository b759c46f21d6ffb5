import { unqualifyName } from "../../../../core/util/built-in-names.ts";
import { getRunningStep, type EngineServices } from "../engine-services.ts";
import type { RunOptions, StepResult, TaskOptions } from "../types.ts";
import { PrefetchScheduler } from "../prepare/prefetch-scheduler.ts";
import { WorkspaceSession } from "./session.ts";
import { TaskRunner } from "./task-runner.ts";

/** Runs one `item` of `manager` without an installer, for callers that invoke a manager's `execute` directly. */
export async function runStep(
  engine: EngineServices,
  manager: string,
  item: unknown,
  options: TaskOptions,
  runOptions: RunOptions,
): Promise<StepResult> {
  const tree = { [manager]: item };
  const parentStep = getRunningStep(engine);
  if (parentStep) return parentStep.context.install(tree);

  const session = new WorkspaceSession(engine, {}, runOptions);
  const { directory } = session.scope;
  const scope = { ...session.scope, cwd: engine.c9.resolve(options.cwd ?? "."), options };
  return session.withLock(async () => {
    const scheduler = new PrefetchScheduler(session);
    const runner = new TaskRunner(
      session,
      scope,
      { manifest: { tasks: [] }, folder: directory, anonymous: true },
      scheduler,
    );
    await runner.runDynamicTree(tree, `manager ${unqualifyName(manager)}`).finally(() => scheduler.resolver.close());
    session.commit();
    return { changed: runner.changed };
  });
}
