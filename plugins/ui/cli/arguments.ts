import { parseArgs } from "node:util";
import { isQualifiedName, unqualifyName } from "../../../core/util/built-in-names.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import type { Command, Flag, Invocation } from "../../../sdk/contract/cli.ts";

const GLOBAL_FLAGS: readonly Flag[] = [
  { flags: "--json", description: "Print only JSON on standard output" },
  { flags: "--plugin <path>", description: "Load an additional plugin or manager", repeatable: true },
  { flags: "--config <file>", description: "Use this plugin list instead of the built-in one" },
  { flags: "--verbose", description: "Show all output, and stack traces" },
  { flags: "-h, --help", description: "Show help" },
  { flags: "--version", description: "Show fitout's version" },
];

const VAR_FLAG: Flag = {
  flags: "--var <name=value>",
  description: "Set one of the installer's vars",
  repeatable: true,
};

const TRUST_FLAG: Flag = {
  flags: "--trust",
  description: "Trust the installer permanently, which allows its code to run",
};

export const getCommandFlags = ({ flags = [], takesVars }: Command): readonly Flag[] =>
  takesVars ? [...flags, VAR_FLAG, TRUST_FLAG] : flags;

export interface Option extends Flag {
  long: string;
  short?: string;
  takesValue: boolean;
}

export function toOption(flag: Flag): Option {
  const short = /(?:^|\s)-(\w)\b/.exec(flag.flags)?.[1];
  const long = /--([\w-]+)/.exec(flag.flags)?.[1] ?? short ?? flag.flags;
  return { ...flag, long, short, takesValue: /[<[]/.test(flag.flags) };
}

/** Returns the global flags that `commandFlags` do not shadow, omitting any short form that `commandFlags` define. */
export function getUnshadowedGlobalFlags(commandFlags: readonly Flag[]): Flag[] {
  const commandOptions = commandFlags.map(toOption);
  return GLOBAL_FLAGS.map(toOption)
    .filter(({ long }) => !commandOptions.some((option) => option.long === long))
    .map((option) =>
      option.short && commandOptions.some(({ short }) => short === option.short)
        ? { ...option, flags: option.flags.replace(/^-\w, /, "") }
        : option,
    );
}

function tokenizeArguments(argv: readonly string[], flags: readonly Flag[]) {
  const entries = flags.map(toOption).map(({ long, short, takesValue }) => {
    return [long, { type: takesValue ? "string" : "boolean", ...(short && { short }) }] as const;
  });
  return parseArgs({ args: [...argv], options: Object.fromEntries(entries), strict: false, tokens: true }).tokens;
}

const getPositionals = (tokens: ReturnType<typeof tokenizeArguments>) =>
  tokens.flatMap((token) => (token.kind === "positional" ? token.value : []));

const hasCommandPrefix = (positionals: readonly string[], { name }: Command) =>
  name.split(" ").every((segment, index) => segment === positionals[index]);

/**
 * Returns the `registered` commands under their invocable names. A plugin's command shadows the built-in command or
 * group of the same name. A qualified name (`fitout:NAME`) is included only if `positionals` contains that name, so
 * that the help output omits qualified names.
 */
export function resolveCommands(registered: readonly Command[], positionals: readonly string[]): Command[] {
  const fromPlugins = registered.filter(({ name }) => !isQualifiedName(name));
  return registered.flatMap((command) => {
    if (!isQualifiedName(command.name)) return command;
    const name = unqualifyName(command.name);
    const unqualified = findCommand(fromPlugins, name.split(" ")) ? [] : [{ ...command, name }];
    return positionals.includes(command.name.split(" ")[0]!) ? [command, ...unqualified] : unqualified;
  });
}

/**
 * Returns the element of `commands` whose name is the longest prefix of `positionals`.
 * If several commands have that name, returns the most recently registered command.
 */
export function findCommand(commands: readonly Command[], positionals: readonly string[]): Command | undefined {
  return commands
    .filter((command) => hasCommandPrefix(positionals, command))
    .sort((a, b) => a.name.length - b.name.length)
    .at(-1);
}

/**
 * Returns the element of `commands` that `argv` invokes. `argv` is parsed with each command's flags, so that a flag
 * value, such as "2" in `--jobs 2 install`, is not mistaken for a command name.
 */
export function findCommandInArgv(argv: readonly string[], commands: readonly Command[]): Command | undefined {
  const parsePositionals = (flags: readonly Flag[]) =>
    getPositionals(tokenizeArguments(argv, [...GLOBAL_FLAGS, ...flags]));
  if (!argv[0]?.startsWith("-")) return findCommand(commands, parsePositionals([]));
  const matches = commands.filter((command) => hasCommandPrefix(parsePositionals(getCommandFlags(command)), command));
  // Parsing with all commands' flags lets `--jobs 2 list` resolve to `list`, which then reports the unknown flag.
  const fallbackPositionals = parsePositionals(commands.flatMap(getCommandFlags));
  return findCommand(matches, fallbackPositionals) ?? matches.at(-1) ?? findCommand(commands, fallbackPositionals);
}

/** Returns the global flags in `argv`, for use before plugins load. `parseArguments` validates the flags later. */
export function scanArguments(argv: readonly string[]) {
  const tokens = tokenizeArguments(argv, GLOBAL_FLAGS);
  const flags = tokens.filter((token) => token.kind === "option");
  const getFlagValues = (name: string) =>
    flags.flatMap((flag) => (flag.name === name && flag.value && !hasFlagLikeValue(flag) ? flag.value : []));
  const hasFlag = (name: string) => flags.some((flag) => flag.name === name || flag.value === `--${name}`);
  return {
    positionals: getPositionals(tokens),
    json: hasFlag("json"),
    verbose: hasFlag("verbose"),
    config: getFlagValues("config").at(-1),
    plugins: getFlagValues("plugin"),
  };
}

function hasFlagLikeValue({ value, inlineValue }: { value?: string; inlineValue?: boolean }): boolean {
  return !inlineValue && /^-[-a-z]/i.test(value ?? "");
}

export function createUsageError(message: string, command: string, suggestion?: string): FitoutError {
  const help = `See "${["fitout", command, "--help"].filter(Boolean).join(" ")}".`;
  return new FitoutError("EUSAGE", message, { hint: suggestion ? `${suggestion} ${help}` : help });
}

export const getOptionKey = ({ long }: Option) =>
  long.replace(/^no-/, "").replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());

