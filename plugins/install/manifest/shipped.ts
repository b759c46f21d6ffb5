import { FitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";
import { SHIPPED_MANIFESTS } from "../../../installers/toolchains/index.ts";
import type { Manifest } from "../engine/types.ts";
import type { FileSource } from "./manifest-file.ts";

/** Returns the built-in manifest `name`. A relative `target` resolves against `directory`, the includer's directory. */
export function readShippedManifest(name: string, directory: string, vars: unknown): FileSource {
  const manifest = SHIPPED_MANIFESTS.get(name);
  if (!manifest) {
    const hint =
      formatSuggestion(name, SHIPPED_MANIFESTS.keys()) ??
      `The built-in includes are ${[...SHIPPED_MANIFESTS.keys()].join(", ")}.`;
    throw new FitoutError("EINVALID", `there is no built-in include named "${name}"`, { hint });
  }
  const knownNames = Object.keys(manifest.vars);
  const unknownName = Object.keys(isObject(vars) ? vars : {}).find((varName) => !knownNames.includes(varName));
  if (unknownName !== undefined) {
    const hint = formatSuggestion(unknownName, knownNames) ?? `The declared vars are ${knownNames.join(", ")}.`;
    throw new FitoutError("EINVALID", `${name} has no var named "${unknownName}"`, { hint });
  }
  return { manifest: manifest as Manifest, folder: directory, file: name, isShipped: true };
}
