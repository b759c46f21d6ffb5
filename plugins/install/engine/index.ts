import { AsyncLocalStorage } from "node:async_hooks";
import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import { openInstaller } from "./open.ts";
import { readSource } from "../manifest/read.ts";
import { createReadContext } from "./context/read-context.ts";
import { ManagerRegistry } from "./registry.ts";
import { createBaseScope } from "./context/scope.ts";
import { getRunningStep, loadMissingManagers, type EngineServices } from "./engine-services.ts";
import { createTrustStore } from "./trust/trust-store.ts";
import type { Engine, RunOptions } from "./types.ts";
import { restrictEngine, restrictRequests } from "./trust/untrusted.ts";

const consumes = ["Plugin", "ext", "c9", "proc", "state"] as const;
const optional = ["downloads", "archives"] as const;

export default definePlugin({
  consumes,
  optional,
  provides: ["engine"],
  setup({ Plugin, ...services }) {
    const registry = new ManagerRegistry((manager, PATH, trusted) =>
      createReadContext(
        createBaseScope(getServicesForTrustLevel(trusted), { options: PATH === undefined ? {} : { env: { PATH } } }),
        manager,
      ),
    );
    const getServicesForTrustLevel = (trusted = true) => (trusted ? engineServices : restrictEngine(engineServices));
    const engineServices: EngineServices = { ...services, registry, hooks: [], currentStep: new AsyncLocalStorage() };
    engineServices.state.setFormatLoader(async (manager) => {
      await loadMissingManagers(engineServices, [manager]);
      return registry.findManagerById(manager)?.definition.loadFileFormat?.();
    });
    const importInstallations = () => import("./query/installations.ts");
    const readInstaller = (path: string) => readSource(engineServices, path);
    const loadInstaller: Engine["open"] = async (pathOrSource, options) => {
      const view = getServicesForTrustLevel(options?.trusted);
      const source = typeof pathOrSource === "string" ? await readSource(view, pathOrSource) : pathOrSource;
      const installer = await openInstaller(restrictRequests(view, source), source, options?.vars);
      if (typeof pathOrSource !== "string") return installer;
      return Object.freeze({ ...installer, reload: () => (installer.close(), loadInstaller(pathOrSource, options)) });
    };
    const listInstallations = async (options?: RunOptions) =>
      (await importInstallations()).listInstallations(engineServices, options);

    const plugin = new Plugin<object>("fitout", [...consumes, ...optional.filter((name) => services[name])]);
    plugin.on("unload", () => engineServices.currentStep.disable());
    const engine = plugin.freezePublicAPI<Omit<Engine, keyof PluginApi>>({
      read: readInstaller,
      open: loadInstaller,
      trust: createTrustStore(engineServices),
      list: listInstallations,
      listNow: () => engineServices.state.read().list(),
      find: async (name, options) =>
        (await importInstallations()).findInstallation(engineServices, await listInstallations(options), name),
      verify: async (name, options) =>
        (await import("./query/verify.ts")).verifyInstallations(engineServices, name, options),
      checkChanges: async (changes, { thorough = false, signal } = {}) =>
        (await import("./query/problems.ts")).findChangeProblems(
          createBaseScope(engineServices, { signal }),
          changes,
          thorough,
        ),
      uninstall: async (name, options = {}) =>
        (await import("./uninstall/uninstall.ts")).runUninstall(engineServices, name, options),
      recover: async (options = {}) =>
        (await importInstallations()).recoverSessions(engineServices, options, options.discard ? "discard" : undefined),
      log: async (name, options) => (await importInstallations()).readLog(engineServices, name, options),
      extend(hooks, owner) {
        // Copies the array, because a running session may be iterating over it.
        engineServices.hooks = [hooks, ...engineServices.hooks];
        owner.addOther(() => (engineServices.hooks = engineServices.hooks.filter((other) => other !== hooks)));
      },
      schema: async () => (await import("../manifest/json-schema.ts")).createManifestSchema(engineServices),
      managers: () => registry.describeManagers(),
      managerNames: () => registry.listNames(),
      definitionOf: (name) => registry.get(name).definition,
      async getItemSyntax(name) {
        await loadMissingManagers(engineServices, [name]);
        return registry.findManager(name)?.definition.syntax ?? {};
      },
      addManager: (registration) => registry.addManager(registration),
      addAliases: (name, aliases) => registry.addAliases(name, aliases),
      removeManager: (name) => registry.removeManager(name),
      async isAvailable(name) {
        await loadMissingManagers(engineServices, [name]);
        return (await registry.findObstacle(registry.get(name))) === undefined;
      },
      runStep: async (manager, item, options, runOptions = {}) =>
        (await import("./run/standalone-step.ts")).runStep(engineServices, manager, item, options, runOptions),
      currentContext: () => getRunningStep(engineServices)?.context,
    });
    return { engine };
  },
});
