import fs from "node:fs";
import path from "node:path";
import { FitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { getCanonicalPath } from "../../../core/util/real-path.ts";
import { readPluginPackage } from "../../../core/host/plugin-package.ts";
import type { EngineServices } from "../engine/engine-services.ts";
import type { Source } from "../engine/types.ts";
import { createUntrustedError } from "./untrusted-error.ts";
import { readManifestFile, type FileSource } from "./manifest-file.ts";
import { listEnvVariables } from "./vars.ts";

const MANIFEST_NAMES = ["fitout.json", "fitout.yaml", "fitout.yml"];
const SCRIPT_NAME = "install.js";

interface InstallerLocation {
  file: string;
  /** Defaults from package.json, for an installer without its own `name` or `version`. */
  name?: string;
  version?: string | number;
}

export async function readSource(engine: EngineServices, installerPath: string): Promise<Source> {
  const source = await expandIncludes(engine, await readSingleSource(engine, installerPath, true));
  const manifests = (source.includes?.parts ?? [source]).map(({ manifest }) => manifest).filter(isObject);
  const varContainers = manifests
    .flatMap((manifest) => [manifest, manifest.tasks, manifest.include].flat())
    .filter(isObject);
  const variables = [...new Set(varContainers.flatMap(({ vars }) => listEnvVariables(vars)))];
  return variables.length > 0 ? { ...source, variables } : source;
}

/** Returns whether a plugin handles the top-level field `name`. A plugin field shadows the built-in field. */
const isPluginField = ({ hooks }: EngineServices, name: string) => hooks.some(({ fields }) => fields?.[name]);

export async function expandIncludes(engine: EngineServices, source: FileSource): Promise<FileSource> {
  const hasIncludes = isObject(source.manifest) && source.manifest.include != null;
  if (!hasIncludes || source.includes || isPluginField(engine, "include")) return source;
  return (await import("./include.ts")).resolveIncludes(engine, source);
}

/**
 * Reads the installer at `installerPath`, a file or directory, without resolving includes. `isEntry` is true if the
 * caller specified `installerPath`, and false for an included path.
 */
export async function readSingleSource(
  engine: EngineServices,
  installerPath: string,
  isEntry = false,
): Promise<Source> {
  const { c9, hooks } = engine;
  const { file, name, version } = await findInstaller(c9.resolve(installerPath));
  if (engine.untrusted && mayRunCode(file, isEntry && file === getCanonicalPath(c9.resolve(installerPath)))) {
    throw createUntrustedError(`load ${file}`);
  }
  let source: Source | undefined;
  for (const hook of hooks) source ??= await hook.read?.(file);
  source ??= await readManifestFile(file, c9.limits, engine.registry);
  if (!isObject(source.manifest)) return source;
  const { manifest } = source;
  return { ...source, manifest: { ...manifest, name: manifest.name ?? name, version: manifest.version ?? version } };
}

/**
 * Returns whether reading `file` may execute code. If `isExplicit` is false, the result is true for every file that is
 * not JSON or YAML, because a `read` hook may execute the file.
 */
function mayRunCode(file: string, isExplicit: boolean): boolean {
  return isExplicit ? /\.[cm]?[jt]s$/.test(file) : !/\.(jsonc?|ya?ml)$/i.test(file);
}

export async function findInstaller(target: string): Promise<InstallerLocation> {
  if (!fs.existsSync(target)) {
    throw new FitoutError("EINVALID", `there is no installer at ${target}: no such file or directory`, {
      hint: "Check the path.",
    });
  }
  const isDirectory = fs.statSync(target).isDirectory();
  const directory = fs.realpathSync(isDirectory ? target : path.dirname(target));
  const resolveInDirectory = (name: string) => path.resolve(directory, name);
  const explicitFile =
    isDirectory || path.basename(target) === "package.json" ? undefined : resolveInDirectory(path.basename(target));
  const manifest = isDirectory ? MANIFEST_NAMES.map(resolveInDirectory).find((file) => fs.existsSync(file)) : undefined;
  if (manifest) return { file: manifest };
  if (explicitFile && MANIFEST_NAMES.includes(path.basename(explicitFile))) return { file: explicitFile };

  // An installer has the same identity whether it is found through package.json or by its own path.
  const { name, installer } =
    (await readPluginPackage(directory).catch((error: unknown) =>
      explicitFile ? undefined : Promise.reject(error as Error),
    )) ?? {};
  const { main, version }: { main?: string; version?: string | number } =
    typeof installer === "string" ? { main: installer } : (installer ?? {});
  const declared =
    main === undefined ? undefined : [main, `${main}.js`].map(resolveInDirectory).find((file) => fs.existsSync(file));
  if (explicitFile && explicitFile !== (declared ?? resolveInDirectory(SCRIPT_NAME))) return { file: explicitFile };
  if (declared) return { file: declared, name, version };
  if (main !== undefined && !explicitFile) {
    throw new FitoutError("EINVALID", `the installer ${main} does not exist`, {
      place: { file: resolveInDirectory("package.json"), path: "installer" },
    });
  }
  if (fs.existsSync(resolveInDirectory(SCRIPT_NAME))) return { file: resolveInDirectory(SCRIPT_NAME), name };
  throw new FitoutError("EINVALID", `there is no installer in ${directory}`, {
    hint: `Run "fitout init", or add ${MANIFEST_NAMES.join(", ")}, an "installer" field in package.json, or ${SCRIPT_NAME}.`,
  });
}
