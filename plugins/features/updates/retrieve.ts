import path from "node:path";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import type { RetrievalRequest } from "../../../sdk/contract/autopackage.ts";
import type { Context } from "../../install/engine/types.ts";
import { formatUrl, resolveRepositoryUrl } from "./urls.ts";
import { createUnauthenticatedError, selectAuthenticatedPackages } from "./authenticity.ts";
import { selectDependencyRelease, isDifferentRootName } from "./selection.ts";
import type { Imports } from "./index.ts";
import { fetchPackage } from "./mirrors.ts";
import { listPrograms } from "./programs.ts";
import { fetchRepository, type FetchOptions } from "./fetch.ts";

/**
 * Downloads the Autopackage dependency `request.rootName` and returns the file path. Tries `request.repositories`
 * first, then the registered repository. Returns `undefined` if no repository is known.
 */
export async function retrieveDependency(
  imports: Imports,
  request: RetrievalRequest,
  context: Context,
  authenticatedOnly: boolean,
) {
  const { rootName } = request;
  const registered = (await listPrograms(imports)).filter(({ id }) => id === rootName).map(({ url }) => url);
  const repositories = new Set([...request.repositories, ...registered]);
  if (repositories.size === 0) return undefined;

  const { compareVersions, satisfiesInterface } = imports.autopackage;
  const rules = { compareVersions, satisfiesInterface, arch: context.arch, types: ["autopackage" as const] };
  const options: FetchOptions = {
    signal: context.signal,
    offline: context.offline || context.locked,
    download: context.download,
    onMessage: (text) => context.notify("warning", text),
  };

  async function retrieveFromRepository(url: string): Promise<string> {
    const { program, releases } = await fetchRepository(imports, url, options);
    const match = isDifferentRootName(program.id, rootName)
      ? undefined
      : selectDependencyRelease(releases, request, rules);
    if (!match)
      throw new FitoutError(
        "ENORELEASE",
        `${formatUrl(url)} has no release that satisfies the requirement for ${rootName}`,
      );
    const packages = authenticatedOnly ? selectAuthenticatedPackages(url, match.packages) : match.packages;
    if (packages.length === 0) {
      const { code, message, hint } = createUnauthenticatedError(rootName, url);
      // Append `hint`, because only `message` is passed to the package's script.
      throw new FitoutError(code, `${message}. ${hint}`);
    }
    const directory = await context.files.stage(path.join(imports.c9.stateFolder, "retrieved"));
    return fetchPackage(imports, packages, directory, options);
  }

  const reasons: string[] = [];
  for (const repository of repositories) {
    try {
      return await retrieveFromRepository(resolveRepositoryUrl(repository, context.resolve));
    } catch (thrown) {
      throwIfCancelled(context.signal);
      const error = toFitoutError(thrown);
      reasons.push(...(error.errors ?? [error]).map(({ message }) => message));
    }
  }
  throw new FitoutError("ERETRIEVE", reasons.join("; "));
}
