import { formatSuggestion } from "../../../core/util/suggest.ts";
import { getCommandFlags, getUnshadowedGlobalFlags, createUsageError } from "./arguments.ts";
import type { Command, Flag } from "../../../sdk/contract/cli.ts";
import { formatTable } from "../../../core/util/table.ts";

const SECTIONS: [Command["section"], title: string][] = [
  ["everyday", "Everyday commands"],
  ["installed", "What is installed"],
  ["sharing", "Pinning and sharing"],
  ["extending", "Extending fitout"],
  [undefined, "Other commands"],
];

const formatUsage = ({ name, args = [], rest }: Command) => [name, ...args, ...(rest ? ["--", rest] : [])].join(" ");

function formatSection(title: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? ["", `${title}:`, ...lines.map((line) => `  ${line}`)] : [];
}

function formatFlags(flags: readonly Flag[]): string[] {
  const formatFlagSuffix = ({ required, repeatable }: Flag) =>
    required ? " (required)" : repeatable ? " (repeatable)" : "";
  return formatTable(flags.map((flag) => [flag.flags, flag.description + formatFlagSuffix(flag)]));
}

export function formatCommandHelp(command: Command, alias?: string): string[] {
  const { examples = [] } = command;
  const flags = getCommandFlags(command);
  const applyAlias = (line: string) => (alias ? line.replace(`fitout ${command.name}`, alias) : line);
  return [
    applyAlias(`Usage: fitout ${formatUsage(command)} [flags]`),
    "",
    command.description,
    ...formatSection("Flags", formatFlags(flags)),
    ...formatSection("Global flags", formatFlags(getUnshadowedGlobalFlags(flags))),
    ...formatSection("Examples", examples.map(applyAlias)),
  ];
}

const filterCommandsByGroup = (commands: readonly Command[], group: string) =>
  commands.filter(({ name }) => group === "" || name.startsWith(`${group} `));

function formatCommandSections(commands: readonly Command[], group: string): string[] {
  const lines = formatTable(commands.map((command) => [formatUsage(command), command.description]));
  if (group) return formatSection("Commands", lines);
  const getSectionTitle = (command?: Command) =>
    (SECTIONS.find(([key]) => key === command?.section) ?? SECTIONS.at(-1))?.[1];
  return SECTIONS.flatMap(([, title]) =>
    formatSection(
      title,
      lines.filter((_, index) => getSectionTitle(commands[index]) === title),
    ),
  );
}

/** Returns the help lines for a command `group` such as `plugin`, or for all commands if `group` is "". */
export function formatGroupHelp(commands: readonly Command[], group: string): string[] {
  return [
    `Usage: ${["fitout", group, "<command> [flags]"].filter(Boolean).join(" ")}`,
    ...(group ? [] : ["", "Sets up a workspace from an installer. Each task is atomic."]),
    ...formatCommandSections(filterCommandsByGroup(commands, group), group),
    ...formatSection("Global flags", formatFlags(getUnshadowedGlobalFlags([]))),
    "",
    "Exit status: 0 success; 1 failed, or drift found; 2 bad usage or invalid input.",
    'Run "fitout <command> --help" for its flags and examples.',
  ];
}

/** Returns the group that `positionals` name, or "" if `positionals` is empty. Throws EUSAGE for an unknown command. */
export function findGroup(commands: readonly Command[], positionals: readonly string[]): string {
  const [first = "", second] = positionals;
  const group = filterCommandsByGroup(commands, first).length > 0 ? first : "";
  const unknown = group ? second : positionals[0];
  if (unknown === undefined) return group;
  const names = filterCommandsByGroup(commands, group).map(({ name }) => name.split(" ")[group ? 1 : 0] ?? name);
  const looksLikePath = !group && /[./]/.test(unknown);
  const suggestion = looksLikePath
    ? `To install it, run "fitout install ${unknown}".`
    : formatSuggestion(unknown, names);
  throw createUsageError(`unknown command "${`${group} ${unknown}`.trim()}"`, group, suggestion);
}
