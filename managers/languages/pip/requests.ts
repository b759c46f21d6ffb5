// Installs an item's packages with pip, and verifies the result.
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { FitoutError, groupBy, type PrepareContext } from "fitout/sdk";
import { resolveLocalPackage } from "../shared/local-package.ts";
import { createPackageError } from "../shared/package-error.ts";
import { listSpecifiers, parseLocalPath } from "../shared/package-string.ts";
import { type Environment, inspectEnvironment, normalizeName, runPip } from "./python.ts";
import { readPinnedPackages, verifyPins, writePinFiles } from "./pins.ts";
import { listLocalSources } from "./sources.ts";
import type { Item } from "./types.ts";

export interface Request {
  /** The specifier as written in the item. */
  specifier: string;
  /** The package name, or `undefined` if `specifier` is a path or URL. */
  name?: string;
  /** The local package or requirements file. */
  file?: string;
  args: string[];
}

export type InstallGroup = ReturnType<typeof groupByEnvironment>[number];

/** Groups `items` by `venv` and `python`. Each group is installed with one pip call. */
export function groupByEnvironment(items: Item[], context: PrepareContext) {
  return [...groupBy(items, ({ venv, python }) => JSON.stringify([venv, python])).values()].map((group) => {
    const { venv, python = "python3" } = group[0]!;
    return {
      python: python.includes("/") ? context.resolve(python) : python,
      directory: venv && context.resolve(venv),
      items: group,
      requests: group.flatMap((item) => parseRequests(item, context)),
    };
  });
}

function parseRequests({ packages, requirements }: Item, context: PrepareContext): Request[] {
  const requests = (packages ? listSpecifiers(packages, context) : []).map((specifier): Request => {
    const [, requirement = "", extras = ""] = /^(.*?)(\[[^\]]*\])?$/s.exec(specifier)!;
    const local = parseLocalPath(requirement, context);
    if (!local)
      return {
        specifier,
        name: specifier.includes("://") ? undefined : /^[\w.-]+/.exec(specifier)?.[0],
        args: [specifier],
      };
    const file = resolveLocalPackage(local, context);
    return { specifier, file, args: [file + extras] };
  });
  if (!requirements) return requests;
  const file = resolveLocalPackage(requirements, context);
  return [...requests, { specifier: requirements, file, args: ["--requirement", file] }];
}

function createInstallError(
  python: string,
  requests: { specifier: string; name?: string }[],
  output: string,
): FitoutError {
  if (output.includes("externally-managed-environment")) {
    return new FitoutError("EMANAGED", `${python} is externally managed, so pip cannot install packages into it`, {
      hint: 'Set "venv" to use a virtual environment, as in { "packages": "…", "venv": ".venv" }.',
    });
  }
  const error = createPackageError("EPIP", "pip could not install", requests, output);
  if (output.includes("No module named pip")) error.hint = 'Install pip first, or set "venv" in the step.';
  return error;
}

/** Whether the wheel `file` has the installed version but a different hash. pip would not reinstall such a wheel. */
function isRebuiltWheel(file: string, { packages }: Environment): boolean {
  const [, name = "", version] = /^([^-]+)-([^-]+)-.*\.whl$/.exec(path.basename(file)) ?? [];
  const installed = packages.get(normalizeName(name));
  if (!fs.existsSync(file) || !installed || installed.version !== version) return false;
  return !installed.origin.includes(createHash("sha256").update(fs.readFileSync(file)).digest("hex"));
}

/**
 * Installs `requests` into `oldEnvironment`. Returns `newEnvironment`, the state after the install, and `present`, the
 * names of the requirements that were already satisfied.
 */
export async function installRequests(
  oldEnvironment: Environment,
  { items, requests }: InstallGroup,
  context: PrepareContext,
) {
  const directory = await context.files.stage(oldEnvironment.commands);
  const log = path.join(directory, "pip.log");
  async function runPipInstall(batch: Request[], ...flags: string[]): Promise<string> {
    const args = ["install", "--log", log, ...flags, ...batch.flatMap(({ args }) => args)];
    const { exitCode, output } = await runPip(oldEnvironment, args, context);
    if (exitCode !== 0) throw createInstallError(oldEnvironment.python, batch, output);
    return output;
  }
  const sources = items.map((item) => listLocalSources(item, context));
  const pinned = readPinnedPackages(items, context);
  const flags = [...(context.force ? ["--force-reinstall"] : []), ...(context.upgrade ? ["--upgrade"] : [])];
  const pinFiles =
    pinned &&
    writePinFiles(
      pinned,
      sources.flatMap(({ indexOptions }) => indexOptions),
      directory,
    );
  // A remote requirements file may set the index URL, which a call without that file would not use.
  if (pinFiles?.hashed && !sources.some(({ hasRemoteInclude }) => hasRemoteInclude)) {
    const request = {
      specifier: requests.map(({ specifier }) => specifier).join(", "),
      args: ["--requirement", pinFiles.hashed],
    };
    await runPipInstall([request], "--no-deps", "--require-hashes", ...flags);
  }
  const reinstalled = sources
    .flatMap(({ packageFiles }) => packageFiles)
    .filter((file) => (context.force ? pinned && file.endsWith(".whl") : isRebuiltWheel(file, oldEnvironment)))
    .map((file) => ({ specifier: path.basename(file), args: [file] }));
  if (reinstalled.length > 0) await runPipInstall(reinstalled, "--force-reinstall", "--no-deps");
  // With pins, the index packages are already installed, and `flags` would download them again without hash checks.
  const output = await runPipInstall(requests, ...(pinFiles ? ["--constraint", pinFiles.constraints] : flags));

  const newEnvironment = await inspectEnvironment(oldEnvironment.python, context);
  if (pinned) verifyPins(pinned, oldEnvironment, newEnvironment, context.locked);
  const matches = fs.readFileSync(log, "utf8").matchAll(/already satisfied: ([\w.-]+)|([\w.-]+) is already installed/g);
  const present = [...matches].map((match) => normalizeName(match[1] ?? match[2]!));
  // Verify the result, because pip.conf can redirect the install. A requirement with a marker (";") may be skipped.
  const isPackageInstalled = (name: string) => newEnvironment.packages.has(name) || present.includes(name);
  const missing = requests.filter(
    ({ specifier, name }) => name && !/;|\.zip$/.test(specifier) && !isPackageInstalled(normalizeName(name)),
  );
  if (missing.length > 0)
    throw createPackageError(
      "EPIP",
      `pip reported success, but the environment of ${oldEnvironment.python} is missing the package`,
      missing,
      output,
    );
  return { newEnvironment, present };
}
