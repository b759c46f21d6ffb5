import path from "node:path";
import { sha256 } from "../../../core/util/digest.ts";
import { toFitoutError } from "../../../core/util/errors.ts";
import { formatReferences } from "../../../core/util/env-references.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { registerSecretHeaders } from "../../../core/util/redact.ts";
import { checkPathExpansion } from "../../../core/util/unexpanded-path.ts";
import type { EngineServices } from "../engine/engine-services.ts";
import type { TaskOptions, TaskSummary } from "../engine/types.ts";
import { toCanonicalString, collectStrings } from "./canonical.ts";
import { keepsPlaceholdersInKey, TaskExpander } from "./expand.ts";
import { locateKeys, toText, type ParsedTask } from "./installer.ts";
import { resolveTaskLiterals } from "./literals.ts";
import { matchesMachine, type Machine } from "./machine.ts";
import type { FileSource } from "./manifest-file.ts";
import { MAX_ERROR_COUNT } from "./parsing.ts";
import {
  appendKey,
  buildTree,
  serializeTree,
  summarizeItem,
  mapItems,
  collectSteps,
  type Keys,
  type TreeNode,
} from "./tree.ts";
import { declareVars, declaresSecret, listVarNames, createScope, VarValues, type VarScope } from "./vars.ts";

export function createRootScope(source: FileSource): VarScope {
  const getLocation = (name: string) => locateKeys(source, ["vars", name]);
  return declareVars(createScope(), source.manifest.vars, getLocation, source.expanded && { scope: undefined });
}

/**
 * Returns a `ParsedTask` for each element of `source.manifest.tasks`, including invalid elements, which the validator
 * reports. `overrides` holds the values from `--var`.
 */
export function buildTasks(
  engine: EngineServices,
  source: FileSource,
  overrides: ReadonlyMap<string, string>,
  machine: Machine = engine.c9,
): ParsedTask[] {
  const rootScope = createRootScope(source);
  const builder = new TaskBuilder(engine, source, new VarValues(engine.c9, machine, overrides));
  const rawTasks: unknown[] = Array.isArray(source.manifest.tasks) ? source.manifest.tasks : [];
  // Validation stops at `MAX_ERROR_COUNT` errors, so building stops after that many tasks without `install`.
  let invalidCount = 0;
  const end = rawTasks.findIndex((raw) => !(isObject(raw) && raw.install) && ++invalidCount > MAX_ERROR_COUNT);
  return rawTasks.slice(0, end < 0 ? undefined : end + 1).map((raw, index) => {
    const { directory, scope } = source.includes?.origins[index] ?? { directory: source.folder, scope: rootScope };
    return builder.buildTask(
      isObject(raw) ? resolveTaskLiterals(raw, engine.registry) : { install: [] },
      index,
      directory,
      scope,
    );
  });
}

class TaskBuilder {
  readonly #occurrences = new Map<string, number>();
  readonly #seenScopes = new Set<VarScope>();
  readonly #engine: EngineServices;
  readonly #source: FileSource;
  readonly #values: VarValues;

  constructor(engine: EngineServices, source: FileSource, values: VarValues) {
    this.#engine = engine;
    this.#source = source;
    this.#values = values;
  }

