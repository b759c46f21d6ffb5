// Evaluates a manifest's vars for one machine. expand.ts substitutes the values.
import { resolveReferences } from "../../../core/util/env-references.ts";
import { FitoutError, type Place } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { ARCHES, PLATFORMS } from "../../../core/util/machine-names.ts";
import { registerSecret } from "../../../core/util/redact.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import { LIBCS, normalizeMachineName, type Machine } from "./machine.ts";
import { createNestingLimitError, createSizeLimitError } from "./parsing.ts";
import { EnvReferences } from "./references.ts";

export const VAR_NAME = /^(?!(platform|arch)$)[A-Za-z_][\w-]*$/;
export const PLACEHOLDER = /\{\{\s*([A-Za-z_][\w-]*)\s*\}\}/g;

export interface Declaration {
  name: string;
  definition: unknown;
  getLocation(): Place;
  /** The vars that `definition` may reference. If `undefined`, `definition` is literal text. */
  scope: VarScope | undefined;
  /**
   * If true, `--var` does not override this include parameter, because the including manifest declares the same name.
   */
  isFixed?: boolean;
}

/** The variables in scope, by name. Variables of enclosing scopes are inherited through the prototype chain. */
export type VarScope = Record<string, Declaration | undefined>;

export const createScope = (parent: VarScope | null = null) => Object.create(parent) as VarScope;

/** Adds `vars` to `scope`. Skips malformed entries, which the validator reports. */
export function declareVars(
  scope: VarScope,
  vars: unknown,
  getLocation: (name: string) => Place,
  overrides?: Partial<Declaration>,
) {
  for (const [name, definition] of Object.entries(isObject(vars) ? vars : {})) {
    if (VAR_NAME.test(name))
      scope[name] = { name, definition, scope, getLocation: () => getLocation(name), ...overrides };
  }
  return scope;
}

export function listVarNames(scope: VarScope): string[] {
  const names = [];
  for (const name in scope) names.push(name);
  return names;
}

export const isScalar = (value: unknown): value is string | number | boolean =>
  ["string", "number", "boolean"].includes(typeof value);

export function isMachineKey(key: string): boolean {
  const [first = "", second, ...more] = normalizeMachineName(key).split("-");
  if (second === undefined) return ["default", ...PLATFORMS, ...ARCHES, ...LIBCS].includes(first);
  return PLATFORMS.includes(first) && ARCHES.includes(second) && more.length === 0;
}

/** Compiles `pattern`, a key of `cases`, to match the whole text. Returns `undefined` if `pattern` is invalid. */
export function compileCasePattern(pattern: string): RegExp | undefined {
  try {
    return new RegExp(`^(?:${new RegExp(pattern).source})$`);
  } catch {
    return undefined;
  }
}

export interface VarValue {
  text: string;
  /** Whether `text` is or contains a secret. */
  secret: boolean;
  /** `text` with references instead of environment values. Undefined if `text` contains no environment value. */
  storable?: string;
}

/** Evaluates each var lazily, so that a var which no task references may lack a value. */
export class VarValues {
  readonly references = new EnvReferences();
  readonly #cache = new Map<Declaration, VarValue>();
  readonly #resolving: Declaration[] = [];
  readonly #c9: Workspace;
  readonly #overrides: ReadonlyMap<string, string>;
  #expandedBytes = 0;

  /** `overrides` maps variable names to the values from `--var`. */
  constructor(
    c9: Workspace,
    readonly machine: Machine,
    overrides: ReadonlyMap<string, string>,
  ) {
    this.#c9 = c9;
    this.#overrides = overrides;
  }

  getOverride({ name, isFixed }: Declaration): string | undefined {
    return isFixed ? undefined : this.#overrides.get(name);
  }

