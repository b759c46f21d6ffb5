// Adds the entries that release 0.1.0 omitted to the `env` of a recorded change.
import { hasSecretReference, inferOmittedEnv } from "../../../../core/util/env-references.ts";
import type { Header, Receipt, RecordedChange } from "../service.ts";
import type { EngineServices } from "../../engine/engine-services.ts";
import { listUndoScripts } from "../../engine/uninstall/undo-scripts.ts";

/**
 * Returns `change.env` with references for the secret entries that release 0.1.0 omitted. The entries are read from
 * the installer if it still defines the task, and are otherwise inferred from the text of the undo scripts.
 */
export async function completeStoredEnv(
  engine: EngineServices,
  header: Header | undefined,
  receipt: Receipt,
  change: RecordedChange,
): Promise<RecordedChange["env"]> {
  const scripts = change.env && !change.hasCompleteEnv ? listUndoScripts(engine, [change]) : [];
  if (scripts.length === 0) return change.env;
  const { task, readsEnvironment } = await findTask(engine, header?.file, receipt).catch(() => NO_TASK);
  if (task?.key === receipt.key && !readsEnvironment) return change.env;
  const omitted = Object.entries(task?.storableEnv ?? {}).filter(([, text]) => hasSecretReference(text));
  const env = { ...Object.fromEntries(omitted), ...change.env };
  return inferOmittedEnv(scripts.map(({ script }) => script.undo).join("\n"), env);
}

const NO_TASK = { task: undefined, readsEnvironment: false };

/** Finds the task of `receipt` in the manifest `file`. Installer scripts define no variables and are not loaded. */
async function findTask(engine: EngineServices, file: string | undefined, receipt: Receipt) {
  if (file === undefined || !/\.(jsonc?|ya?ml)$/i.test(file)) return NO_TASK;
  const source = await (await import("../../manifest/read.ts")).readSource(engine, file);
  const tasks = (await import("../../manifest/tasks.ts")).buildTasks(engine, source, new Map());
  const task =
    tasks.find(({ key }) => key === receipt.key) ?? tasks.find(({ summary }) => summary.name === receipt.name);
  return { task, readsEnvironment: source.variables !== undefined };
}
