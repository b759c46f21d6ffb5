import pLimit from "p-limit";
import { throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { resolveExistingRepositoryUrl } from "./urls.ts";
import type { Imports } from "./index.ts";
import { verifyPackageFile } from "./mirrors.ts";
import { fetchRepository, withFetchedFile } from "./fetch.ts";
import type { Audit, UpdatesCallOptions, RepositoryWarning } from "./types.ts";

const MAX_CONCURRENT_DOWNLOADS = 4;

export async function auditRepository(
  imports: Imports,
  location: string,
  { signal }: UpdatesCallOptions = {},
): Promise<Audit> {
  // Omit `sha256` from these requests, because a cached download would prevent detection of an unreachable server.
  const options = { signal, retries: 0 };
  const repositoryUrl = resolveExistingRepositoryUrl(location, imports.c9.resolve);
  const { releases, moves, warnings } = await fetchRepository(imports, repositoryUrl, options);
  const packages = releases.flatMap(({ version, packages }) => packages.map((item) => ({ version, item })));

  const checks = [
    ...packages.flatMap(({ version, item }) =>
      item.mirrors.map(({ url }) => ({
        line: item.line,
        subject: version,
        run: () =>
          withFetchedFile(imports, url, { ...options, binary: true }, (file) => verifyPackageFile(file, url, item)),
      })),
    ),
    ...moves.map(({ line, url }) => ({ line, subject: "move", run: () => fetchRepository(imports, url, options) })),
  ];
  const failures = await pLimit(MAX_CONCURRENT_DOWNLOADS).map(checks, ({ line, subject, run }) =>
    run().then(
      (): RepositoryWarning[] => [],
      (thrown: unknown) => {
        throwIfCancelled(signal);
        const { message, details = [] } = toFitoutError(thrown);
        return [{ line, text: [`${subject}: ${message}`, ...details].join("; ") }];
      },
    ),
  );

  const emptyReleases = releases.filter((release) => release.packages.length === 0);
  const problems = [
    ...warnings,
    ...emptyReleases.map(({ line, version }) => ({ line, text: `${version}: the release has no package` })),
    ...failures.flat(),
  ];
  const advice = packages
    .filter(({ item }) => !item.sha256)
    .map(({ version, item }) => ({ line: item.line, text: `${version}: the package has no sha256` }));
  return { checked: checks.length, problems: problems.sort((a, b) => a.line - b.line), advice };
}
