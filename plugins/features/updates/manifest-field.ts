import { FitoutError } from "../../../core/util/errors.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import type { Source } from "../../install/engine/types.ts";
import { resolveRepositoryUrl } from "./urls.ts";

/** A manifest's `repository` field, as stored in the installation's metadata. */
export type RepositoryField = string | { url: string; id: string };

/**
 * Validates the `repository` field `value`, and returns the field with an absolute URL. The validation does not use
 * zod, so that a no-op run does not load zod.
 */
export function readRepositoryField(value: unknown, source: Source, c9: Workspace): RepositoryField {
  const { url, id, ...unknownFields } = (typeof value === "object" ? { ...value } : { url: value }) as Record<
    string,
    unknown
  >;
  if (
    typeof url !== "string" ||
    !(id === undefined || (id && typeof id === "string")) ||
    Object.keys(unknownFields).length
  ) {
    throw new FitoutError("EINVALID", '"repository" must be a URL, or { "url": URL, "id": program id }');
  }
  if (source.manifest.version === undefined) {
    throw new FitoutError("EINVALID", 'the "version" field is required when "repository" is set', {
      hint: 'Add a "version" field, so that releases can be compared with the installed version.',
    });
  }
  const resolvedUrl = resolveRepositoryUrl(url, (file) => c9.resolve(file, source.folder));
  return typeof id === "string" ? { url: resolvedUrl, id } : resolvedUrl;
}
