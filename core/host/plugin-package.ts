import fs from "node:fs";
import path from "node:path";
import { isObject, readJsonFile } from "../util/json-file.ts";

type Options = Record<string, unknown>;

/** The package.json fields that a host reads. */
export interface PluginPackage {
  name?: string;
  version?: string;
  description?: string;
  main?: string;
  exports?: unknown;
  /** Maps each plugin file to its options. */
  plugins?: Record<string, Options>;
  /** The options of the main file, as defined by architect's package format. */
  plugin?: Options;
  installer?: string | { main: string };
}

type RawPluginPackage = Omit<PluginPackage, "plugins"> & { plugins?: string[] | Record<string, Options> };

export async function readPluginPackage(directory: string): Promise<PluginPackage | undefined> {
  const file = path.join(directory, "package.json");
  if (!fs.existsSync(file)) return undefined;
  const { value } = await readJsonFile<RawPluginPackage>(file, {
    isPlain: (value) =>
      isObject(value) &&
      ["name", "version", "description", "main"].every((key) => typeof (value[key] ?? "") === "string") &&
      typeof (isObject(value.installer) ? value.installer.main : (value.installer ?? "")) === "string" &&
      value.plugin === undefined &&
      (value.plugins === undefined || (isObject(value.plugins) && Object.values(value.plugins).every(isObject))),
    schema(z) {
      const [text, options] = [z.string().optional(), z.record(z.string(), z.unknown())];
      const error = 'expected a list of files, or an object of files and their options such as { "main": {} }';
      const plugins = z.union([z.array(z.string()), z.record(z.string(), options)], { error }).optional();
      return z.looseObject({
        name: text,
        version: text,
        description: text,
        main: text,
        plugins,
        plugin: options.optional(),
        installer: z
          .union([z.string(), z.looseObject({ main: z.string() })], {
            error: 'expected a file path, or an object with a "main" file path',
          })
          .optional(),
      });
    },
  });
  const { plugins } = value;
  return {
    ...value,
    plugins: Array.isArray(plugins) ? Object.fromEntries(plugins.map((name) => [name, {}])) : plugins,
  };
}
