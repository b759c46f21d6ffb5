import { getRegistrationKey } from "../core/util/built-in-names.ts";
import { definePlugin } from "../core/host/define-plugin.ts";
import { isBuiltInPlugin } from "../core/host/plugin.ts";
import { FitoutError } from "../core/util/errors.ts";
import type { PluginSetup, Services } from "../core/host/types.ts";
import type { Context } from "./contract/context.ts";
import type {
  AnyManagerDefinition,
  ComposingManagerDefinition,
  ListManagerDefinition,
  ManagerApi,
  ManagerDefinition,
} from "./contract/manager.ts";
import type { Json } from "./contract/state.ts";

/** Creates a manager plugin from `definition`. Use the result as a module's default export. */
export function defineManager<Task = unknown, Prepared = undefined, Data = Json>(
  definition: ComposingManagerDefinition<Task, Prepared, Data>,
): PluginSetup;
export function defineManager<Task = unknown, Prepared = undefined, Data = Json>(
  definition: ManagerDefinition<Task, Prepared, Data>,
): PluginSetup;
export function defineManager<Task = unknown, Prepared = undefined, Data = Json>(
  definition: ListManagerDefinition<Task, Prepared, Data>,
): PluginSetup;
export function defineManager(
  input: ManagerDefinition | ListManagerDefinition | ComposingManagerDefinition,
): PluginSetup {
  const definition = input as AnyManagerDefinition;
  const { name, consumes = [] } = definition;
  const mainHook = definition.executeAll ?? definition.compose ?? definition.execute;
  if (typeof name !== "string" || name === "" || typeof mainHook !== "function") {
    throw new FitoutError(
      "EINVALID",
      `defineManager requires a non-empty "name" (got ${JSON.stringify(name)}), and an "execute" or "executeAll" function (got ${typeof mainHook})`,
    );
  }
  if (definition.prepareAll && !definition.executeAll) {
    throw new FitoutError("EINVALID", `manager "${name}" has "prepareAll" without "executeAll"`, {
      hint: 'With "execute", use "prepare".',
    });
  }
  if (definition.compose && (definition.executeAll || definition.prepare)) {
    throw new FitoutError("EINVALID", `manager "${name}" cannot combine "compose" with "executeAll" or "prepare"`, {
      hint: 'Return the input of "execute" from "compose", in the "prepared" field.',
    });
  }
  const service = `installer.${name}` as keyof Services;
  const consumedServices = [...new Set<keyof Services>(["Plugin", "engine", ...consumes])];

  return definePlugin({
    consumes: consumedServices,
    provides: [service],
    setup(services, settings) {
      const { Plugin, engine } = services;
      const plugin = new Plugin<object>("fitout", consumedServices);
      const key = getRegistrationKey(name, isBuiltInPlugin(plugin));
      plugin.on("load", () => {
        engine.addManager({ definition: addDefaultExecuteHook(definition), owner: plugin, settings, services });
      });
      const manager = plugin.freezePublicAPI<ManagerApi>({
        isAvailable(callback) {
          engine.isAvailable(key).then(callback, () => callback(false));
        },
        execute(task, options, onData, callback) {
          engine
            .runStep(key, task, options ?? {}, { onEvent: (event) => event.type === "output" && onData?.(event.text) })
            .then(() => callback(), callback);
        },
      });
      return { [service]: manager } as unknown as Services;
    },
  });
}

/** Returns `definition` with a default `execute` hook if it has none, so that plugins can always call `execute`. */
function addDefaultExecuteHook(definition: AnyManagerDefinition): AnyManagerDefinition {
  if (typeof definition.execute === "function") return definition;
  const execute = (task: unknown, context: Context<undefined>) =>
    definition.executeAll?.([task], context) ?? { changed: false };
  return Object.assign(Object.create(definition) as AnyManagerDefinition, { execute });
}
