import { quoteShellArg } from "./shell-quote.ts";

/** A shell syntax. The `sh` dialect also applies to bash and zsh. */
export type ShellDialect = "sh" | "fish";

interface ShellSyntax {
  /** Quotes `text` as one literal shell word. */
  quoteWord(text: string): string;
  formatExport(name: string, word: string): string;
  formatPathPrepend(word: string): string;
  /** Returns a command that sources the file at the quoted path `word`, if that file is readable. */
  formatSource(word: string): string;
}

const SYNTAX: Record<ShellDialect, ShellSyntax> = {
  sh: {
    // Carriage returns are written with `printf`, because an editor may convert them. Empty segments are not quoted,
    // because zsh's RC_QUOTES option parses two adjacent single quotes as a literal quote.
    quoteWord: (text) =>
      text
        .split(/(['\r])/)
        .map((segment) =>
          segment === "\r" ? `"$(printf '\\r')"` : segment === "'" ? "\\'" : segment && quoteShellArg(segment),
        )
        .join("") || '""',
    formatExport: (name, word) => `export ${name}=${word}`,
    formatPathPrepend: (word) =>
      `case ":\${PATH-}:" in *:${word}:*) ;; *) export PATH=${word}"\${PATH:+:$PATH}" ;; esac`,
    formatSource: (word) => `if [ -r ${word} ]; then . ${word}; fi`,
  },
  fish: {
    quoteWord: (text) => `'${text.replace(/['\\]/g, "\\$&").replaceAll("\r", "'\\r'").replaceAll("\n", "'\\n'")}'`,
    formatExport: (name, word) => `set -gx ${name} ${word}`,
    formatPathPrepend: (word) => `contains -- ${word} $PATH; or set -gx PATH ${word} $PATH`,
    formatSource: (word) => `if test -r ${word}; source ${word}; end`,
  },
};

/** Quotes `text` as one literal word in `dialect`. */
export const quoteWord = (text: string, dialect: ShellDialect) => SYNTAX[dialect].quoteWord(text);

/**
 * Returns shell lines that export `set`, prepend the `path` directories that are not yet in PATH, and source the files
 * in `source`. Paths under `home` are written with `$HOME`, so that the code also works on another machine.
 */
export function formatShellExports(
  {
    path = [],
    set = {},
    source = [],
  }: { path?: readonly string[]; set?: Readonly<Record<string, string>>; source?: readonly string[] },
  dialect: ShellDialect,
  home?: string,
): string[] {
  const syntax = SYNTAX[dialect];
  const quotePath = (text: string) =>
    home && text.startsWith(`${home}/`)
      ? `"$HOME"${syntax.quoteWord(text.slice(home.length))}`
      : syntax.quoteWord(text);
  return [
    ...Object.entries(set).map(([name, value]) => syntax.formatExport(name, quotePath(value))),
    ...path.toReversed().map((directory) => syntax.formatPathPrepend(quotePath(directory))),
    ...source.map((file) => syntax.formatSource(quotePath(file))),
  ];
}
