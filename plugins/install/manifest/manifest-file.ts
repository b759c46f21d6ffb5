import fs from "node:fs";
import path from "node:path";
import { FitoutError, formatPath, toFitoutError } from "../../../core/util/errors.ts";
import { readTextFile } from "../../../core/util/json-file.ts";
import type { Limits } from "../../../sdk/contract/c9.ts";
import type { ManagerRegistry } from "../engine/registry.ts";
import type { Manifest, Source } from "../engine/types.ts";
import type { Includes } from "./include.ts";
import { resolveLiterals } from "./literals.ts";
import { annotateStrayCharacter, createSizeLimitError } from "./parsing.ts";

export interface FileSource extends Source {
  text?: string;
  /** Non-fatal parse errors, reported together with the schema errors. */
  parseErrors?: FitoutError[];
  /** Set after `include` has been resolved. */
  includes?: Includes;
  /** Whether this is an include that fitout ships, in which case `file` is its name and not a path. */
  isShipped?: boolean;
  /** True if another process has expanded the variables. `{{name}}` is then literal, and only templates use `vars`. */
  expanded?: true;
}

export async function readManifestFile(file: string, limits: Limits, registry: ManagerRegistry): Promise<FileSource> {
  const isYaml = /\.ya?ml$/i.test(file);
  if (!isYaml && !/\.jsonc?$/i.test(file)) {
    throw new FitoutError("EINVALID", `${file} has an unsupported file extension for an installer`, {
      hint: "A manifest ends in .json, .yaml or .yml, and a script in .js, .cjs, .mjs or .ts.",
    });
  }
  if (fs.statSync(file).size > limits.manifestBytes) throw createSizeLimitError(limits, file);
  const text = readTextFile(file);
  const parse = isYaml ? (await import("./yaml.ts")).parseYaml : (await import("./json.ts")).parseJson;
  try {
    const { value, errors, getLineNumber } = parse(text, file, limits);
    return {
      manifest: resolveLiterals(value, isYaml ? "yaml" : "json", registry) as Manifest,
      folder: path.dirname(file),
      file,
      text,
      parseErrors: errors,
      locate: (keys) => ({ file, line: getLineNumber(keys), path: formatPath(keys) || undefined }),
    };
  } catch (error) {
    throw annotateStrayCharacter(toFitoutError(error), text);
  }
}
