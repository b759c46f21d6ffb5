// Parses and validates the fitout fields of an extension's package.json.
import path from "node:path";
import { readPluginPackage } from "../../../core/host/plugin-package.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import { getPackageVersion } from "../../../core/util/package-files.ts";

const OFFER_KINDS = ["services", "managers", "commands"] as const;

/** The `loadOn` field: the service, manager and command names that trigger loading of the extension. */
export type Offers = Partial<Record<(typeof OFFER_KINDS)[number], string[]>>;

export interface ExtensionPackage {
  /** Whether the package contains plugin code. The value is `false` if the package contains only an installer. */
  hasCode: boolean;
  loadOn?: Offers;
}

/** Reads the package.json in `directory`. Rejects if `engines.fitout` is not satisfied or `loadOn` is invalid. */
export async function readExtensionPackage(directory: string): Promise<ExtensionPackage> {
  const manifest = await readPluginPackage(directory);
  const { name, engines, loadOn } = (manifest ?? {}) as { name?: string; engines?: unknown; loadOn?: unknown };
  const file = path.join(directory, "package.json");
  const range = isObject(engines) ? engines.fitout : undefined;
  if (range !== undefined) {
    const { default: satisfies } = await import("semver/functions/satisfies.js");
    if (typeof range !== "string" || !satisfies(getPackageVersion(), range, { includePrerelease: true })) {
      throw new FitoutError(
        "EENGINE",
        `${name} requires fitout ${JSON.stringify(range)} in "engines.fitout", but the running version is ${getPackageVersion()}`,
        {
          place: { file, path: "engines.fitout" },
          hint: "Upgrade fitout, or add a compatible version of the extension.",
        },
      );
    }
  }
  if (loadOn !== undefined && !isValidLoadOnField(loadOn)) {
    throw new FitoutError(
      "EINVALID",
      `"loadOn" must be an object whose values are string arrays and whose keys are among ${OFFER_KINDS.join(", ")}`,
      {
        place: { file, path: "loadOn" },
      },
    );
  }
  return { hasCode: !manifest || manifest.plugins !== undefined || manifest.installer === undefined, loadOn };
}

function isValidLoadOnField(value: unknown): value is Offers {
  const isStringArray = (names: unknown) => Array.isArray(names) && names.every((name) => typeof name === "string");
  return (
    isObject(value) &&
    Object.entries(value).every(
      ([kind, names]) => OFFER_KINDS.some((offerKind) => offerKind === kind) && isStringArray(names),
    )
  );
}
