import { FitoutError } from "../../../core/util/errors.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";
import type { InstalledAutopackage } from "../../../sdk/contract/autopackage.ts";
import type { Installation } from "../../../sdk/contract/state.ts";
import { parseAbsoluteUrl } from "./urls.ts";
import type { Imports } from "./index.ts";
import type { RepositoryField } from "./manifest-field.ts";
import { omitUndefined, UpdatesStore, type Registration } from "./store.ts";
import type { UpdatesCallOptions, Program } from "./types.ts";

type ProgramCandidate = Registration & Pick<Program, "autopackage">;

export const getAutopackageMetadata = ({ metadata }: Installation) =>
  metadata.kind === "autopackage" ? (metadata as InstalledAutopackage) : undefined;

/**
 * Returns the program that `installation` declares in Autopackage metadata or in the manifest's `repository` field.
 * Returns `undefined` if `installation` declares no program.
 */
function getDeclaredProgram(installation: Installation, installations: Installation[]): ProgramCandidate | undefined {
  const installed = getAutopackageMetadata(installation);
  if (installed) {
    const needed = installations.some(
      (other) => getAutopackageMetadata(other) && other.needs.includes(installation.id),
    );
    return {
      id: installed.rootName,
      installation: installation.id,
      url: installed.repository && parseAbsoluteUrl(installed.repository),
      version: installed.version,
      revision: installed.packageVersion,
      interface: installed.interfaceVersion,
      shortName: installed.shortName,
      fullName: installed.displayName,
      description: installed.summary,
      autopackage: { rootName: installed.rootName, needed },
    };
  }
  const field = installation.metadata.repository as RepositoryField | undefined;
  if (!field || installation.version === undefined) return undefined;
  const { url, id } = typeof field === "string" ? { url: field, id: installation.name } : field;
  return { id, url, installation: installation.id, version: `${installation.version}`, shortName: installation.name };
}

/**
 * Returns `declared` with the fields of `registered` merged in. `declared.version` takes precedence if that version is
 * higher than `registered.version`, or if `declared.autopackage` is set.
 */
function mergeRegistration(
  { autopackage }: Imports,
  declared: ProgramCandidate | undefined,
  registered: Registration,
): ProgramCandidate {
  const combined = { ...declared, ...omitUndefined(registered) };
  if (!declared) return combined;
  const order = autopackage.compareVersions(registered.version ?? declared.version!, declared.version!);
  if (!declared.autopackage && order >= 0) return combined;
  const { version, revision, interface: interfaceVersion = registered.interface } = declared;
  return {
    ...combined,
    version,
    revision,
    interface: interfaceVersion,
    date: order === 0 ? registered.date : undefined,
  };
}

/** Returns the declared and the registered programs. The list is computed on each call and is never stored. */
export async function listPrograms(imports: Imports, options: UpdatesCallOptions = {}): Promise<Program[]> {
  const store = new UpdatesStore(imports.c9, options);
  const installations = await imports.engine.list();
  const candidates = new Map<string, ProgramCandidate>();
  for (const declared of installations.flatMap(
    (installation) => getDeclaredProgram(installation, installations) ?? [],
  )) {
    // A manifest may install an Autopackage with the same program ID. The Autopackage fields then take precedence.
    const existing = candidates.get(declared.id);
    const [base, overrides] = existing?.autopackage ? [declared, existing] : [existing, declared];
    candidates.set(declared.id, { ...base, ...omitUndefined(overrides) });
  }

  for (const registered of store.listRegistrations()) {
    const owner = installations.find(({ id }) => id === registered.installation);
    if (registered.installation === undefined || owner?.complete || owner?.version !== undefined) {
      // An install script may register an Autopackage under an ID that differs from the package's `rootName`.
      const ownerPackage = owner && getAutopackageMetadata(owner);
      const alias = ownerPackage && !ownerPackage.repository ? getDeclaredProgram(owner, installations) : undefined;
      candidates.set(registered.id, mergeRegistration(imports, candidates.get(registered.id) ?? alias, registered));
    }
  }

  return [...candidates.values()]
    .flatMap(({ url, shortName, ...program }) =>
      url ? { ...program, url: store.resolveMoves(program.id, url), shortName: shortName ?? program.id } : [],
    )
    .sort((a, b) => a.shortName.localeCompare(b.shortName));
}

/** Deletes the stored state of the programs that the uninstalled `installation` registered or declared. */
export function unregisterInstallation({ c9, engine }: Imports, installation: Installation): void {
  const store = new UpdatesStore(c9, {});
  const ownedRegistrations = store
    .listRegistrations()
    .filter((registered) => registered.installation === installation.id);
  for (const { id } of ownedRegistrations) store.deleteRegistration(id);
  const id = getDeclaredProgram(installation, [])?.id;
  if (id && !engine.listNow().some((other) => getDeclaredProgram(other, [])?.id === id)) store.deleteRegistration(id);
}

export function findProgram(programs: Program[], name: string): Program {
  const byId = programs.filter(({ id }) => id === name);
  const [program, ...otherMatches] = byId.length > 0 ? byId : programs.filter(({ shortName }) => shortName === name);
  if (!program) {
    const names = programs.flatMap(({ id, shortName }) => [id, shortName]);
    throw new FitoutError("EUSAGE", `no program "${name}" is registered for updates`, {
      hint: formatSuggestion(name, names) ?? '"fitout register --list" lists the registered programs.',
    });
  }
  if (otherMatches.length === 0) return program;
  throw new FitoutError("EUSAGE", `multiple programs have the short name "${name}"`, {
    details: [program, ...otherMatches].map(({ id }) => id),
    hint: "Specify the program's id.",
  });
}
