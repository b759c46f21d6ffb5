// Generates shell scripts that parse the current command line and list its completions. The scripts run only
// `fitout completion SHELL --names`, because opening an installer would execute the installer's plugins.
import { toSingleLine } from "../../../../core/util/terminal-text.ts";
import { quoteShellArg } from "../../../../core/util/shell-quote.ts";
import type { Option } from "../arguments.ts";

export interface CompletionNode {
  /** The name of a command or group, or "" for the top level. */
  path: string;
  /** The completions for the next argument. If `candidates` is empty, the shell completes file names. */
  candidates: { word: string; description: string }[];
  options: Option[];
  /** Whether the command's argument is the name of an installation. */
  takesName: boolean;
}

const listQuotedPaths = (nodes: CompletionNode[]) => nodes.flatMap(({ path }) => (path ? quoteShellArg(path) : []));

/** Returns the flags in `nodes` that take a value, so that the script does not parse the value as a command name. */
const listValueFlags = (nodes: CompletionNode[]) => [
  ...new Set(
    nodes.flatMap(({ options }) =>
      options.flatMap(({ long, short, takesValue }) =>
        takesValue ? [`--${long}`, ...(short ? [`-${short}`] : [])] : [],
      ),
    ),
  ),
];

/**
 * Returns bash/zsh code that parses the arguments in `argsExpression` and sets three shell variables: `found` is the
 * command name, `given` is 1 if a positional argument was parsed, and `skip` is 1 if a flag value is expected next.
 */
const generateCommandParser = (nodes: CompletionNode[], argsExpression: string) => `  local found= given= skip= word
  for word in ${argsExpression}; do
    if [ -n "$skip" ]; then [ "$word" = '=' ] || skip=; continue; fi
    case $word in
      ${listValueFlags(nodes).join("|")}) skip=1 ;;
      -*) ;;
      *) case $given\${found:+$found }$word in
           ${listQuotedPaths(nodes).join("|")}) found=\${found:+$found }$word ;;
           *) given=1 ;;
         esac ;;
    esac
  done`;

export function generateBashScript(nodes: CompletionNode[]): string {
  const cases = nodes.map(({ path, candidates, options, takesName }) => {
    const assignment = takesName ? "names=1" : `offered=(${candidates.map(({ word }) => word).join(" ")})`;
    return `    ${quoteShellArg(path)}) flags=(${options.map(({ long }) => `--${long}`).join(" ")}); ${assignment} ;;`;
  });
  return `_fitout() {
  local current=\${COMP_WORDS[COMP_CWORD]} names= flags=() offered=()
${generateCommandParser(nodes, '"${COMP_WORDS[@]:1:COMP_CWORD-1}"')}
  case $found in
${cases.join("\n")}
  esac
  COMPREPLY=()
  if [ -n "$skip" ]; then return
  elif [[ $current == -* ]]; then offered=("\${flags[@]}")
  elif [ -n "$given" ]; then return
  elif [ -n "$names" ]; then
    while IFS= read -r word; do offered+=("$(printf %q "$word")"); done < <(fitout completion bash --names 2>/dev/null)
  fi
  for word in "\${offered[@]}"; do
    if [[ $word == "$current"* ]]; then COMPREPLY+=("$word"); fi
  done
}
complete -o default -F _fitout fitout`;
}

export function generateZshScript(nodes: CompletionNode[]): string {
  const formatEntry = (word: string, description: string) =>
    quoteShellArg(word.replaceAll(":", "\\:") + (description && `:${toSingleLine(description)}`));
  const cases = nodes.map(({ path, candidates, options, takesName }) => {
    const flags = options.map(({ long, description }) => formatEntry(`--${long}`, description));
    const assignment = takesName
      ? "names=1"
      : `offered=(${candidates.map(({ word, description }) => formatEntry(word, description)).join(" ")})`;
    return `    ${quoteShellArg(path)})\n      flags=(${flags.join(" ")})\n      ${assignment} ;;`;
  });
  return `#compdef fitout
_fitout() {
  local names=
  local -a flags offered
${generateCommandParser(nodes, '"${(@)words[2,CURRENT-1]}"')}
  case $found in
${cases.join("\n")}
  esac
  if [[ -z $skip && $PREFIX == -* ]]; then _describe flag flags
  elif [[ -z $skip$given && -n $names ]]; then compadd -- \${(f)"$(fitout completion zsh --names 2>/dev/null)"} || _files
  elif [[ -z $skip$given ]] && (( $#offered )); then _describe command offered
  else _files
  fi
}
if [[ $funcstack[1] == _fitout ]]; then _fitout "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _fitout fitout
fi`;
}

const quoteFishString = (text: string) => `'${toSingleLine(text).replace(/[\\']/g, "\\$&")}'`;

export function generateFishScript(nodes: CompletionNode[]): string {
  const lines = nodes.flatMap(({ path, candidates, options, takesName }) => {
    const prefix = `complete -c fitout -n "__fitout_at ${quoteShellArg(path)} first"`;
    return [
      ...candidates.map(({ word, description }) => `${prefix} -f -a ${word} -d ${quoteFishString(description)}`),
      ...(takesName ? [`${prefix} -f -a '(fitout completion fish --names 2>/dev/null)'`] : []),
      ...options.map(({ long, short, takesValue, description }) => {
        const flag = `-l ${long}${short ? ` -s ${short}` : ""}${takesValue ? " -r -F" : ""}`;
        return `complete -c fitout -n "__fitout_at ${quoteShellArg(path)}" ${flag} -d ${quoteFishString(description)}`;
      }),
    ];
  });
  return `function __fitout_at -a expected first
  set -l found ''
  set -l given
  set -l skip
  for word in (commandline -opc)[2..]
    if test -n "$skip"
      set skip
    else if contains -- $word ${listValueFlags(nodes).join(" ")}
      set skip 1
    else if not string match -q -- '-*' $word
      set -l longer (string trim -- "$found $word")
      if test -z "$given"; and contains -- $longer ${listQuotedPaths(nodes).join(" ")}
        set found $longer
      else
        set given 1
      end
    end
  end
  test "$found" = "$expected"; and begin; test -z "$first"; or test -z "$given$skip"; end
end
complete -c fitout -e
${lines.join("\n")}`;
}
