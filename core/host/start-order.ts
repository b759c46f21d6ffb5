// Extends architect's ordering with optional services, a stable order, and errors that name the plugins involved.
import { qualifyName, unqualifyName } from "../util/built-in-names.ts";
import { FitoutError } from "../util/errors.ts";
import { createServiceConflictError, type PluginModule, type Registry } from "./registry.ts";

/** The service that architect itself provides. */
const HUB = "hub";

/**
 * Validates that each service consumed by `modules` has exactly one provider. Returns copies of `modules` with
 * `bindings` set, and with the available optional services added to `consumes`.
 */
export async function resolveServices(modules: readonly PluginModule[], registry: Registry): Promise<PluginModule[]> {
  const providers = new Map<string, PluginModule>();
  for (const module of modules) {
    for (const name of module.provides) {
      const existing = providers.get(name) ?? registry.providers.get(name)?.module;
      if (existing) throw createServiceConflictError(name, existing, module);
      providers.set(name, module);
    }
  }
  const isAvailable = (name: string) => providers.has(name) || registry.isServiceAvailable(name);
  const isRegistered = (name: string) => providers.has(name) || registry.providers.has(name);
  // A built-in module prefers built-in services, so that a third-party service with the same name cannot break it.
  const resolveServiceName = (name: string, { isBuiltIn }: PluginModule) =>
    isRegistered(qualifyName(name)) && (isBuiltIn || !isRegistered(name)) ? qualifyName(name) : name;
  const missing = modules.flatMap((module) =>
    module.consumes
      .filter((name) => name !== HUB && !isAvailable(resolveServiceName(name, module)))
      .map((name) => ({ module, name })),
  );
  if (missing.length > 0) {
    const knownNames = [...providers.keys(), ...registry.providers.keys()];
    throw await createMissingServicesError(missing, [...knownNames.map(unqualifyName), ...knownNames]);
  }
  return modules.map((module) => {
    const availableOptional = (module.optional ?? []).filter((name) => isAvailable(resolveServiceName(name, module)));
    const bindings = new Map(
      [...module.consumes, ...availableOptional].map((name) => [name, resolveServiceName(name, module)]),
    );
    return { ...module, bindings, consumes: [...new Set(bindings.values())] };
  });
}

/**
 * Sorts `modules` topologically by moving each provider before its first consumer. architect would instead defer the
 * consumer, so plugins that are listed after the consumer would start before the consumer.
 */
export function sortByDependencies(modules: readonly PluginModule[]): PluginModule[] {
  const providers = new Map(modules.flatMap((module) => module.provides.map((name) => [name, module])));
  const seen = new Set<PluginModule>();
  function listModuleWithProviders(module: PluginModule | undefined): PluginModule[] {
    if (!module || seen.has(module)) return [];
    seen.add(module);
    return [...module.consumes.flatMap((name) => listModuleWithProviders(providers.get(name))), module];
  }
  return modules.flatMap(listModuleWithProviders);
}

/** Returns an error that describes a cycle in `modules`. `resolved` lists the services that architect could order. */
export function createCycleError(modules: readonly PluginModule[], resolved: readonly string[]): FitoutError {
  const findUnresolvedService = (module: PluginModule) => module.consumes.find((name) => !resolved.includes(name));
  const visited: PluginModule[] = [];
  let next = modules.find(findUnresolvedService)!;
  while (!visited.includes(next)) {
    visited.push(next);
    const service = findUnresolvedService(next)!;
    next = modules.find(({ provides }) => provides.includes(service))!;
  }
  const cycle = visited.slice(visited.indexOf(next));
  const labels = [...cycle, next].map(({ label }) => label);
  return new FitoutError("EINVALID", `plugins have a dependency cycle: ${labels.join(" → ")}`, {
    details: cycle.map((module) => `${module.label} consumes "${unqualifyName(findUnresolvedService(module)!)}"`),
    hint: "Move the shared code into a separate plugin.",
  });
}

async function createMissingServicesError(missing: { module: PluginModule; name: string }[], knownNames: string[]) {
  const { formatSuggestion } = await import("../util/suggest.ts");
  const errors = missing.map(({ module, name }) => {
    const isUnloaded = knownNames.includes(name);
    const problem = isUnloaded ? "which is unloaded" : "which no plugin provides";
    return new FitoutError("EINVALID", `${module.label} consumes "${name}", ${problem}`, {
      hint: isUnloaded
        ? `Load the plugin that provides "${name}" first.`
        : (formatSuggestion(name, knownNames) ?? "Add the plugin that provides it."),
    });
  });
  if (errors.length === 1) return errors[0]!;
  const names = [...new Set(missing.map(({ name }) => `"${name}"`))];
  return new FitoutError("EINVALID", `plugins consume services that are missing: ${names.join(", ")}`, { errors });
}
