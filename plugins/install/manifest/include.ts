// Merges the tasks, plugins and scripts of included manifests into one installer.
import fs from "node:fs";
import path from "node:path";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import type { EngineServices } from "../engine/engine-services.ts";
import type { Manifest } from "../engine/types.ts";
import { toCanonicalString, assertWithinLimits, collectStrings } from "./canonical.ts";
import { joinScripts } from "./install-scripts.ts";
import { locateKeys } from "./installer.ts";
import type { FileSource } from "./manifest-file.ts";
import { createLimitError, createNestingLimitError } from "./parsing.ts";
import { readSingleSource } from "./read.ts";
import { createRootScope } from "./tasks.ts";
import type { Keys } from "./tree.ts";
import { declareVars, createScope, type Declaration, type VarScope } from "./vars.ts";

/**
 * The origin of a task: the declaring manifest (`source`), the `index` in that manifest, the base `directory` for
 * relative paths, and the variable `scope`.
 */
export interface TaskOrigin {
  source: FileSource;
  index: number;
  directory: string;
  scope: VarScope;
}

export interface Includes {
  /** One element for each task of the merged installer. */
  origins: TaskOrigin[];
  /** The unmerged manifests, in task order. The root manifest is last. */
  parts: FileSource[];
}

const SHIPPED_PREFIX = "fitout:";
/** The minimum size that each include adds toward `limits.manifestBytes`. This also limits the number of includes. */
const MIN_BYTES_PER_INCLUDE = 2 ** 12;

const toArrayOrEmpty = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

export async function resolveIncludes(engine: EngineServices, root: FileSource): Promise<FileSource> {
  const resolver = new IncludeResolver(engine);
  await resolver.addManifest(root, createRootScope(root), []);
  const { origins, parts } = resolver;
  const manifest: Manifest = {
    ...root.manifest,
    tasks: origins.map(({ source, index }) => source.manifest.tasks[index]!),
    plugins: [...new Set(parts.flatMap((part) => resolvePluginPaths(engine, part, root)))],
    preInstallScript: joinScripts(parts, root, "preInstallScript"),
    postInstallScript: joinScripts(parts, root, "postInstallScript"),
  };
  return {
    ...root,
    manifest,
    included: [...new Set(parts.flatMap((part) => (part === root || part.isShipped ? [] : (part.file ?? []))))],
    includes: { origins, parts },
    locate(keys) {
      const origin = keys[0] === "tasks" ? origins[keys[1] as number] : undefined;
      return origin ? locateKeys(origin.source, ["tasks", origin.index, ...keys.slice(2)]) : locateKeys(root, keys);
    },
  };
}

class IncludeResolver {
  readonly origins: TaskOrigin[] = [];
  readonly parts: FileSource[] = [];
  /** Identities of the includes added so far. A manifest that is included twice with equal vars is added once. */
  readonly #seen = new Set<string>();
  readonly #engine: EngineServices;
  #bytes = 0;

  constructor(engine: EngineServices) {
    this.#engine = engine;
  }

  /** Adds the includes of `source`, then `source`. `ancestors` are the files that include `source`, outermost first. */
  async addManifest(source: FileSource, scope: VarScope, ancestors: readonly string[]): Promise<void> {
    const manifest: Partial<Manifest> = isObject(source.manifest) ? source.manifest : {};
    const chain =
      source.file === undefined
        ? ancestors
        : [...ancestors, source.isShipped ? source.file : fs.realpathSync(source.file)];
    if (chain.length > this.#engine.c9.limits.nesting)
      throw createNestingLimitError(this.#engine.c9.limits, source.file);
    const include: unknown = manifest.include;
    const entries = Array.isArray(include) ? include : [include];
    for (const [index, entry] of entries.entries()) {
      const keys = Array.isArray(include) ? ["include", index] : ["include"];
      await this.#addInclude(source, scope, chain, entry, keys).catch((error: unknown) => {
        throw toFitoutError(error, { place: locateKeys(source, keys) });
      });
    }
    this.parts.push(source);
    for (const index of toArrayOrEmpty(manifest.tasks).keys())
      this.origins.push({ source, index, directory: source.folder, scope });
  }

