// Handles packages that are specified by path or URL. These packages have no packument, so they are extracted before
// resolution to read the metadata from package.json.
import fs from "node:fs";
import path from "node:path";
import { FitoutError, type PrepareContext } from "fitout/sdk";
import { getLocation, readPackage } from "../../shared/node-modules.ts";
import { computeIntegrity, isPackageName } from "../pins.ts";
import { declareDependencies, readLockTree, writeLockTree, type LockEntry } from "../project.ts";
import type { Request } from "../requests.ts";
import { createScriptRunner } from "../scripts.ts";
import type { Settings } from "../settings.ts";
import type { PackageExtractor } from "./packages.ts";

/** Runs the `prepare` script of `source`, then copies the files that `npm pack` would include to `target`. */
async function copyPackageDirectory(source: string, target: string, settings: Settings, context: PrepareContext) {
  if (!settings.getBoolean("ignore-scripts")) await createScriptRunner(settings, context)(source, "prepare");
  const [{ default: Arborist }, { default: packlist }] = await Promise.all([
    import("@npmcli/arborist"),
    import("npm-packlist"),
  ]);
  for (const file of await packlist(await new Arborist({ path: source }).loadActual())) {
    fs.mkdirSync(path.dirname(path.join(target, file)), { recursive: true });
    fs.writeFileSync(path.join(target, file), fs.readFileSync(path.join(source, file)), {
      mode: fs.statSync(path.join(source, file)).mode | 0o666,
    });
  }
}

async function extractSource(
  { kind, source }: Request,
  packages: PackageExtractor,
  settings: Settings,
  context: PrepareContext,
) {
  if (kind === "directory") {
    const directory = packages.allocatePath();
    if (readPackage(source!)) await copyPackageDirectory(source!, directory, settings, context);
    return { directory };
  }
  const file = kind === "url" ? await packages.downloadTarball({ name: "", version: "", resolved: source }) : source!;
  return { directory: await packages.unpackTarball(file), integrity: computeIntegrity(file) };
}

/**
 * Adds `request` to the package.json and lockfile of `project`, so that arborist resolves only the dependencies of the
 * package. Returns the package name and the lockfile entry.
 */
export async function addSourcePackage(
  request: Request,
  project: string,
  packages: PackageExtractor,
  settings: Settings,
  context: PrepareContext,
): Promise<{ name: string; entry: LockEntry }> {
  const { directory, integrity } = await extractSource(request, packages, settings, context);
  const manifestName = readPackage(directory)?.name;
  const name = request.name ?? manifestName;
  if (!readPackage(directory) || !isPackageName(name)) {
    throw new FitoutError(
      "ENPM",
      `${request.specifier} is not an npm package: it has no package.json with a valid name`,
    );
  }
  const { default: PackageJson } = await import("@npmcli/package-json");
  const { workspaces: _workspaces, ...manifest } = (await PackageJson.normalize(directory)).content as LockEntry;
  const resolved = request.kind === "url" ? request.source! : `file:${request.source}`;
  const hasShrinkwrap = fs.existsSync(path.join(directory, "npm-shrinkwrap.json"));
  // Override the lockfile-specific fields, so that the package's package.json cannot set them.
  const entry = { ...manifest, link: false, inBundle: false, resolved, integrity, hasShrinkwrap };
  packages.addExtractedPackage({ name: manifestName ?? name, version: manifest.version ?? "", integrity }, directory);

  const location = getLocation(name);
  const otherEntries = Object.entries(readLockTree(project)).filter(
    ([otherLocation]) => otherLocation !== "" && !otherLocation.startsWith(`${location}/`),
  );
  declareDependencies(project, { [name]: resolved });
  writeLockTree(project, { ...Object.fromEntries(otherEntries), [location]: entry });
  return { name, entry };
}
