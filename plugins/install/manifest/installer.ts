import path from "node:path";
import { sha256 } from "../../../core/util/digest.ts";
import { FitoutError, formatPath, type Place } from "../../../core/util/errors.ts";
import { getPackageVersion } from "../../../core/util/package-files.ts";
import type { Json } from "../../../sdk/contract/state.ts";
import type { EngineServices } from "../engine/engine-services.ts";
import type { Source, TaskOptions, TaskSummary } from "../engine/types.ts";
import { toCanonicalString } from "./canonical.ts";
import type { UndeclaredVar } from "./expand.ts";
import type { Machine } from "./machine.ts";
import type { FileSource } from "./manifest-file.ts";
import { MAX_ERROR_COUNT } from "./parsing.ts";
import type { EnvReferences } from "./references.ts";
import type { Keys, StepItem, TreeNode } from "./tree.ts";
import type { VarScope } from "./vars.ts";

export { matchesMachine } from "./machine.ts";

export interface ParsedTask {
  summary: TaskSummary;
  /** The digest of the task's content, which identifies its receipt. */
  key: string;
  named: boolean;
  /** Whether a Cloud9 installer script declared the task. */
  isFromScript: boolean;
  /** Whether the task is selected if no choice is stored and the machine matches `options.when`. */
  isSelectedByDefault: boolean;
  /** The stored choice for an optional task, which overrides `isSelectedByDefault`. */
  choice?: boolean;
  options: TaskOptions;
  /** `options.env` with references in place of values from the environment. */
  storableEnv: TaskOptions["env"];
  references: EnvReferences;
  /** The absolute working directory. */
  cwd: string;
  /** The directory of the manifest that declares the task. */
  directory: string;
  /** The expanded tree, without the items that reference a var that has no value: see `assertVarsDefined`. */
  tree: TreeNode;
  readonly vars: Readonly<Record<string, string>>;
  /** Returns `item.raw` with `{{platform}}` and `{{arch}}` unexpanded, as in the pin keys that release 0.1.0 stored. */
  getUnexpandedItem(item: StepItem): unknown;
  /** The result of var expansion, which the validator reports on. */
  expansion: { tree: TreeNode; scope: VarScope; missing: FitoutError[]; undeclared: UndeclaredVar[] };
}

/** An installer from any source, with one tree for each task. */
export interface ParsedInstaller {
  id: string;
  name: string;
  version: string | number | undefined;
  source: Source;
  tasks: ParsedTask[];
  /** The digest of all inputs of validation. */
  digest: string;
  /** The validation warnings, which `validate` populates. */
  warnings: string[];
  metadata: Record<string, Json | undefined>;
  /** Validates the installer against the schemas, once. Must be called before planning or installing. */
  validate(): Promise<void>;
  /** Returns the same installer with additional var values, or evaluated for another `machine`. */
  withOverrides(changes: { vars?: Readonly<Record<string, string>>; machine?: Machine }): Promise<ParsedInstaller>;
}

export const toSlug = (name: string) => name.replace(/[^A-Za-z0-9._]+/g, "-").slice(0, 40);

export function locateKeys(source: Source, keys: Keys): Place {
  return source.locate?.(keys) ?? { file: source.file ?? "manifest", path: formatPath(keys) || undefined };
}

export const toText = (value: unknown) => (typeof value === "string" || typeof value === "number" ? String(value) : "");

/** Returns the name for an installer whose manifest has no `name`. */
function getDefaultName({ file, folder: directory }: Source): string {
  const isConventionalName = file === undefined || /^(fitout|install)$/.test(path.parse(file).name);
  return isConventionalName ? path.basename(directory) || "workspace" : path.parse(file).name;
}

export function computeInstallerDigest(
  { registry }: EngineServices,
  source: FileSource,
  tasks: readonly ParsedTask[],
): string {
  const validatorVersion = [getPackageVersion(), ...registry.listLookupNames()].join();
  const texts = (source.includes?.parts ?? [source]).map(({ text }) => text);
  // Task keys cover the values of vars, which may come from the environment or from `--var`.
  const keys = tasks.map(({ key }) => key);
  return sha256(`${validatorVersion}${texts.join()}${toCanonicalString(source.manifest)}${keys.join()}`).slice(0, 32);
}

export function getInstallerIdentity(source: Source): { id: string; name: string } {
  const name = toText(source.manifest.name) || getDefaultName(source);
  return {
    name,
    id: source.id ?? `${toSlug(name)}-${sha256(source.identity ?? `${source.folder}\0${name}`).slice(0, 12)}`,
  };
}

/** Throws the error if `allErrors` has one element, or an aggregate error sorted by file and line if it has several. */
export function throwValidationErrors(allErrors: readonly FitoutError[], { file }: Source): void {
  const errors = allErrors
    .slice(0, MAX_ERROR_COUNT)
    .sort(({ place: a }, { place: b }) =>
      a?.file === b?.file ? (a?.line ?? 0) - (b?.line ?? 0) : String(a?.file) < String(b?.file) ? -1 : 1,
    );
  if (errors.length === 1) throw errors[0] as FitoutError;
  const name = file === undefined ? "the installer" : path.basename(file);
  const countText = allErrors.length > errors.length ? `more than ${errors.length}` : errors.length;
  if (errors.length > 1) throw new FitoutError("EINVALID", `${name} has ${countText} errors`, { errors });
}

/** Throws if one of `tasks` references a var that has no value. Tasks outside `tasks` are not checked. */
export function assertVarsDefined({ source }: ParsedInstaller, tasks: readonly ParsedTask[]): void {
  const byText = new Map(
    tasks.flatMap(({ expansion }) => expansion.missing).map((error) => [JSON.stringify(error), error]),
  );
  throwValidationErrors([...byText.values()], source);
}
