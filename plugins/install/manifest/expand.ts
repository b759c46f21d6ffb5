// Expands `{{name}}` in a step's fields, `cwd` and `env`, but never in a script's code.
import { createReference } from "../../../core/util/env-references.ts";
import { FitoutError, toFitoutError, type Place } from "../../../core/util/errors.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import type { RegisteredManager } from "../engine/registry.ts";
import { isUnexpandedInTaskKey } from "../state/migrations/task-keys.ts";
import { isPlainObject } from "./canonical.ts";
import { getFieldType, isPathOrIdentifierType } from "./fields.ts";
import type { Machine } from "./machine.ts";
import { mapItems, type Keys, type StepItem, type TreeNode } from "./tree.ts";
import { isScalar, listVarNames, createScope, VarValues, type Declaration, type VarScope } from "./vars.ts";

/**
 * The fields of a `script` manager that are expanded, in addition to the fields that `syntax` declares. Any other field
 * may contain code, in which a substituted value could cause shell injection.
 */
const SCRIPT_DATA_FIELDS = new Set<unknown>(["args", "env", "cwd", "reads", "writes"]);

/** The fields that receipts store verbatim in order to locate files. These fields must not contain secrets. */
const STORED_FIELDS = new Set<unknown>(["cwd", "target", "writes"]);

/** A `{{name}}` placeholder that references an undeclared variable. The placeholder is not expanded. */
export interface UndeclaredVar {
  name: string;
  keys: Keys;
  /** The item's field that contains the placeholder, or `undefined` if the item is a string. */
  field: PropertyKey | undefined;
  manager: RegisteredManager | undefined;
}

type FieldLocation = Omit<UndeclaredVar, "name">;

interface ExpanderOptions {
  /** If true, the source is already expanded, so only environment variable references are resolved. */
  isExpanded?: boolean;
  /** If true, the result contains environment variable references instead of the variables' values. */
  isStorable?: boolean;
  /** If set, the result is used to compute the task's key. `taskScope` is the scope of the task's own `vars`. */
  forKey?: { taskScope: VarScope | undefined };
  /** Returns whether `{{platform}}` and `{{arch}}` remain unexpanded at `location`. */
  keepsMachinePlaceholders?: (location: FieldLocation) => boolean;
}

/**
 * Returns whether placeholders in `field` remain unexpanded in the task key. `keys[2]` is "install" for a step item.
 */
export const keepsPlaceholdersInKey = ({ keys, manager, field }: FieldLocation) =>
  keys[2] === "install" && isUnexpandedInTaskKey(manager?.id, field);

/**
 * Returns `tree`, an argument of `context.install`, with `{{platform}}` and `{{arch}}` expanded for `machine`. Text
 * fields are skipped to avoid double expansion.
 */
export function expandMachinePlaceholders(tree: TreeNode, c9: Workspace, machine: Machine): TreeNode {
  return new TaskExpander(new VarValues(c9, machine, new Map()), createScope(), () => ({ file: "tree" }), {
    keepsMachinePlaceholders: ({ manager, field }) => !isPathOrIdentifierType(getFieldType(manager, field)),
  }).expandTree(tree);
}

/** Expands the vars of one task. */
export class TaskExpander {
  /** One error for each referenced var that has no value. */
  readonly missing = new Map<Declaration, FitoutError>();
  readonly undeclared: UndeclaredVar[] = [];
  #failureCount = 0;
  readonly #isExpanded: boolean;
  readonly #isStorable: boolean;
  readonly #values: VarValues;
  readonly #getLocation: (keys: Keys) => Place;
  readonly #isUnexpandedInKey: (declaration: Declaration, location: FieldLocation) => boolean;
  readonly #keepsMachinePlaceholders: ExpanderOptions["keepsMachinePlaceholders"];

