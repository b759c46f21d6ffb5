import fs from "node:fs";
import path from "node:path";
import { isWithin } from "../../../../core/util/file-system.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { findFile, isDirectory } from "../../../../core/loader/resolve.ts";
import { findPluginFiles } from "../../../../core/host/plugin-files.ts";
import { getCanonicalPath } from "../../../../core/util/real-path.ts";
import type { Workspace } from "../../../../sdk/contract/c9.ts";
import type { Source, VisitedStep } from "../../../install/engine/types.ts";
import type { Extension } from "../../extensions/types.ts";
import { FILES_DIRECTORY } from "../layout.ts";
import type { PackedEntry } from "../script/entries.ts";
import { isSelfExtracting } from "../script/self-extracting.ts";
import { listManifests } from "../vars.ts";
import { FileSet, parsePackageName } from "./file-set.ts";

/** The subdirectory of the bundled installer directory that stores plugins from outside the installer directory. */
const EXTERNAL_PLUGINS_DIRECTORY = ".fitout-plugins";

const isAbsoluteOrHomePath = (text: string | undefined) => /^(\/|~($|\/))/.test(text ?? "");

function findPackageRoot(file: string): string {
  const directory = path.dirname(file);
  const manifest = path.join(directory, "package.json");
  const hasName = fs.existsSync(manifest) && /"name"\s*:/.test(fs.readFileSync(manifest, "utf8"));
  return hasName || directory === file ? directory : findPackageRoot(directory);
}

/**
 * Resolves the plugin `specifier` relative to `baseDirectory`. Returns the plugin's `files`, its `target` path,
 * and `container`, which is the package or directory to bundle with the plugin.
 */
async function locatePlugin(specifier: string, baseDirectory: string, c9: Workspace) {
  const files = (await findPluginFiles(specifier, baseDirectory, c9.home)).map(({ file }) => file);
  const localPath = c9.resolve(specifier, baseDirectory);
  if (isDirectory(localPath))
    return { files, target: fs.realpathSync(localPath), container: fs.realpathSync(localPath) };
  if (findFile(localPath)) return { files, target: files[0]!, container: undefined };
  const container = findPackageRoot(files[0]!);
  return { files, target: parsePackageName(specifier) === specifier ? container : files[0]!, container };
}

/** Collects the local input files of an installer: manifests, step inputs and plugins. */
export class FileCollector {
  readonly #directory: string;
  readonly #installerText: string;
  readonly #listedPlugins: readonly string[];
  readonly #files: FileSet;
  readonly #externalPlugins: FileSet[] = [];
  readonly #requiredOnTarget = new Set<string>();
  readonly #excludedPaths: Set<string>;
  readonly #c9: Workspace;

  /** `excludedPaths` lists the paths to omit: the paths that the installer installed and that fitout generates. */
  constructor(c9: Workspace, source: Source, excludedPaths: readonly string[]) {
    const { folder: directory, file, manifest } = source;
    this.#c9 = c9;
    this.#directory = directory;
    const manifests = [...(source.included ?? []), ...(file ? [file] : [])];
    this.#installerText = manifests.map((manifestFile) => fs.readFileSync(manifestFile, "utf8")).join("\n");
    this.#listedPlugins = manifest.plugins ?? [];
    this.#excludedPaths = new Set(excludedPaths.map(getCanonicalPath));
    this.#files = this.#createFileSet(this.#directory);
    this.#files.addPath(this.#directory);
    if (file) this.#files.addModule(file);
    this.#addIncludedManifests(source);
  }

