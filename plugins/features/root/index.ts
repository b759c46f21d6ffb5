import { definePlugin } from "../../../core/host/define-plugin.ts";
import { toFitoutError } from "../../../core/util/errors.ts";
import { isRoot } from "../../../core/util/user.ts";
import type { Context, EngineHooks, InstallEvent, ManagerDefinition, StepResult } from "../../install/engine/types.ts";
import { findRootTaskProblems, toDelegatedChanges, type RootRecord } from "./record.ts";
import type { DelegatedTask } from "./task.ts";

const MANAGER_NAME = "fitout:as-root";

type RootAction = (module: typeof import("./task.ts"), context: Context<unknown, RootRecord>) => Promise<StepResult>;

/** Delegates each task with `root: true` to a fitout process under sudo, unless this process is already root. */
export default definePlugin({
  consumes: ["Plugin", "c9", "engine", "state"],
  optional: ["lockfile"],
  provides: [],
  setup({ Plugin, ...services }) {
    const { engine, state } = services;
    const plugin = new Plugin<object>("fitout", ["c9", "engine", "state"]);
    // Actions are stored outside the step items, because items are logged and a task may contain secrets.
    const actions = new WeakMap<object, RootAction>();
    /** Maps each installer's `Source` to the ids of the root installations that committed tasks have superseded. */
    const supersededIds = new WeakMap<object, string[]>();

    function createActionItem(name: string, action: RootAction) {
      const item = { name };
      actions.set(item, action);
      return item;
    }

    const listRecords = () =>
      state
        .read()
        .all()
        .flatMap(({ receipts }) => [...receipts.values()].flatMap(({ changes }) => changes))
        .flatMap(({ manager, after }) => (manager === MANAGER_NAME ? [after as RootRecord] : []));

    const definition: ManagerDefinition<{ name: string }, unknown, RootRecord> = {
      name: "as-root",
      description: 'Runs a task with "root: true"',
      schema: (z) => z.custom((item) => actions.has(item as object), 'set "root: true" on the task instead'),
      describe: ({ name }) => name,
      // Delegate again for each new installer version: only the root process can determine which scripts to rerun.
      script: true,
      execute: async (item, context) => actions.get(item)!(await import("./task.ts"), context),
      revert: async ({ after }, context: Context) =>
        (await import("./task.ts")).uninstallTaskAsRoot(after, services, context),
      check: (changes, { signal }) => findRootTaskProblems(changes, engine, { signal, listRecords, thorough: false }),
      verify: (changes, { signal }) => findRootTaskProblems(changes, engine, { signal, listRecords, thorough: true }),
    };

    const hooks: EngineHooks = {
      delegate(originalTask, source, installOptions) {
        if (originalTask.options.root !== true || isRoot()) return undefined;
        const task: DelegatedTask = { ...originalTask, source, installOptions };
        const item = createActionItem(task.name, async ({ installTaskAsRoot }, context) => {
          const result = await installTaskAsRoot(task, services, context);
          context.onCommit(() =>
            supersededIds.set(source, [...(supersededIds.get(source) ?? []), ...(task.supersededIds ?? [])]),
          );
          return result;
        });
        return { [MANAGER_NAME]: item };
      },

      delegatedWork: ({ manager, after }) =>
        manager === MANAGER_NAME ? toDelegatedChanges(after as RootRecord) : undefined,

      /** Uninstalls the installations in `supersededIds` after the session, and delays the `done` event until then. */
      async around({ source }, options, proceed) {
        let doneEvent: Extract<InstallEvent, { type: "done" }> | undefined;
        function onEvent(event: InstallEvent) {
          if (event.type === "done" && supersededIds.has(source)) doneEvent = event;
          else options.onEvent?.(event);
        }
        try {
          return await proceed({ ...options, onEvent });
        } finally {
          const ids = supersededIds.get(source) ?? [];
          supersededIds.delete(source);
          if (ids.length > 0) {
            const item = createActionItem("superseded installations", ({ uninstallSupersededVersions }, context) =>
              uninstallSupersededVersions(ids, context),
            );
            const forwardMessage = (event: InstallEvent) => event.type === "message" && options.onEvent?.(event);
            await engine
              .runStep(MANAGER_NAME, item, {}, { terminal: options.terminal, onEvent: forwardMessage })
              .catch((error) => {
                const text = `cannot uninstall the superseded versions of root tasks: ${toFitoutError(error).message}`;
                forwardMessage({ type: "message", level: "warning", text });
              });
          }
          if (doneEvent) options.onEvent?.(doneEvent);
        }
      },
    };

    plugin.on("load", () => {
      engine.addManager({ definition: definition as ManagerDefinition, owner: plugin });
      engine.extend(hooks, plugin);
    });
    plugin.load("root");
    return {};
  },
});
