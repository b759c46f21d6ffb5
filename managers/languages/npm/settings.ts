// Reads npm's settings in npm's order of precedence. This module does not use @npmcli/config, because that library
// mutates the `process.env` of the host application.
import fs from "node:fs";
import path from "node:path";
import { type Environment, FitoutError, type ReadContext, stat } from "fitout/sdk";
import { decode } from "ini";
import { findNpmDirectory } from "./toolchain.ts";

type Values = Record<string, string | string[] | undefined>;

/** Matches the variables for registry access and addon builds, which apply even if a parent npm exported them. */
const CONNECTION_VARIABLES =
  /registry$|proxy$|auth|_password$|username$|^npm_config_(userconfig|globalconfig|cache|ca|cafile|cert|key|strict_ssl|offline|prefer_offline|fetch_\w+|nodedir|python|ignore_scripts)$/;

/**
 * Returns the names of the variables in `env` that a parent `npm run` or `npx` process exported. These variables
 * reflect the flags of the parent process, and are not user settings.
 */
export function listParentNpmVariables({ env, options }: ReadContext): string[] {
  if (env.npm_command === undefined && env.npm_lifecycle_event === undefined) return [];
  return Object.keys(env).filter(
    (name) => name.startsWith("npm_") && !CONNECTION_VARIABLES.test(name) && options.env?.[name] === undefined,
  );
}

/** Returns `text` with `${NAME}` and `${NAME?}` replaced by values from `env`. A backslash escapes the dollar sign. */
function expandVariables(text: string, env: Environment): string {
  return text.replace(/(\\*)\$\{([^${}?]+)(\?)?\}/g, (match, escapes: string, name: string, optional?: string) => {
    const reference = match.slice(escapes.length);
    const value = escapes.length % 2 === 1 ? reference : (env[name] ?? (optional ? "" : reference));
    return escapes.slice(0, escapes.length >> 1) + value;
  });
}

function readSettingsFile(file: string | undefined, env: Environment): Values {
  if (!file || !stat(file)?.isFile()) return {};
  let text;
  try {
    text = fs.readFileSync(file, "utf8");
  } catch {
    // npm also ignores an unreadable file.
    return {};
  }
  const parseValue = (value: string | boolean | null) => expandVariables(String(value).trim(), env);
  // npm ignores INI sections.
  const settings = Object.entries(decode(text)).filter(([, value]) => Array.isArray(value) || Object(value) !== value);
  return Object.fromEntries(
    settings.map(([key, value]) => [
      expandVariables(key, env),
      Array.isArray(value) ? value.map(parseValue) : parseValue(value),
    ]),
  );
}

function readEnvironmentSettings(context: ReadContext): Values {
  const leaked = listParentNpmVariables(context);
  const values: Values = {};
  // Apply `context.options.env` last, so that it overrides a variable that differs only in letter case.
  for (const name of [...Object.keys(context.env), ...Object.keys(context.options.env ?? {})]) {
    const value = /^npm_config_/i.test(name) && context.env[name];
    if (!value || leaked.includes(name)) continue;
    const key = name.slice("npm_config_".length);
    values[key.startsWith("//") ? key : key.replace(/(?!^)_/g, "-").toLowerCase()] = expandVariables(
      value.trim(),
      context.env,
    );
  }
  return values;
}

/** Merges `layers`, with later layers taking precedence. As in npm, a later `ca` also overrides `cafile`. */
function mergeLayers(...layers: Values[]): Values {
  const values: Values = {};
  for (const layer of layers) {
    if (layer.ca !== undefined) delete values.cafile;
    Object.assign(values, layer);
  }
  return values;
}

export class Settings {
  readonly values: Values;
  readonly userFile: string;
  /** The path of the global npmrc. */
  readonly globalFile: string;
  /** npm's install prefix for global packages. */
  readonly prefix: string;
  readonly #context: ReadContext;

  /** `project` is the directory whose .npmrc applies, or `undefined` for a global install. */
  constructor(context: ReadContext, project: string | undefined) {
    const { env } = context;
    this.#context = context;
    const npm = findNpmDirectory(context);
    const builtIn = readSettingsFile(npm && path.join(npm, "npmrc"), env);
    const overrides = [
      readSettingsFile(project && path.join(project, ".npmrc"), env),
      readEnvironmentSettings(context),
    ];
    this.values = mergeLayers(builtIn, ...overrides);
    this.userFile = this.getPath("userconfig") ?? context.resolve("~/.npmrc");
    const user = readSettingsFile(this.userFile, env);
    this.values = mergeLayers(builtIn, user, ...overrides);
    const node = fs.realpathSync.native(context.which("node") ?? process.execPath);
    this.prefix = this.getPath("prefix") ?? env.PREFIX ?? path.join(node, "../..");
    this.globalFile = this.getPath("globalconfig") ?? path.join(this.prefix, "etc/npmrc");
    this.values = mergeLayers(builtIn, readSettingsFile(this.globalFile, env), user, ...overrides);
  }

  getString(key: string): string | undefined {
    const rawValue = this.values[key];
    const value = Array.isArray(rawValue) ? rawValue.at(-1) : rawValue;
    return value === "null" || value === "undefined" ? undefined : value;
  }

  getBoolean(key: string, defaultValue = false): boolean {
    const value = this.getString(key);
    return value === undefined ? defaultValue : value !== "false" && value !== "0";
  }

  getList(key: string): string[] {
    return [this.values[key] ?? []].flat().flatMap((value) => (value === "null" ? [] : value.split("\n\n")));
  }

  getPath(key: string): string | undefined {
    const value = this.getString(key);
    return value ? this.#context.resolve(value) : undefined;
  }

  /** Returns the content of the file whose path is the value of the setting `key`. */
  readFile(key: string): string | undefined {
    const file = this.getPath(key);
    try {
      return file && fs.readFileSync(file, "utf8");
    } catch (cause) {
      throw new FitoutError("ENPM", `cannot read the file in the npm setting "${key}": ${file}`, { cause });
    }
  }
}