  /** Returns the value of `declaration`. Throws if the var has no value on this machine. */
  resolveVar(declaration: Declaration): VarValue {
    const cached = this.#cache.get(declaration);
    if (cached) return cached;
    if (this.#resolving.includes(declaration)) {
      const cycle = [...this.#resolving.slice(this.#resolving.indexOf(declaration)), declaration];
      throw createVarError(declaration, `references itself: ${cycle.map(({ name }) => name).join(" → ")}`);
    }
    if (this.#resolving.length >= this.#c9.limits.nesting)
      throw createNestingLimitError(this.#c9.limits, declaration.getLocation().file);
    this.#resolving.push(declaration);
    try {
      const override = this.getOverride(declaration);
      const { definition } = declaration;
      const value =
        override === undefined
          ? this.#evaluateDefinition(definition, declaration)
          : this.#resolveOverride(override, definition);
      this.#cache.set(declaration, value);
      return value;
    } finally {
      this.#resolving.pop();
    }
  }

  /** Returns the value of `declaration`, or `undefined` if `resolveVar` throws. */
  tryResolveVar(declaration: Declaration): VarValue | undefined {
    try {
      return this.resolveVar(declaration);
    } catch {
      return undefined;
    }
  }

  /**
   * Returns `text` with each `{{name}}` replaced by `lookUpValue(name)`, if that result is defined. Uses a single pass,
   * so values are never expanded recursively.
   */
  fillPlaceholders(text: string, lookUpValue: (name: string) => string | undefined): string {
    return text.replace(PLACEHOLDER, (placeholder, name: string) => {
      const value = lookUpValue(name) ?? placeholder;
      this.#expandedBytes += value.length;
      if (this.#expandedBytes > this.#c9.limits.manifestBytes) throw createSizeLimitError(this.#c9.limits, undefined);
      return value;
    });
  }

  /** Resolves the environment variable references in `text`, which another fitout process has expanded. */
  resolveReferences(text: string): string {
    return resolveReferences(text, this.#c9.env);
  }

  /**
   * Returns the `VarValue` for `text`, a value from `--var`. For a secret, `storable` references the environment
   * variable `definition.env`.
   */
  #resolveOverride(text: string, definition: unknown): VarValue {
    const value = createExternalValue(text, declaresSecret(definition));
    if (!value.secret || !isObject(definition) || typeof definition.env !== "string") return value;
    return { ...value, storable: this.references.addVariable(definition.env, text, true) };
  }

  getMachineValue(name: string): string | undefined {
    return name === "platform" || name === "arch" ? this.machine[name] : undefined;
  }

  /**
   * Returns the value of `definition`. `groups` holds the named capture groups of the matching `cases` pattern, and
   * takes precedence over variables with the same names.
   */
  #evaluateDefinition(
    definition: unknown,
    declaration: Declaration,
    groups: Record<string, string | undefined> = {},
  ): VarValue {
    let secret = false;
    const lookUpValue = (name: string, form: "text" | "storable" = "text") => {
      if (Object.hasOwn(groups, name)) return groups[name] ?? "";
      const other = declaration.scope?.[name];
      const value = other && this.resolveVar(other);
      secret ||= value?.secret ?? false;
      return value?.[form] ?? value?.text ?? this.getMachineValue(name);
    };
    if (isScalar(definition)) {
      if (!declaration.scope) return { text: String(definition), secret };
      const text = this.fillPlaceholders(String(definition), lookUpValue);
      if (this.references.isEmpty) return { text, secret };
      return {
        text,
        secret,
        storable: this.fillPlaceholders(String(definition), (name) => lookUpValue(name, "storable")),
      };
    }
    if (isObject(definition) && "match" in definition) return this.#evaluateMatch(definition, declaration);
    if (!isObject(definition) || !("env" in definition || Object.keys(definition).every(isMachineKey))) {
      throw createVarError(declaration, "must be a string, { env, default }, { match, cases } or a map by platform");
    }
    return "env" in definition
      ? this.#evaluateEnvVar(definition, declaration)
      : this.#evaluateMachineMap(definition, declaration);
  }

  /**
   * Returns the value of the environment variable `definition.env`, or else of the `FITOUT_SENT_` copy that `--host`
   * sends. The remote host's own value therefore takes precedence.
   */
  #evaluateEnvVar(definition: Record<string, unknown>, declaration: Declaration): VarValue {
    const variable = String(definition.env);
    const text = this.#c9.env[variable] ?? this.#c9.env[`FITOUT_SENT_${variable}`];
    if (typeof text === "string") {
      const value = createExternalValue(text, definition.secret === true);
      return { ...value, storable: this.references.addVariable(variable, text, value.secret) };
    }
    if (definition.default != null) return this.#evaluateDefinition(definition.default, declaration);
    const hint = `Set ${variable}, pass --var ${declaration.name}=VALUE, or give it a "default".`;
    throw createVarError(declaration, `has no value: ${variable} is not set`, hint);
  }

  #evaluateMatch({ match, cases, error, hint }: Record<string, unknown>, declaration: Declaration): VarValue {
    const { text, secret } = this.#evaluateDefinition(match, declaration);
    if (secret) throw createVarError(declaration, 'has a secret in "match", part of which would be stored');
    for (const [pattern, result] of Object.entries(isObject(cases) ? cases : {})) {
      const caseMatch = compileCasePattern(pattern)?.exec(text);
      if (caseMatch) return this.#evaluateDefinition(result, declaration, caseMatch.groups);
    }
    const expandText = (template: unknown) =>
      isScalar(template) ? this.#evaluateDefinition(template, declaration).text : undefined;
    const message = expandText(error) ?? `the var "${declaration.name}" has no case that matches "${text}"`;
    throw new FitoutError("EINVALID", message, { place: declaration.getLocation(), hint: expandText(hint) });
  }

  #evaluateMachineMap(definition: Record<string, unknown>, declaration: Declaration): VarValue {
    const { platform, arch } = this.machine;
    const choices = new Map(Object.entries(definition).map(([key, value]) => [normalizeMachineName(key), value]));
    // Detecting the libc is slow, so `machine.libc` is read only if `definition` has a libc key.
    const libc = LIBCS.some((name) => choices.has(name)) ? (this.machine.libc ?? []) : [];
    const key = [`${platform}-${arch}`, platform, arch, libc, "default"].flat().find((name) => choices.has(name));
    if (key) return this.#evaluateDefinition(choices.get(key), declaration);
    const hint = `Add one or a "default", pass --var ${declaration.name}=VALUE, or exclude the task with "when".`;
    throw createVarError(declaration, `has no value for ${platform}-${arch}`, hint);
  }
}

export const declaresSecret = (definition: unknown): boolean =>
  isObject(definition) && (definition.secret === true || Object.values(definition).some(declaresSecret));

/** Returns the names of the environment variables that `vars` read. */
export const listEnvVariables = (vars: unknown): string[] =>
  Object.values(isObject(vars) ? vars : {}).flatMap((definition) =>
    isObject(definition) && typeof definition.env === "string" ? definition.env : [],
  );

function createExternalValue(text: string, secret: boolean): VarValue {
  if (secret) registerSecret(text);
  return { text, secret };
}

function createVarError({ name, getLocation }: Declaration, problem: string, hint?: string): FitoutError {
  return new FitoutError("EINVALID", `the var "${name}" ${problem}`, { place: getLocation(), hint });
}
