// Converts a literal such as `1.10` or `9007199254740993` to a string or a number, depending on the field type.
import { isExactNumber } from "../../../core/util/exact-number.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { mapLiterals, type Literal } from "../../../core/util/literals.ts";
import type { ManagerRegistry } from "../engine/registry.ts";
import { getFieldType } from "./fields.ts";
import type { Keys } from "./tree.ts";

type Format = "json" | "yaml";

/** Maps each resolved task that contained a `Literal` to the task as originally parsed. */
const parsedTasks = new WeakMap<object, { task: unknown; format: Format }>();

const isInVars = ([first, second, third]: Keys) =>
  first === "vars" ||
  (first === "tasks" && third === "vars") ||
  (first === "include" && [second, third].includes("vars"));

/** Returns the type of the item field at the key path `keys`, or `undefined` if `keys` is outside an item. */
function findItemFieldType(keys: Keys, registry: ManagerRegistry) {
  if (keys[0] !== "tasks" || keys[2] !== "install") return undefined;
  const names = keys.slice(3).filter((key) => typeof key === "string");
  const [manager, field] = names.slice(names.findIndex((name) => name !== "install"));
  return field === undefined ? undefined : getFieldType(registry.findManager(manager!), field);
}

function convertLiteral(literal: Literal, keys: Keys, format: Format, registry: ManagerRegistry): unknown {
  const fieldType = findItemFieldType(keys, registry);
  if (fieldType === "json") return literal.toExactValue();
  // YAML parses `~` as null, but in a path field `~` denotes the home directory.
  if (literal.value === null) {
    const isPath = fieldType === "outputPath" || getFieldType(undefined, keys.at(-1)) === "outputPath";
    return isPath && typeof keys.at(-1) === "string" ? "~" : null;
  }
  if (isInVars(keys)) return keys.at(-1) === "secret" ? literal.value : literal.text;
  const isVersion = keys.length === 1 && keys[0] === "version";
  const isInTextField = keys.slice(0, -1).some((key) => getFieldType(undefined, key) === "text");
  if (isVersion || isInTextField || fieldType === "text") return literal.toText();
  if (/^(timeout|lockTimeout)$/.test(String(keys.at(-1)))) return literal.value;
  // YAML strings need no quotes, so `1.10` or `007` is more likely a version or a checksum than a number.
  return format === "yaml" || isExactNumber(literal.toExactValue()) ? literal.toText() : literal.value;
}

const listTasks = (manifest: unknown): unknown[] =>
  isObject(manifest) && Array.isArray(manifest.tasks) ? manifest.tasks : [];

/**
 * Returns `parsed` with its literals converted. Runs after alias expansion, so each use of an anchor has its own type.
 */
export function resolveLiterals(parsed: unknown, format: Format, registry: ManagerRegistry): unknown {
  const manifest = mapLiterals(parsed, (literal, keys) => convertLiteral(literal, keys, format, registry));
  const tasks = listTasks(parsed);
  for (const [index, resolved] of listTasks(manifest).entries()) {
    if (isObject(resolved) && resolved !== tasks[index]) parsedTasks.set(resolved, { task: tasks[index], format });
  }
  return manifest;
}

/**
 * Returns `task` with its literals converted again, because the managers of a manifest's `plugins` are registered in
 * `registry` only after parsing.
 */
export function resolveTaskLiterals(task: Record<string, unknown>, registry: ManagerRegistry) {
  const parsed = parsedTasks.get(task);
  if (!parsed) return task;
  const convertTaskLiteral = (literal: Literal, keys: Keys) => convertLiteral(literal, keys, parsed.format, registry);
  return mapLiterals(parsed.task, convertTaskLiteral, ["tasks", 0]) as typeof task;
}
