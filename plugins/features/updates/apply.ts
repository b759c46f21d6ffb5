import fs from "node:fs/promises";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import type { RunOptions, Tree } from "../../install/engine/types.ts";
import { sanitizeFileName } from "./urls.ts";
import type { Imports } from "./index.ts";
import { isDownloadOnlyType } from "./machine.ts";
import { fetchPackage } from "./mirrors.ts";
import { getAutopackageMetadata } from "./programs.ts";
import { UpdatesStore } from "./store.ts";
import {
  queryPackage,
  getUpstreamVersion,
  SYSTEM_FORMATS,
  type SystemFormat,
  type SystemPackage,
} from "./system-packages.ts";
import { toFetchOptions, withTempDirectory } from "./fetch.ts";
import type { NewerRelease, UpdateOutcome, Program, ProgramRelease } from "./types.ts";

/** An update for which the package has been downloaded to the path `file`. */
type DownloadedUpdate = NewerRelease & { program: Program; file: string; options: RunOptions };

const createPackageMismatchError = (reason: string) =>
  new FitoutError("EWRONGPACKAGE", `the downloaded package does not match the release in the repository: ${reason}`, {
    hint: "Nothing was changed. Report this to the program's maintainers.",
  });

const createDowngradeError = (packageLabel: string) =>
  createPackageMismatchError(`the file contains ${packageLabel}, which is older than the installed version`);

async function runInstallTree({ engine }: Imports, name: string, tree: Tree, directory: string, options: RunOptions) {
  const installer = await engine.open({
    manifest: { name, tasks: [{ name, install: tree }] },
    folder: directory,
    anonymous: true,
  });
  try {
    await installer.install(options);
  } catch (error) {
    // Clear `error.place`, because that location is in a generated manifest that the user cannot open.
    throw Object.assign(toFitoutError(error), { place: undefined });
  } finally {
    installer.close();
  }
}

/**
 * Installs the Autopackage `file` and returns the installation ID. The version is read from `file`, because
 * `release.version` from the repository may be incorrect.
 */
async function installAutopackage(imports: Imports, { program, release, file, options }: DownloadedUpdate) {
  const { inspect, compareVersions } = imports.autopackage;
  const { rootName, version, packageVersion } = await inspect(file);
  const mismatchReason = `the file contains ${rootName} ${version}, expected ${program.autopackage?.rootName ?? program.id} ${release.version}`;
  const isAnotherProgram = program.autopackage && program.autopackage.rootName !== rootName;
  if (isAnotherProgram || compareVersions(version, release.version) !== 0)
    throw createPackageMismatchError(mismatchReason);

  const findInstallation = () =>
    imports.engine.listNow().find((installation) => getAutopackageMetadata(installation)?.rootName === rootName);
  const previousInstallation = findInstallation();
  const previousPackage = previousInstallation && getAutopackageMetadata(previousInstallation);
  if (
    previousPackage &&
    (compareVersions(version, previousPackage.version) ||
      compareVersions(packageVersion, previousPackage.packageVersion)) < 0
  ) {
    throw createDowngradeError(`${rootName} ${version}`);
  }
  const name = `${program.shortName} ${version}`;
  await runInstallTree(imports, name, { "fitout:autopackage": { source: file } }, path.dirname(file), options);
  return findInstallation()?.id;
}

/**
 * Installs the DEB or RPM package `job.file`. The engine cannot roll back system packages, so this function reinstalls
 * a package from `job.previous` if the installation fails.
 */
async function installSystemPackage(imports: Imports, format: SystemFormat, job: DownloadedUpdate) {
  const { program, previous, file, options } = job;
  const candidate = await queryPackage(imports, format.createFileQuery(file));
  if (!candidate) throw createPackageMismatchError(`${path.basename(file)} is not a valid ${format.manager} package`);
  const queryInstalledPackage = () => queryPackage(imports, format.createInstalledQuery(candidate.name));
  const previousPackage = await queryInstalledPackage();
  const isDowngrade = previousPackage
    ? (await imports.proc.query(...format.createComparisonQuery(candidate.fullVersion, previousPackage.fullVersion)))
        .exitCode !== 0
    : imports.autopackage.compareVersions(getUpstreamVersion(candidate), program.version ?? "0") < 0;
  if (isDowngrade) throw createDowngradeError(`${candidate.name} ${candidate.fullVersion}`);

  const directory = path.dirname(file);
  const installFile = ({ name, fullVersion }: SystemPackage, source: string) =>
    runInstallTree(imports, `${name} ${fullVersion}`, { [format.manager]: source }, directory, options);

  async function restorePackage(expected: SystemPackage): Promise<string> {
    const name = `${expected.name} ${expected.fullVersion}`;
    try {
      for (const item of previous) {
        const previousFile = await fetchPackage(imports, [item], directory, toFetchOptions(options));
        if (!isDeepStrictEqual(await queryPackage(imports, format.createFileQuery(previousFile)), expected)) continue;
        await installFile(expected, previousFile);
        return `${name} was restored.`;
      }
      return `The repository no longer has ${name}, so it could not be restored.`;
    } catch (error) {
      return `${name} could not be restored: ${toFitoutError(error).message}`;
    }
  }

  await installFile(candidate, file).catch(async (thrown: unknown) => {
    const error = toFitoutError(thrown);
    const changed =
      previousPackage && !options.signal?.aborted && !isDeepStrictEqual(await queryInstalledPackage(), previousPackage);
    if (changed) error.hint = await restorePackage(previousPackage);
    throw error;
  });
}

async function moveToReleaseCache(
  { c9 }: Imports,
  downloadedFile: string,
  program: Program,
  release: ProgramRelease,
): Promise<string> {
  const directory = path.join(c9.cacheFolder, "releases", sanitizeFileName(`${program.shortName}-${release.version}`));
  const file = path.join(directory, path.basename(downloadedFile));
  await fs.mkdir(directory, { recursive: true });
  await fs.rename(downloadedFile, file);
  return file;
}

export function applyUpdate(imports: Imports, program: Program, update: NewerRelease, options: RunOptions = {}) {
  const { release, packages } = update;
  const { type, revision } = packages[0]!;

  return withTempDirectory(imports, async (directory): Promise<UpdateOutcome> => {
    const file = await fetchPackage(imports, packages, directory, toFetchOptions(options));
    if (isDownloadOnlyType(type))
      return { status: "downloaded", file: await moveToReleaseCache(imports, file, program, release) };

    const format = SYSTEM_FORMATS[type];
    const job = { ...update, program, file, options };
    if (format) await installSystemPackage(imports, format, job);
    const component = format ? undefined : await installAutopackage(imports, job);

    // The receipt of an Autopackage already records the version. For other programs, save `version` in the registration.
    const { id, installation = component } = program;
    const { version, date, interface: interfaceVersion } = release;
    if (!program.autopackage) {
      new UpdatesStore(imports.c9, options).saveRegistration({
        id,
        installation,
        version,
        revision,
        date,
        interface: interfaceVersion,
      });
    }
    return { status: "installed" };
  });
}
