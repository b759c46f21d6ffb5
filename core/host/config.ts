import { FitoutError, type Place } from "../util/errors.ts";
import { readJsonFile, readTextFile, type JsonShape } from "../util/json-file.ts";
import type { Loader } from "./types.ts";

type Entry = string | { packagePath: string };

export const configShape: JsonShape<Entry[]> = {
  isPlain: (value) => Array.isArray(value) && value.every((entry) => typeof entry === "string" && entry !== ""),
  schema(z) {
    const error = 'expected a path or package name, or an object with a "packagePath" string';
    const specifier = z.string({ error }).min(1, { error });
    const entry = z.union([specifier, z.looseObject({ packagePath: specifier })], { error });
    return z.array(entry, { error: "expected a list of plugins" });
  },
};

/**
 * Reads a plugin list in architect's format from `file`, which is JSON or, if `loader` is passed, may be a module.
 * Returns the entries, and a function that returns the source location of the entry at an index.
 */
export async function readConfig(
  file: string,
  loader?: Loader,
): Promise<{ entries: Entry[]; getLocation(index: number): Place }> {
  const { value: entries, text } =
    loader && /\.[cm]?[jt]s$/.test(file) ? await readConfigModule(file, loader) : await readJsonFile(file, configShape);
  function getLocation(index: number): Place {
    const entry = entries[index];
    const specifier = typeof entry === "string" ? entry : entry?.packagePath;
    const offset = Math.max(text.indexOf(`"${specifier}"`), text.indexOf(`'${specifier}'`));
    return { file, line: offset < 0 ? undefined : text.slice(0, offset).split("\n").length, path: `[${index}]` };
  }
  return { entries, getLocation };
}

/** Returns the plugin list that `file` exports, and the source text. `findModules` validates the entries later. */
async function readConfigModule(file: string, loader: Loader): Promise<{ value: Entry[]; text: string }> {
  const { main } = await loader.load(file);
  if (Array.isArray(main)) return { value: main as Entry[], text: readTextFile(file) };
  throw new FitoutError("EINVALID", `expected a list of plugins as the module's export, not ${typeof main}`, {
    place: { file },
    hint: "Export the list with module.exports = […] or export default […].",
  });
}