export type ParsedArguments = Pick<Invocation, "args" | "rest" | "flags" | "vars"> & { infoFlag?: "help" | "version" };

export async function parseArguments(argv: readonly string[], command: Command): Promise<ParsedArguments> {
  const commandOptions = getCommandFlags(command).map(toOption);
  const options = [...commandOptions, ...getUnshadowedGlobalFlags(commandOptions).map(toOption)];
  const tokens = tokenizeArguments(argv, options);
  const terminatorIndex = command.rest ? tokens.findIndex(({ kind }) => kind === "option-terminator") : -1;
  const rest = terminatorIndex < 0 ? [] : getPositionals(tokens.splice(terminatorIndex));
  const args = getPositionals(tokens);
  args.splice(0, command.name.split(" ").filter(Boolean).length);
  const optionTokens = tokens.filter((token) => token.kind === "option");
  const infoFlag = (["help", "version"] as const).find(
    (name) => optionTokens.some((token) => token.name === name) && !commandOptions.some(({ long }) => long === name),
  );

  const flags: ParsedArguments["flags"] = {};
  if (infoFlag) return { args, rest, flags, vars: {}, infoFlag };
  for (const option of options) {
    if (option.repeatable) flags[getOptionKey(option)] = [];
    else if (option.long.startsWith("no-")) flags[getOptionKey(option)] = true;
  }
  for (const token of optionTokens) {
    const option = options.find(({ long }) => long === token.name);
    if (!option) {
      const { formatSuggestion } = await import("../../../core/util/suggest.ts");
      const names = options.map(({ long }) => `--${long}`);
      const suggestion = token.name.length > 1 ? formatSuggestion(token.rawName, names) : undefined;
      throw createUsageError(`unknown flag ${token.rawName}`, command.name, suggestion);
    }
    if (option.takesValue ? !token.value || hasFlagLikeValue(token) : token.value !== undefined) {
      throw createUsageError(
        `flag ${token.rawName} ${option.takesValue ? "requires a" : "does not accept a"} value`,
        command.name,
      );
    }
    const value = token.value ?? !option.long.startsWith("no-");
    flags[getOptionKey(option)] = option.repeatable ? [...(flags[getOptionKey(option)] as unknown[]), value] : value;
  }

  const missingOption = commandOptions.find(
    (option) => option.required && !optionTokens.some(({ name }) => name === option.long),
  );
  if (missingOption) throw createUsageError(`missing ${missingOption.flags}`, command.name);
  if (command.rest?.startsWith("<") && rest.length === 0) {
    throw createUsageError(`missing -- ${command.rest}`, command.name, args[0] && `Put -- before "${args[0]}".`);
  }
  validateArgumentCount(args, command);
  return { args, rest, flags, vars: command.takesVars ? parseVars(flags.var as string[], command) : {} };
}

function parseVars(assignments: readonly string[], { name }: Command): Record<string, string> {
  const pairs = assignments.map((text) => {
    const separatorIndex = text.indexOf("=");
    // The message omits `text`, which may be a secret value without its name.
    if (separatorIndex < 1) throw createUsageError("the value of --var must have the form NAME=VALUE", name);
    return [text.slice(0, separatorIndex), text.slice(separatorIndex + 1)] as const;
  });
  return Object.fromEntries(pairs);
}

function validateArgumentCount(args: readonly string[], { name, args: expected = [] }: Command) {
  const missing = expected[args.length];
  if (missing?.startsWith("<")) throw createUsageError(`missing ${missing}`, name);
  const extra = args[expected.length];
  if (extra !== undefined && !expected.at(-1)?.includes("...")) {
    throw createUsageError(`unexpected argument "${extra}"`, name);
  }
}