  buildTask(
    { install, ...fields }: Record<string, unknown>,
    index: number,
    directory: string,
    outerScope: VarScope,
  ): ParsedTask {
    const { c9, registry } = this.#engine;
    const values = this.#values;
    const keys = ["tasks", index];
    const getLocation = (keyPath: Keys) => locateKeys(this.#source, keyPath);
    const rawOptions: TaskOptions = Object.fromEntries(Object.entries(fields).filter(([, value]) => value != null));
    const rawTree = buildTree(install, appendKey(keys, "install"), registry);

    const taskScope = rawOptions.vars
      ? declareVars(createScope(outerScope), rawOptions.vars, (name) => getLocation([...keys, "vars", name]))
      : undefined;
    const scope = taskScope ?? outerScope;
    this.#registerSecrets(scope);
    const expander = new TaskExpander(values, scope, getLocation, { isExpanded: this.#source.expanded });
    const options = expandOptions(rawOptions, expander, keys);
    const tree = expander.expandTree(rawTree);
    const items = collectSteps(tree).flatMap((steps) => steps.items);
    for (const { raw, incomplete } of items) {
      if (!incomplete && isObject(raw) && isObject(raw.headers)) registerSecretHeaders(raw.headers);
    }
    let storableEnv = options.env;
    if (this.#source.expanded || !values.references.isEmpty || expander.missing.size > 0) {
      const storable = new TaskExpander(values, scope, getLocation, {
        isExpanded: this.#source.expanded,
        isStorable: true,
      });
      storableEnv = expandOptions(rawOptions, storable, keys).env;
      const storableItems = collectSteps(storable.expandTree(rawTree)).flatMap((steps) => steps.items);
      for (const [position, item] of items.entries()) {
        item.storable = storableItems[position]?.raw;
        values.references.addFields(item.raw, item.storable);
      }
    }
    const cwd = this.#resolveCwd(toText(options.cwd), directory, keys);
    const templateVars = items.some(({ raw }) => isObject(raw) && raw.template === true)
      ? toCanonicalString(expander.expandAllVars(keys))
      : "";

    // The name and the conditions of a task do not affect its result, so they are excluded from its key.
    const keyExpander = new TaskExpander(values, scope, getLocation, {
      isExpanded: this.#source.expanded,
      forKey: { taskScope },
    });
    const { name, description, optional, ignore, timeout, when, unless, ...effective } = expandOptions(
      rawOptions,
      keyExpander,
      keys,
    );
    const content = `${toCanonicalString({ ...effective, cwd })}${serializeTree(keyExpander.expandTree(rawTree))}${templateVars}`;

    // PATH is expanded after the key is computed, so that the key does not depend on this machine's PATH.
    if (typeof options.env?.PATH === "string")
      options.env = { ...options.env, PATH: expandSearchPath(options.env.PATH, c9) };
    // A lockfile identifies steps by `options.cwd`, so an included task's `cwd` is made relative to the root manifest.
    if (directory !== this.#source.folder && !/^(\/|~($|\/))/.test(toText(options.cwd))) {
      options.cwd = path.relative(this.#source.folder, cwd) || ".";
    }

    const missing = [...new Set(expander.missing.values())];
    const summary: TaskSummary = {
      index,
      name: toText(name) || deriveTaskName(tree, index),
      description: toText(description) || undefined,
      optional: optional === true || ignore === true,
      selected: ignore !== true && matchesMachine(options, values.machine),
      hidden: Object.keys(fields).length === 0,
    };
    let vars: Record<string, string> | undefined;
    return {
      summary,
      key: this.#computeKey(content),
      named: toText(name) !== "",
      isFromScript: (this.#source.includes?.origins[index]?.source ?? this.#source).isScript === true,
      isSelectedByDefault: ignore !== true,
      options,
      storableEnv,
      references: values.references,
      cwd,
      directory,
      tree: missing.length > 0 ? mapItems(tree, (item) => (item.incomplete ? [] : item)) : tree,
      get vars() {
        return (vars ??= Object.freeze(getVarValues(scope, values)));
      },
      getUnexpandedItem: (item) => {
        const options = { isExpanded: this.#source.expanded, keepsMachinePlaceholders: keepsPlaceholdersInKey };
        const unexpanded = new TaskExpander(values, scope, getLocation, options).expandTree(rawTree);
        return collectSteps(unexpanded).flatMap((steps) => steps.items)[items.indexOf(item)]?.raw;
      },
      expansion: { tree, scope, missing, undeclared: expander.undeclared },
    };
  }

  #resolveCwd(cwd: string, base: string, keys: Keys): string {
    const error = checkPathExpansion(cwd);
    if (error) throw toFitoutError(error, { place: locateKeys(this.#source, [...keys, "cwd"]) });
    return cwd === "" ? base : this.#engine.c9.resolve(cwd, base);
  }

  #computeKey(content: string): string {
    const { platform, arch } = this.#values.machine;
    const occurrence = this.#occurrences.get(content) ?? 0;
    this.#occurrences.set(content, occurrence + 1);
    return sha256(`${platform}-${arch}${content}${occurrence}`).slice(0, 32);
  }

  /** Registers every secret in `scope` for redaction, because a script can print a secret that no step references. */
  #registerSecrets(scope: VarScope | null): void {
    if (!scope || this.#seenScopes.has(scope)) return;
    this.#seenScopes.add(scope);
    for (const declaration of Object.values(scope))
      if (declaration && declaresSecret(declaration.definition)) this.#values.tryResolveVar(declaration);
    this.#registerSecrets(Object.getPrototypeOf(scope) as VarScope | null);
  }
}

function expandOptions(rawOptions: TaskOptions, expander: TaskExpander, keys: Keys): TaskOptions {
  const options = { ...rawOptions };
  if (options.cwd !== undefined) options.cwd = expander.expandOption(options.cwd, [...keys, "cwd"]) as string;
  if (isObject(options.env)) {
    const texts = Object.fromEntries(Object.entries(options.env).map(([name, value]) => [name, String(value)]));
    options.env = expander.expandOption(texts, [...keys, "env"]) as Record<string, string>;
  }
  return options;
}

function getVarValues(scope: VarScope, values: VarValues): Record<string, string> {
  const pairs = listVarNames(scope).map((name) => [name, values.tryResolveVar(scope[name]!)?.text] as const);
  return Object.fromEntries(pairs.filter((pair): pair is [string, string] => pair[1] !== undefined));
}

/** Returns the search path `value`, such as `~/bin:$PATH`, with `~`, `$HOME` and `$PATH` expanded. */
function expandSearchPath(value: string, { env, home }: EngineServices["c9"]): string {
  const expandEntry = (entry: string) =>
    /^\$(PATH|\{PATH\})$/.test(entry) ? (env.PATH ?? "") : entry.replace(/^(~|\$HOME|\$\{HOME\})(?=$|\/)/, () => home);
  return value.split(":").map(expandEntry).filter(Boolean).join(":");
}

function deriveTaskName(tree: TreeNode, index: number): string {
  const [first] = collectSteps(tree);
  const item = first?.items[0];
  // Receipts store the task name, so the name contains environment variable names instead of their values.
  const [text = ""] = collectStrings(item?.storable ?? item?.raw);
  return first ? `${first.name} ${summarizeItem(formatReferences(text))}`.trim() : `task ${index + 1}`;
}