  /**
   * Adds each manifest in `source.included` to `#files`. Also adds the manifest's directory, unless that directory
   * is an ancestor of `#directory`.
   */
  #addIncludedManifests(source: Source): void {
    if (!source.included) return;
    const absolutePaths = listManifests(source)
      .flatMap(({ manifest }) => (manifest as { include?: string | (string | { path: string })[] }).include ?? [])
      .map((entry) => (typeof entry === "string" ? entry : entry.path))
      .filter(isAbsoluteOrHomePath)
      .map((includePath) => getCanonicalPath(this.#c9.resolve(includePath)));
    for (const file of source.included) {
      const directory = path.dirname(file);
      if (absolutePaths.includes(getCanonicalPath(file)) || absolutePaths.includes(getCanonicalPath(directory)))
        this.#requiredOnTarget.add(file);
      else {
        if (!isWithin(this.#directory, directory)) this.#files.addPath(directory);
        this.#files.addModule(file);
      }
    }
  }

  includePath(requestedPath: string): void {
    const file = getCanonicalPath(this.#c9.resolve(requestedPath));
    if (!fs.existsSync(file)) {
      throw new FitoutError("EUSAGE", `--include: the path ${requestedPath} does not exist`);
    }
    this.#files.addPath(file);
  }

  /**
   * Adds the paths that `definition.inputs` returns to `#files`. An input that starts with `/` or `~` is added to
   * `#requiredOnTarget` instead, unless an installer script computed the input and the input is an installer file.
   */
  async addStep({ definition, parsed, context, cwd }: VisitedStep): Promise<void> {
    for (const output of (await definition.outputs?.(parsed, context)) ?? [])
      this.#files.removePath(context.resolve(output));
    for (const input of definition.inputs?.(parsed, context) ?? []) {
      const file = context.resolve(input);
      if (!fs.existsSync(file) || this.#isInstalledPath(file)) continue;
      const absolutePath = [input, cwd].find(isAbsoluteOrHomePath);
      const isBundled =
        absolutePath === undefined ||
        (!this.#installerText.includes(absolutePath) && (isWithin(file, this.#directory) || this.#files.hasPath(file)));
      if (isBundled) this.#files.addPath(file);
      else this.#requiredOnTarget.add(file);
    }
  }

  /**
   * Adds the plugins in `cliSpecifiers`, `#listedPlugins` and `extensions` to the bundle.
   * Returns the specifiers that resolve to these plugins inside the bundle.
   */
  async addPlugins(cliSpecifiers: readonly string[], extensions: readonly Extension[]) {
    const plugins = new Set<string>();
    for (const specifier of cliSpecifiers) plugins.add(await this.#addPlugin(specifier, this.#c9.cwd));
    for (const specifier of this.#listedPlugins) plugins.add(await this.#addPlugin(specifier, this.#directory));
    const byName: Record<string, string> = {};
    for (const { name, folder: directory } of extensions) byName[name] = await this.#addPlugin(directory!, directory!);
    return { plugins: [...plugins], extensions: byName };
  }

  /** Adds the plugin `specifier`, resolved from `baseDirectory`. Returns the plugin's specifier in the bundle. */
  async #addPlugin(specifier: string, baseDirectory: string): Promise<string> {
    const { files, target, container } = await locatePlugin(specifier, baseDirectory, this.#c9);
    const isLocal =
      isWithin(target, this.#directory) || (specifier.startsWith(".") && baseDirectory === this.#directory);
    const set = isLocal ? this.#files : this.#createFileSet(container ?? path.dirname(target));
    if (container) set.addPackage(container);
    for (const file of files) set.addModule(file);
    const relativePath = isLocal
      ? path.relative(this.#directory, target)
      : path.join(
          EXTERNAL_PLUGINS_DIRECTORY,
          String(this.#externalPlugins.push(set)),
          path.relative(set.getRoot(), target),
        );
    return `./${relativePath}`;
  }

  buildResult() {
    const root = this.#files.getRoot();
    const base = path.relative(root, this.#directory) || ".";
    const entries: PackedEntry[] = [
      ...this.#files.toEntries(FILES_DIRECTORY),
      ...this.#externalPlugins.flatMap((set, index) =>
        set.toEntries(path.join(FILES_DIRECTORY, base, EXTERNAL_PLUGINS_DIRECTORY, String(index + 1))),
      ),
    ];
    const linkTargets = this.#files.listExternalLinkTargets().filter((file) => !this.#isInstalledPath(file));
    const sets = [this.#files, ...this.#externalPlugins];
    const toRelativePaths = (files: string[]) => files.map((file) => path.relative(this.#directory, file)).sort();
    const excluded = sets.flatMap((set) => [...set.excluded].filter(([file]) => !set.hasPath(file)));
    return {
      entries,
      /** The installer's directory, relative to `FILES_DIRECTORY`. */
      base,
      expects: [...new Set([...this.#requiredOnTarget, ...linkTargets])].sort(),
      leftOut: toRelativePaths(excluded.map(([file]) => file)),
      secrets: {
        leftOut: toRelativePaths(excluded.flatMap(([file, reason]) => (reason === "secret" ? file : []))),
        carried: toRelativePaths(sets.flatMap((set) => [...set.explicitSecrets].filter((file) => set.hasPath(file)))),
      },
    };
  }

  #createFileSet(baseDirectory: string): FileSet {
    return new FileSet(
      this.#c9,
      baseDirectory,
      (file, stats) => this.#excludedPaths.has(file) || (stats.isFile() && isSelfExtracting(file)),
    );
  }

  #isInstalledPath(file: string): boolean {
    if (file === path.dirname(file) || file === this.#directory) return false;
    return (
      this.#excludedPaths.has(file) ||
      path.basename(file) === "node_modules" ||
      this.#isInstalledPath(path.dirname(file))
    );
  }
}
