// Resolves the names of services, managers and commands. A built-in is registered as `fitout:NAME`. The unqualified
// NAME also resolves to the built-in, unless a plugin registers NAME.
import { FitoutError } from "./errors.ts";

const PREFIX = "fitout:";

export const isQualifiedName = (name: string) => name.startsWith(PREFIX);

/** Returns `name` with the `fitout:` prefix. An already qualified `name` is returned unchanged. */
export const qualifyName = (name: string) => (isQualifiedName(name) ? name : PREFIX + name);

/** Returns `name` without the `fitout:` prefix. */
export const unqualifyName = (name: string) => (isQualifiedName(name) ? name.slice(PREFIX.length) : name);

/** Returns the registry key for `name`. Throws EINVALID if `isBuiltIn` is false and `name` starts with `fitout:`. */
export function getRegistrationKey(name: string, isBuiltIn: boolean): string {
  if (isBuiltIn) return qualifyName(name);
  if (!isQualifiedName(name)) return name;
  throw new FitoutError("EINVALID", `the name "${name}" is reserved for a built-in`, {
    hint: `Use "${unqualifyName(name)}", which shadows any built-in of that name.`,
  });
}

/** Returns the shortest name that resolves to the registered `key`, given all the registered `keys`. */
export function getShortestName(key: string, keys: { has(key: string): boolean }): string {
  return keys.has(unqualifyName(key)) ? key : unqualifyName(key);
}

/** Returns a copy of `services` in which each unqualified name refers to the built-in service, if one exists. */
export function preferBuiltIns<Services extends object>(services: Services): Services {
  const builtIns = Object.entries(services).filter(([name]) => isQualifiedName(name));
  return { ...services, ...Object.fromEntries(builtIns.map(([name, service]) => [unqualifyName(name), service])) };
}