  async #addInclude(includer: FileSource, outerScope: VarScope, chain: readonly string[], entry: unknown, keys: Keys) {
    const { path: includePath, vars } = isObject(entry) ? entry : { path: entry, vars: undefined };
    // The validator reports a malformed entry.
    if (typeof includePath !== "string" || includePath === "") return;
    const source = await this.#readInclude(includePath, includer, vars);
    const file = source.isShipped ? includePath : fs.realpathSync(source.file!);
    if (chain.includes(file)) {
      const cycle = [...chain.slice(chain.indexOf(file)), file].map((member) => path.relative(includer.folder, member));
      throw new FitoutError("EINVALID", `the includes form a cycle: ${cycle.join(" → ")}`);
    }
    // A placeholder's value depends on `includer`, so an include with a placeholder in `vars` is never deduplicated.
    const includerId = collectStrings(vars).some((text) => text.includes("{{")) ? [this.#seen.size] : [];
    const identity = toCanonicalString([file, vars ?? {}, includerId]);
    if (this.#seen.has(identity)) return;
    this.#seen.add(identity);

    const scope = createScope(source.isShipped ? null : outerScope);
    const declared: unknown = isObject(source.manifest) ? source.manifest.vars : undefined;
    const getDefaultLocation = (name: string) =>
      source.isShipped ? locateKeys(includer, keys) : locateKeys(source, ["vars", name]);
    declareVars(scope, declared, getDefaultLocation);
    declareVars(scope, vars, (name) => locateKeys(includer, [...keys, "vars", name]), { scope: outerScope });
    const taskVarNames = toArrayOrEmpty(includer.manifest.tasks).flatMap((task) =>
      isObject(task) ? Object.keys(task.vars ?? {}) : [],
    );
    for (const declaration of Object.values(scope) as Declaration[]) {
      const isParameter = source.isShipped || declaration.scope === outerScope;
      declaration.isFixed = isParameter && (declaration.name in outerScope || taskVarNames.includes(declaration.name));
    }
    await this.addManifest(
      source.isShipped ? { ...source, locate: () => locateKeys(includer, keys) } : source,
      scope,
      chain,
    );
  }

  async #readInclude(includePath: string, includer: FileSource, vars: unknown): Promise<FileSource> {
    const { c9 } = this.#engine;
    const source = includePath.startsWith(SHIPPED_PREFIX)
      ? (await import("./shipped.ts")).readShippedManifest(includePath, includer.folder, vars)
      : await readSingleSource(this.#engine, c9.resolve(includePath, includer.folder));
    assertWithinLimits(source.manifest, c9.limits, source.file);
    this.#bytes += Math.max(MIN_BYTES_PER_INCLUDE, (source as FileSource).text?.length ?? 0);
    if (this.#bytes <= c9.limits.manifestBytes) return source;
    throw createLimitError(
      `the included manifests exceed the size limit of ${c9.limits.manifestBytes} bytes`,
      "FITOUT_MAX_MANIFEST_BYTES",
      undefined,
    );
  }
}

/** Returns the `plugins` of `part`, with paths relative to the directory of `root`. */
function resolvePluginPaths({ c9 }: EngineServices, part: FileSource, root: FileSource): string[] {
  const listed = toArrayOrEmpty(isObject(part.manifest) && part.manifest.plugins).filter(
    (entry) => typeof entry === "string",
  );
  if (part.folder === root.folder) return listed;
  return listed.map((entry) => {
    if (/^[/~]/.test(entry)) return entry;
    const candidates = [entry, `node_modules/${entry}`].map((name) => c9.resolve(name, part.folder));
    const found = entry.startsWith(".") ? candidates[0] : candidates.find((file) => fs.existsSync(file));
    return found ? `./${path.relative(root.folder, found)}` : entry;
  });
}
