import { FitoutError } from "../../../core/util/errors.ts";
import { resolveLink, isFileUrl, resolveRepositoryUrl, resolveExistingRepositoryUrl } from "./urls.ts";
import type { Imports } from "./index.ts";
import { listPrograms } from "./programs.ts";
import { parseDate } from "./repository/dates.ts";
import { omitUndefined, UpdatesStore, type Registration } from "./store.ts";
import { toFetchOptions, fetchRepository } from "./fetch.ts";
import type { UpdatesCallOptions, RegisterRequest } from "./types.ts";

const createUsageError = (message: string, hint: string) => new FitoutError("EUSAGE", message, { hint });

function parseDateArgument(text: string): string {
  // Also accept the MM/DD/YYYY format, which the original luau-register command documents.
  const date = parseDate(text.replace(/^(\d+)\/(\d+)\/(\d{4})$/, "$3-$1-$2"));
  if (date) return date;
  throw createUsageError(`"date" must be a valid calendar date, not "${text}"`, "Use the format YYYY-MM-DD.");
}

/** Validates `request` and returns a `Registration`. Omitted fields are read from the repository at `request.from`. */
async function buildRegistration(
  imports: Imports,
  request: RegisterRequest,
  options: UpdatesCallOptions,
): Promise<Registration> {
  const { from, url, date, ...fields } = request;
  if (fields.interface !== undefined && !/^\d+(\.\d+)?$/.test(fields.interface)) {
    throw createUsageError(
      `"interface" must be an interface version, not "${fields.interface}"`,
      "Use the format MAJOR.MINOR, such as 2.1.",
    );
  }
  const { resolve } = imports.c9;
  const validatedFields = omitUndefined({
    ...fields,
    url: url && resolveRepositoryUrl(url, resolve),
    date: date && parseDateArgument(date),
  });
  let repositoryFields = {};
  if (from !== undefined) {
    const source = resolveExistingRepositoryUrl(from, resolve);
    const { program } = await fetchRepository(imports, source, toFetchOptions(options));
    // For a remote `source`, ignore `program.url`, because the original Autopackage tools set it to the home page.
    const declared = isFileUrl(source) && program.url ? resolveLink(program.url, source) : undefined;
    repositoryFields = { ...program, url: declared ?? source };
  }
  const { id, ...details } = { ...repositoryFields, ...validatedFields };
  if (id?.trim()) return { id, ...details };
  throw createUsageError("the program id is missing", "Pass the id as the last argument, such as @example.org/app.");
}

const findProgramById = async (imports: Imports, id: string, options: UpdatesCallOptions) =>
  (await listPrograms(imports, options)).find((program) => program.id === id);

export async function registerProgram(imports: Imports, request: RegisterRequest, options: UpdatesCallOptions = {}) {
  const registration = await buildRegistration(imports, request, options);
  const { id, url } = registration;
  const store = new UpdatesStore(imports.c9, options);
  const installation = imports.c9.env.FITOUT_INSTALLATION;
  if (installation) {
    // `url` is optional during an installation, because the package or manifest may declare the repository URL.
    store.enqueueRequest({ ...registration, installation });
    return registration;
  }
  const existingProgram = await findProgramById(imports, id, options);
  if (!url && !existingProgram)
    throw createUsageError(
      `program "${id}" has no registered repository URL`,
      "Specify the repository URL with --url.",
    );
  // Delete a registration that references an incomplete installation, or `listPrograms` would omit the program.
  if (!existingProgram && store.getRegistration(id)?.installation) store.deleteRegistration(id);
  if (url) store.deleteMove(id, url);
  return store.saveRegistration({ ...registration, installation: existingProgram?.installation });
}

export async function unregisterProgram(imports: Imports, request: RegisterRequest, options: UpdatesCallOptions = {}) {
  const { id } = await buildRegistration(imports, request, options);
  const store = new UpdatesStore(imports.c9, options);
  const registration = store.getRegistration(id);
  if (imports.c9.env.FITOUT_INSTALLATION) {
    if (registration && !registration.installation) store.deleteRegistration(id);
    store.enqueueRequest({ id, remove: true });
    return { id, removed: registration !== undefined };
  }
  const declared = registration ? undefined : await findProgramById(imports, id, options);
  if (declared) {
    throw createUsageError(
      `cannot unregister "${id}": the program is declared by an installer or package`,
      `To unregister it, run "fitout uninstall ${declared.shortName}".`,
    );
  }
  store.deleteRegistration(id);
  return { id, removed: registration !== undefined };
}
