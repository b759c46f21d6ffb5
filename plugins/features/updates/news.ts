import pLimit from "p-limit";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { formatUrl } from "./urls.ts";
import { isEntryApplicable, chooseUpdate, listNewerReleases } from "./selection.ts";
import type { Imports } from "./index.ts";
import { listUsablePackageTypes } from "./machine.ts";
import { findProgram, listPrograms } from "./programs.ts";
import { UpdatesStore } from "./store.ts";
import { toFetchOptions, fetchRepository } from "./fetch.ts";
import type { CheckOptions, RepositoryEntry, RepositoryMove, News, Program, LuauRepository } from "./types.ts";

const MAX_CONCURRENT_FETCHES = 16;

async function buildUpdateCheckResult(
  imports: Imports,
  repository: LuauRepository,
  program: Program,
  options: CheckOptions,
) {
  const { compareVersions, satisfiesInterface } = imports.autopackage;
  const types = await listUsablePackageTypes(imports, program);
  const rules = { compareVersions, satisfiesInterface, types, arch: imports.c9.arch, unstable: options.unstable };
  const current = repository.releases.find(({ version }) => version === program.version);
  const installed = {
    ...program,
    date: program.date ?? current?.date,
    interface: program.interface ?? current?.interface,
  };
  const isApplicable = (entry: RepositoryEntry) => isEntryApplicable(entry, installed, rules);
  const store = new UpdatesStore(imports.c9, options);

  const releases = listNewerReleases(repository.releases, installed, rules);
  const moves = repository.moves.filter(isApplicable).sort((a, b) => (a.date ?? "").localeCompare(b.date ?? ""));
  const move = moves.at(-1);
  return {
    program,
    releases,
    update: chooseUpdate(releases),
    messages: repository.messages.filter(
      (message) => isApplicable(message) && !store.isMessageRead(program.id, message.id),
    ),
    move: move?.url === program.url ? undefined : move,
    warnings: repository.warnings,
  };
}

export async function checkForUpdates(imports: Imports, name?: string, options: CheckOptions = {}): Promise<News[]> {
  const allPrograms = await listPrograms(imports, options);
  const programs = name === undefined ? allPrograms : [findProgram(allPrograms, name)];
  const limit = pLimit(MAX_CONCURRENT_FETCHES);

  return limit.map(programs, (program) =>
    fetchRepository(imports, program.url, { signal: options.signal }).then(
      (repository) => buildUpdateCheckResult(imports, repository, program, options),
      (thrown: unknown): News => {
        throwIfCancelled(options.signal);
        const error = toFitoutError(thrown);
        const changeUrlHint = `the repository URL has changed, run "fitout register --url URL ${program.id}".`;
        // If `error.place.line` is set, the repository file is invalid, and only the program's maintainers can fix it.
        error.hint = error.place?.line
          ? `Report this to the program's maintainers. Or, if ${changeUrlHint}`
          : `If ${changeUrlHint}`;
        return { program, releases: [], messages: [], warnings: [], error };
      },
    ),
  );
}

export async function markMessagesRead(
  { c9 }: Imports,
  program: Program,
  messages: readonly RepositoryEntry[],
): Promise<void> {
  const store = new UpdatesStore(c9, {});
  for (const { id } of messages) store.markMessageRead(program.id, id);
}

export async function acceptMove(
  imports: Imports,
  program: Program,
  { url }: RepositoryMove,
  options: CheckOptions = {},
) {
  const repository = await fetchRepository(imports, url, toFetchOptions(options)).catch((error: unknown) => {
    throwIfCancelled(options.signal);
    throw new FitoutError("EMOVE", `cannot read the repository at ${formatUrl(url)}, so the old URL is kept`, {
      errors: [toFitoutError(error)],
    });
  });
  new UpdatesStore(imports.c9, options).recordMove(program.id, program.url, url);
  return buildUpdateCheckResult(imports, repository, { ...program, url }, options);
}
