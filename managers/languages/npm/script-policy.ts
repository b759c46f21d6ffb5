// Decides which install scripts may run, from npm's rules and the step's `allowScripts`.
import path from "node:path";
import type { ReadContext } from "fitout/sdk";
import { getPackageName, readPackage } from "../shared/node-modules.ts";
import type { LockEntry } from "./project.ts";
import type { Settings } from "./settings.ts";
import { isNpm12OrLater } from "./toolchain.ts";

/**
 * A package that has install scripts. `source` is set only for a non-registry package, whose `name` comes from its own
 * package.json and is not verified by a registry.
 */
export type ScriptedPackage = { location: string; name: string; version?: string; source?: string };

export function toScriptedPackage(
  location: string,
  { name = getPackageName(location), version, resolved }: LockEntry,
): ScriptedPackage {
  const isFromRegistry = !resolved || (/^https?:/.test(resolved) && resolved.includes(`${name}/-/`));
  // Strip credentials and the query from the URL, because `source` is stored in a receipt.
  const source = isFromRegistry ? undefined : resolved.replace(/(?<=https?:\/\/)[^/]*@|\?.*/g, "");
  return { location, name, version, source };
}

/** Whether `rule` matches the package. `rule` is a name, `name@1.0.0 || 1.0.1`, or a source URL or path. */
function matchesRule(rule: string, { name, version, source }: ScriptedPackage): boolean {
  if (source !== undefined) {
    const normalizeSource = (specifier: string) => path.normalize(specifier.replace(/^file:/, ""));
    return (
      rule.includes("/") &&
      [source, source.split("#")[0]!].some((candidate) => normalizeSource(candidate) === normalizeSource(rule))
    );
  }
  if (!rule.startsWith(`${name}@`)) return rule === name;
  return rule
    .slice(name.length + 1)
    .split("||")
    .some((candidate) => [version, "*"].includes(candidate.trim()));
}

export class ScriptPolicy {
  readonly #settings: Settings;
  readonly #context: ReadContext;
  readonly #stepRules: readonly string[];
  readonly #rules: [rule: string, allowed: unknown][];

  /**
   * `stepRules` is the step's `allowScripts` option. If the package.json in `project` defines `allowScripts` rules, the
   * rules in .npmrc are ignored.
   */
  constructor(settings: Settings, project: string | undefined, stepRules: readonly string[], context: ReadContext) {
    this.#settings = settings;
    this.#context = context;
    const splitNames = (text = "") => text.split(/,|\n\n/).flatMap((name) => name.trim() || []);
    // npm rejects `npm_config_allow_scripts` in a project install, so its value is added to `#stepRules`.
    const variable = context.env.npm_config_allow_scripts ?? context.env.NPM_CONFIG_ALLOW_SCRIPTS;
    this.#stepRules = [...stepRules, ...splitNames(variable)];
    const projectRules = Object.entries((project && readPackage(project)?.allowScripts) || {});
    const npmrcRules = variable ? [] : settings.getList("allow-scripts").flatMap((text) => splitNames(text));
    this.#rules = projectRules.length > 0 ? projectRules : npmrcRules.map((rule) => [rule, true]);
  }

  get ignoresAll(): boolean {
    return this.#settings.getBoolean("ignore-scripts");
  }

  /** Whether a rule explicitly denies the scripts of `scripted`. A denied package causes no warning. */
  isDenied(scripted: ScriptedPackage): boolean {
    return !this.#settings.getBoolean("dangerously-allow-all-scripts") && this.#hasMatchingRule(scripted, false);
  }

  /** Whether the user's npm would run the scripts of `scripted` without the step's `allowScripts`. */
  async isRunByNpm(scripted: ScriptedPackage): Promise<boolean> {
    if (this.ignoresAll || this.isDenied(scripted)) return false;
    if (this.#settings.getBoolean("dangerously-allow-all-scripts") || this.#hasMatchingRule(scripted, true))
      return true;
    return !this.#settings.getBoolean("strict-allow-scripts") && !(await isNpm12OrLater(this.#context));
  }

  async isAllowed(scripted: ScriptedPackage): Promise<boolean> {
    const isAllowedByStep = this.#stepRules.some((rule) => matchesRule(rule, { ...scripted, source: undefined }));
    return isAllowedByStep ? !this.ignoresAll && !this.isDenied(scripted) : this.isRunByNpm(scripted);
  }

  /** Returns a warning that lists the `blocked` packages and the setting that enables their scripts. */
  formatBlockedWarning(blocked: readonly ScriptedPackage[]): string {
    const names = [...new Set(blocked.map(({ name }) => name))];
    const remedy = this.ignoresAll
      ? 'Disable "ignore-scripts" in npm\'s settings'
      : `Add "allowScripts": ${JSON.stringify(names)} beside "packages" in the step`;
    return `The install scripts of ${names.join(", ")} were not run, so commands may fail. ${remedy}, and install again.`;
  }

  #hasMatchingRule(scripted: ScriptedPackage, allowed: boolean): boolean {
    return this.#rules.some(([rule, value]) => value === allowed && matchesRule(rule, scripted));
  }
}