  constructor(
    values: VarValues,
    readonly scope: VarScope,
    getLocation: (keys: Keys) => Place,
    { isExpanded = false, isStorable = false, forKey, keepsMachinePlaceholders }: ExpanderOptions,
  ) {
    this.#keepsMachinePlaceholders = forKey ? keepsPlaceholdersInKey : keepsMachinePlaceholders;
    this.#isExpanded = isExpanded;
    this.#isStorable = isStorable;
    this.#values = values;
    this.#getLocation = getLocation;
    this.#isUnexpandedInKey = (declaration, { field }) => {
      if (!forKey) return false;
      // Rotating a token in `headers` does not change the downloaded file, so the token must not affect the task's key.
      if (field === "headers" && values.tryResolveVar(declaration)?.secret) return true;
      // Stored keys include a task's own `vars` as a pass-through option, so their literal values are not expanded
      // again.
      const { scope: declaringScope, definition } = declaration;
      const isLiteral = isScalar(definition) && !String(definition).includes("{{");
      return declaringScope === forKey.taskScope && isLiteral && values.getOverride(declaration) === undefined;
    };
  }

  expandTree(tree: TreeNode): TreeNode {
    return mapItems(tree, (item, manager) => this.#expandItem(item, manager));
  }

  expandOption(value: unknown, keys: Keys): unknown {
    return this.#expandValue(value, { keys, field: keys.at(-1), manager: undefined });
  }

  /** Returns the values of all vars in scope, because a template may reference any of them. */
  expandAllVars(keys: Keys): Record<string, string | undefined> {
    const location = { keys, field: undefined, manager: undefined };
    return Object.fromEntries(listVarNames(this.scope).map((name) => [name, this.#resolveVar(name, location)]));
  }

  #expandItem(item: StepItem, manager: RegisteredManager | undefined): StepItem {
    const { raw, keys } = item;
    const isScript = manager?.definition.script === true;
    const failureCount = this.#failureCount;
    const isCode = (field: string) =>
      isScript && !SCRIPT_DATA_FIELDS.has(field) && !manager.definition.syntax?.fields?.[field];
    const expandField = (value: unknown, field: string) =>
      isCode(field) ? value : this.#expandValue(value, { keys: [...keys, field], field, manager });
    const itemLocation = { keys, field: undefined, manager };
    const expanded = isPlainObject(raw)
      ? mapObject(raw, (key) => this.#expandText(key, itemLocation), expandField)
      : isScript
        ? raw
        : this.#expandValue(raw, itemLocation);
    const incomplete = this.#failureCount > failureCount;
    return expanded === raw && !incomplete ? item : { raw: expanded, parsed: expanded, keys, incomplete };
  }

  #expandValue(value: unknown, location: FieldLocation): unknown {
    if (typeof value === "string") return this.#expandText(value, location);
    const expandChild = (child: unknown, key: PropertyKey) =>
      this.#expandValue(child, { ...location, keys: [...location.keys, key] });
    if (isPlainObject(value)) return mapObject(value, (key) => this.#expandText(key, location), expandChild);
    if (!Array.isArray(value)) return value;
    const expanded = value.map(expandChild);
    return expanded.every((child, index) => child === value[index]) ? value : expanded;
  }

  #expandText(text: string, location: FieldLocation): string {
    if (this.#isExpanded) return this.#isStorable ? text : this.#values.resolveReferences(text);
    return text.includes("{{") ? this.#values.fillPlaceholders(text, (name) => this.#resolveVar(name, location)) : text;
  }

  /**
   * Returns the value of `declaration` with environment variable references. The reference is returned even if the
   * environment variable is unset.
   */
  #getStorableValue(declaration: Declaration): string | undefined {
    const value = this.#values.tryResolveVar(declaration);
    if (value) return value.storable ?? value.text;
    const { definition } = declaration;
    return isPlainObject(definition) && typeof definition.env === "string"
      ? createReference(definition.env, definition.secret === true)
      : undefined;
  }

  #resolveVar(name: string, location: FieldLocation): string | undefined {
    const declaration = this.scope[name];
    if (!declaration) {
      const machineValue = this.#values.getMachineValue(name);
      if (machineValue === undefined) this.undeclared.push({ name, ...location });
      return this.#keepsMachinePlaceholders?.(location) ? undefined : machineValue;
    }
    if (this.#isUnexpandedInKey(declaration, location)) return undefined;
    if (this.#isStorable) return this.#getStorableValue(declaration);
    try {
      const { text, secret } = this.#values.resolveVar(declaration);
      if (!secret || !STORED_FIELDS.has(location.field)) return text;
      throw new FitoutError(
        "EINVALID",
        `the var "${name}" is secret, and "${String(location.field)}" would be stored`,
        {
          place: this.#getLocation(location.keys),
        },
      );
    } catch (error) {
      this.#failureCount++;
      this.missing.set(declaration, toFitoutError(error, { place: declaration.getLocation() }));
      return undefined;
    }
  }
}

/**
 * Returns a copy of `object` with `mapKey` and `mapValue` applied to each entry. Returns `object` itself if no entry
 * changes, because a script may rely on object identity.
 */
function mapObject(
  object: Record<string, unknown>,
  mapKey: (key: string) => string,
  mapValue: (value: unknown, key: string) => unknown,
): Record<string, unknown> {
  const entries = Object.entries(object).map(([key, value]) => [mapKey(key), mapValue(value, key)] as const);
  const isSame = entries.every(([key, value]) => Object.hasOwn(object, key) && Object.is(object[key], value));
  return isSame ? object : Object.fromEntries(entries);
}
