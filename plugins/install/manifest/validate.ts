import path from "node:path";
import { z } from "zod";
import { FitoutError, formatLocation, toFitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";
import { checkPathExpansion } from "../../../core/util/unexpanded-path.ts";
import type { RegisteredManager } from "../engine/registry.ts";
import type { EngineServices } from "../engine/engine-services.ts";
import type { Schema, Source } from "../engine/types.ts";
import { collectStrings } from "./canonical.ts";
import type { UndeclaredVar } from "./expand.ts";
import { getFieldType, isPathOrIdentifierType } from "./fields.ts";
import { locateKeys, throwValidationErrors, type ParsedInstaller, type ParsedTask } from "./installer.ts";
import { formatSchemaIssues, formatValueType, type Issue } from "./issues.ts";
import { findMissingDashes } from "./missing-dash.ts";
import type { FileSource } from "./manifest-file.ts";
import { findMisspelledOption, isValidOption, normalizeOptionName, OPTION_SYNONYMS } from "./options.ts";
import { MAX_ERROR_COUNT, annotateStrayCharacter } from "./parsing.ts";
import {
  getManagerOptionsShape,
  createManifestShape,
  optionsShape,
  getManagerSchema,
  getVarSchema,
  createTaskVarsSchema,
  varNamesSchema,
} from "./schema.ts";
import { getChildren, type StepItem, type Keys, type TreeNode } from "./tree.ts";
import { listVarNames, type VarScope } from "./vars.ts";

// `tasks` is validated separately, one task at a time, so that validation can stop at `MAX_ERROR_COUNT`.
const fileShape = createManifestShape(varNamesSchema, z.unknown());
const fileSchema = z.looseObject(fileShape);

/** Collects the errors and warnings of an installer, or of a tree that a step passes to `context.install`. */
export class InstallerValidator {
  readonly warnings: string[] = [];
  readonly #errors: FitoutError[] = [];
  readonly #engine: EngineServices;
  readonly #source: FileSource;
  #cachedOptionsSchema: z.ZodObject<Record<string, z.ZodType>> | undefined;

  constructor(engine: EngineServices, source: Source) {
    this.#engine = engine;
    this.#source = source;
  }

  async validateInstaller({ tasks, metadata }: Pick<ParsedInstaller, "tasks" | "metadata">): Promise<void> {
    const source = this.#source;
    const parts = source.includes?.parts ?? [source];
    for (const part of parts.filter(({ isShipped }) => !isShipped)) {
      await this.#validateManifest(part, part === parts.at(-1) ? metadata : {});
    }
    for (const [index, task] of tasks.entries()) {
      const raw: unknown = source.manifest.tasks[index];
      if (this.#hasMaxErrors) return;
      if (isObject(raw)) await this.#validateTask(task, raw, ["tasks", index]);
      else await this.#validateSchema(this.#optionsSchema, raw, ["tasks", index]);
    }
  }

  async validateTree(node: TreeNode, cwd = this.#source.folder): Promise<void> {
    if (this.#hasMaxErrors) return;
    if (node.type === "malformed") {
      const hint = 'Name a manager, as in { "bash": "…" }.';
      return this.#addError(
        `expected a list (AND) or an object (OR), but found ${formatValueType(node.raw)}`,
        node.keys,
        hint,
      );
    }
    if (node.type === "any") this.#validateBranches(node);
    if (node.type === "steps" && node.manager)
      for (const item of node.items) await this.#validateItem(node.manager, item, cwd);
    for (const child of getChildren(node)) await this.validateTree(child, cwd);
  }

  throwIfInvalid(): void {
    throwValidationErrors(this.#errors, this.#source);
  }

  get #optionsSchema() {
    const { registry } = this.#engine;
    return (this.#cachedOptionsSchema ??= z.looseObject({
      ...getManagerOptionsShape(registry),
      ...optionsShape,
      vars: createTaskVarsSchema(varNamesSchema),
    }));
  }

  get #hasMaxErrors(): boolean {
    return this.#errors.length > MAX_ERROR_COUNT;
  }

  /** Validates the top-level fields of the manifest in `source`. */
  async #validateManifest(source: FileSource, metadata: ParsedInstaller["metadata"]): Promise<void> {
    const { manifest } = source;
    this.#errors.push(...(source.parseErrors ?? []));
    if (!isObject(manifest)) return void (await this.#validateSchema(fileSchema, manifest, [], source));
    const pluginFields = new Map(this.#engine.hooks.flatMap((hook) => Object.entries(hook.fields ?? {})));
    const isPluginField = (key: string) =>
      pluginFields.has(key) && (key === "vars" || key === "include" || !(key in fileShape));
    const builtInFields = Object.fromEntries(Object.entries(manifest).filter(([key]) => !isPluginField(key)));
    if (builtInFields.include != null) builtInFields.tasks ??= [];
    await this.#validateSchema(fileSchema, builtInFields, [], source);
    await this.#validateVars(builtInFields.vars, ["vars"], source);
    for (const [index, entry] of [builtInFields.include].flat().entries()) {
      const keys = Array.isArray(builtInFields.include) ? ["include", index, "vars"] : ["include", "vars"];
      if (isObject(entry)) await this.#validateVars(entry.vars, keys, source);
    }
    for (const [key, value] of Object.entries(manifest)) {
      // Keys with these prefixes are reserved for "$schema" and for YAML anchors.
      if ((key in fileShape && !isPluginField(key)) || /^(\$|\.|x-)/.test(key) || value === undefined) continue;
      if (this.#hasMaxErrors) return;
      const readField = pluginFields.get(key);
      const knownFields = [...Object.keys(fileShape), ...pluginFields.keys()];
      try {
        if (readField) metadata[key] = readField(value, source);
        else this.#addError(`unknown field "${key}"`, [key], formatSuggestion(key, knownFields), source);
      } catch (thrown) {
        const { message, hint } = toFitoutError(thrown);
        this.#addError(message, [key], hint, source);
      }
    }
  }

  async #validateVars(vars: unknown, keys: Keys, source: FileSource): Promise<void> {
    for (const [name, definition] of Object.entries(isObject(vars) ? vars : {})) {
      await this.#validateSchema(getVarSchema(definition), definition, [...keys, name], source);
    }
  }

  async #validateTask(
    { options, expansion, cwd }: ParsedTask,
    raw: Record<string, unknown>,
    keys: Keys,
  ): Promise<void> {
    await this.#validateSchema(this.#optionsSchema, raw, keys);
    await this.#validateVars(raw.vars, [...keys, "vars"], this.#source);
    if (raw.install === undefined) await this.#reportMissingTree(raw, keys);
    else await this.validateTree(expansion.tree, cwd);
    for (const reference of expansion.undeclared) this.#reportUndeclaredVar(reference, expansion.scope);
    this.#validateUnknownOptions(options, keys);
  }

  #validateUnknownOptions(options: ParsedTask["options"], keys: Keys): void {
    const { shape } = this.#optionsSchema;
    const knownOptions = Object.keys(shape);
    for (const [key, value] of Object.entries(options).filter(([name]) => !knownOptions.includes(name))) {
      const misspelled = findMisspelledOption(key, value, shape);
      const suggestion = formatSuggestion(
        misspelled ?? OPTION_SYNONYMS.get(normalizeOptionName(key)) ?? key,
        knownOptions,
      );
      if (misspelled) this.#addError(`unknown task option "${key}"`, [...keys, key], suggestion);
      else if (suggestion) this.#addWarning(`"${key}" is not a task option. ${suggestion}`, [...keys, key]);
    }
  }

  #reportUndeclaredVar({ name, keys, field, manager }: UndeclaredVar, scope: VarScope): void {
    if (this.#hasMaxErrors || this.warnings.length > MAX_ERROR_COUNT) return;
    const names = listVarNames(scope);
    const suggestion = formatSuggestion(name, [...names, "platform", "arch"]);
    const type = getFieldType(manager, field);
    if (type === "outputPath" || (manager?.definition.syntax?.strictVars && isPathOrIdentifierType(type))) {
      this.#addError(`there is no var named "${name}"`, keys, suggestion ?? 'Declare it under "vars".');
    } else if (names.length > 0 && (suggestion || isPathOrIdentifierType(type) || !manager)) {
      this.#addWarning(
        `there is no var named "${name}", so {{${name}}} stays as it is. ${suggestion ?? ""}`.trim(),
        keys,
      );
    }
  }

  async #reportMissingTree(task: Record<string, unknown>, keys: Keys): Promise<void> {
    const manager = Object.keys(task).find((key) => this.#engine.registry.findManager(key));
    const misspelledKey = Object.keys(task).find((key) => formatSuggestion(key, ["install"]));
    const hint = manager
      ? `Put "${manager}" inside "install".`
      : misspelledKey && `Did you mean "install" for "${misspelledKey}"?`;
    this.#addError('the task has no "install" field', keys, hint);
  }

  #validateBranches({ branches, keys }: Extract<TreeNode, { type: "any" }>): void {
    const unknownBranches = branches.filter(({ node }) => node.type === "steps" && !node.manager);
    if (branches.length === 0)
      return this.#addError(
        "the OR object is empty: expected at least one manager name as a key",
        keys,
        '"fitout managers" lists them.',
      );
    for (const [later, earlier] of findMissingDashes(branches)) {
      const advice = "If it is the next step, make it an item of its own in a list: in YAML, give it a dash.";
      this.#addWarning(`"${later.name}" runs only if "${earlier.name}" fails. ${advice}`, [...keys, later.name]);
    }
    for (const { name, node } of unknownBranches.slice(0, MAX_ERROR_COUNT)) {
      if (
        node.type === "steps" &&
        node.items.length === 1 &&
        isValidOption(name, node.items[0]!.raw, this.#optionsSchema.shape)
      ) {
        this.#addError(
          `"${name}" is a task option, not a manager`,
          [...keys, name],
          'Put it beside "install", not inside.',
        );
        continue;
      }
      const suggestion = formatSuggestion(name, ["install", ...this.#engine.registry.listLookupNames()]);
      const advice = suggestion ?? '"fitout managers" lists the known ones; a manifest adds more with "plugins".';
      const reasons = [...this.#engine.hooks].flatMap((hook) => hook.whyUnknown?.() ?? []);
      const hint = [advice, ...reasons.map((reason) => `Note that ${reason}`)].join(" ");
      if (unknownBranches.length === branches.length)
        this.#addError(`unknown manager "${name}"`, [...keys, name], hint);
      else
        this.#addWarning(`unknown manager "${name}" counts as unavailable. ${suggestion ?? ""}`.trim(), [
          ...keys,
          name,
        ]);
    }
  }

  async #validateItem(manager: RegisteredManager, item: StepItem, cwd: string): Promise<void> {
    try {
      const errorCount = this.#errors.length;
      const schema = item.incomplete ? undefined : getManagerSchema(manager);
      if (schema) item.parsed = await this.#validateSchema(schema, item.raw, item.keys);
      // A string item that the schema rejects, such as an invalid package name, is not validated as a path.
      if (typeof item.raw !== "string" || this.#errors.length === errorCount) this.#validatePaths(item, manager, cwd);
    } catch (thrown) {
      this.#addError(
        `the schema of manager "${manager.name}" threw an error: ${toFitoutError(thrown).message}`,
        item.keys,
      );
    }
  }

  #validatePaths({ raw, keys }: StepItem, manager: RegisteredManager, cwd: string): void {
    const validatePath = (file: string, fieldKeys: Keys, isInput = false) => {
      const mayExist = isInput || path.isAbsolute(file);
      const error = checkPathExpansion(file, mayExist ? (name) => path.resolve(cwd, name) : undefined);
      if (error) this.#addError(error.message, fieldKeys, error.hint);
    };
    const isScript = manager.definition.script === true;
    if (typeof raw === "string" && !isScript && /^[/~$%]\S*$/.test(raw)) validatePath(raw, keys);
    for (const [field, value] of Object.entries(isObject(raw) ? raw : {})) {
      const type = getFieldType(manager, field);
      for (const text of collectStrings(value)) {
        if (type === "inputPath" || type === "outputPath") validatePath(text, [...keys, field], type === "inputPath");
        else if (!isScript && type !== "content" && /^(\$\w+|\$\{\w+\}|~\w+)\/\S*$/.test(text))
          this.#addWarning(`"${text}" is used literally: no shell expands it`, [...keys, field]);
      }
    }
  }

  async #validateSchema(schema: Schema<unknown>, value: unknown, keys: Keys, source = this.#source): Promise<unknown> {
    if (this.#hasMaxErrors) return value;
    const result = (await schema["~standard"].validate(value)) as { value?: unknown; issues?: Issue[] };
    for (const issue of formatSchemaIssues(result.issues?.slice(0, MAX_ERROR_COUNT + 1) ?? [], schema, value))
      this.#addError(issue.message, [...keys, ...issue.keys], issue.hint, source);
    return result.value;
  }

  #addError(message: string, keys: Keys, hint?: string, source = this.#source): void {
    if (this.#hasMaxErrors) return;
    const error = new FitoutError("EINVALID", message, { place: locateKeys(source, keys), hint });
    // A manager's schema and the loader may report the same error.
    const isDuplicateError = ({ message: otherMessage, place: location }: FitoutError) =>
      otherMessage === message && JSON.stringify(location) === JSON.stringify(error.place);
    if (this.#errors.some(isDuplicateError)) return;
    const text = (source.includes?.parts ?? [source]).find(({ file }) => file === error.place?.file)?.text;
    this.#errors.push(text === undefined ? error : annotateStrayCharacter(error, text));
  }

  #addWarning(message: string, keys: Keys): void {
    if (this.warnings.length > MAX_ERROR_COUNT) return;
    this.warnings.push(`${formatLocation(locateKeys(this.#source, keys))}: ${message}`);
  }
}
