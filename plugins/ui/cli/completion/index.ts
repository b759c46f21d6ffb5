import { formatSuggestion } from "../../../../core/util/suggest.ts";
import { getCommandFlags, getUnshadowedGlobalFlags, toOption, createUsageError, type Option } from "../arguments.ts";
import type { CliState } from "../command-run.ts";
import type { Command, Invocation } from "../../../../sdk/contract/cli.ts";
import { generateBashScript, generateFishScript, generateZshScript, type CompletionNode } from "./scripts.ts";

const SHELLS = new Map(Object.entries({ bash: generateBashScript, zsh: generateZshScript, fish: generateFishScript }));

/** Returns true if `name` is safe to embed in shell code. Plugins may define arbitrary command and flag names. */
const isShellSafe = (name: string) => /^[\w.:-]+( [\w.:-]+)*$/.test(name);

function listOptions(command?: Command): Option[] {
  const commandFlags = command ? getCommandFlags(command) : [];
  return [...commandFlags, ...getUnshadowedGlobalFlags(commandFlags)]
    .map(toOption)
    .filter(({ long }) => isShellSafe(long));
}

/** Returns one `CompletionNode` for the top level, for each command group and for each of `commands`. */
function buildCompletionNodes(commands: readonly Command[], managers: string[]): CompletionNode[] {
  const safeCommands = commands.filter(({ name }) => isShellSafe(name));
  const paths = safeCommands.flatMap(({ name }) =>
    name.split(" ").map((_, depth, segments) => segments.slice(0, depth + 1).join(" ")),
  );
  const findCommandByPath = (path: string) => safeCommands.findLast(({ name }) => name === path);
  const uniquePaths = [...new Set(["", ...paths])];
  return uniquePaths.map((path) => {
    const command = findCommandByPath(path);
    const childPaths = uniquePaths.filter(
      (childPath) => childPath !== "" && childPath.split(" ").slice(0, -1).join(" ") === path,
    );
    const candidates = childPaths.map((childPath) => ({
      word: childPath.split(" ").at(-1)!,
      description: findCommandByPath(childPath)?.description ?? "",
    }));
    const kind = /\w+/.exec(command?.args?.[0] ?? "")?.[0];
    const choices = kind === "manager" ? managers.filter(isShellSafe) : kind === "shell" ? [...SHELLS.keys()] : [];
    candidates.push(...choices.map((word) => ({ word, description: "" })));
    const takesName = kind === "name" && command?.section === "installed";
    return { path, candidates, options: listOptions(command), takesName };
  });
}

export function printCompletion(
  { engine }: CliState,
  commands: readonly Command[],
  { args, flags, print }: Invocation,
) {
  const [shell = ""] = args;
  const generateScript = SHELLS.get(shell);
  if (!generateScript) {
    const suggestion = formatSuggestion(shell, SHELLS.keys()) ?? "Use bash, zsh or fish.";
    throw createUsageError(`unsupported shell "${shell}"`, "completion", suggestion);
  }
  if (flags.names) {
    const names = [...new Set(engine.listNow().map(({ name }) => name))];
    return print({ names }, () => names);
  }
  const script = generateScript(
    buildCompletionNodes(
      commands,
      engine.managerNames().map(({ name }) => name),
    ),
  );
  print({ script }, () => script.split("\n"));
}
