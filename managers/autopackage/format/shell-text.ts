// This module is a minimal static parser for bash. The parser recognizes simple commands and ignores all other syntax.

export type Variables = Record<string, string>;

export interface Statement {
  /** The command name and arguments, unquoted and expanded, without leading keywords or assignments. */
  argv: string[];
  line: number;
  /** Whether the statement is inside a branch, a loop or a function, or follows `&&` or `||`. */
  conditional: boolean;
  /** Whether the script tests the statement's exit status and can continue after a failure. */
  isFailureHandled: boolean;
}

const HEREDOC = /'[^']*'|"(?:[^"\\]|\\.)*"|(?:^|\s)#.*|<<<|<<-?\s*\\?(['"]?)([A-Za-z_][\w-]*)\1/g;
const findHeredocDelimiter = (line: string) => [...line.matchAll(HEREDOC)].findLast((match) => match[2])?.[2];

/** Returns the index in `lines` of the delimiter that ends the here-document on line `start`, or else `start`. */
export function findHeredocEnd(lines: readonly string[], start: number): number {
  const delimiter = findHeredocDelimiter(lines[start]!);
  for (let index = start + 1; delimiter && index < lines.length; index++) {
    if (lines[index]!.trim() === delimiter) return index;
    if (lines[index]!.includes("<<") && findHeredocDelimiter(lines[index]!) === delimiter) break;
  }
  return start;
}

function stripHeredocs(script: string): string {
  const lines = script.split("\n");
  for (let index = 0; index < lines.length; index++) lines.fill("", index + 1, findHeredocEnd(lines, index) + 1);
  return lines.join("\n");
}

const WORD_PART = /[^\s;&|()<>'"\\`$]+|\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*"|`[^`]*`|\$\{[^}\n]*\}|\$\([^)\n]*\)|\$/;
const TOKEN = new RegExp(
  String.raw`#.*|\\\n|\d*[<>]+&?[ \t]*[^\s;&|()]*|(?<operator>&&|\|\||[;&|()\n])|(?<word>(?:${WORD_PART.source})+)`,
  "g",
);
const BLOCK_STARTS = ["if", "case", "for", "while", "until", "{"];
const BLOCK_ENDS = ["fi", "esac", "done", "}"];
const STATUS_TESTS = ["if", "elif", "while", "until", "!"];
const LEADING_KEYWORDS = [...BLOCK_STARTS, ...BLOCK_ENDS, ...STATUS_TESTS, "then", "else", "do", "export"];

/** Returns `word` with quotes removed and `variables` expanded. References to undefined variables are preserved. */
function expandWord(word: string, variables: Variables): string {
  const expandVariable = (text: string, braced?: string, bare?: string) => {
    const name = braced ?? bare ?? "";
    return Object.hasOwn(variables, name) ? variables[name]! : text;
  };
  const expandQuotedText = (text: string) =>
    text.replace(/\\([$`"\\])|\\\n|\$\{(\w+)\}|\$(\w+)/g, (match, escaped?: string, braced?: string, bare?: string) =>
      match.startsWith("\\") ? (escaped ?? "") : expandVariable(match, braced, bare),
    );
  return word.replace(
    /'[^']*'|"(?:[^"\\]|\\[^])*"|\\[^]|\$\{(\w+)\}|\$(\w+)/g,
    (part, braced?: string, bare?: string) => {
      if (part.startsWith("'")) return part.slice(1, -1);
      if (part.startsWith('"')) return expandQuotedText(part.slice(1, -1));
      return part.startsWith("\\") ? part.slice(1).replace("\n", "") : expandVariable(part, braced, bare);
    },
  );
}

interface RawStatement {
  argv: string[];
  line: number;
  /** The operator that terminates the statement. */
  terminator: string;
}

function splitStatements(script: string): RawStatement[] {
  const statements: RawStatement[] = [];
  let current: RawStatement | undefined;
  let line = 1;
  for (const { 0: text, groups } of stripHeredocs(script).matchAll(TOKEN)) {
    if (groups!.word !== undefined) {
      if (!current) statements.push((current = { argv: [], line, terminator: "\n" }));
      current.argv.push(text);
    } else if (groups!.operator !== undefined && current) {
      current.terminator = text;
      current = undefined;
    }
    line += text.split("\n").length - 1;
  }
  return statements;
}

/** Returns the statements of `script`, and a copy of `initialVariables` with simple assignments applied. */
export function scanScript(
  script: string,
  initialVariables: Variables = {},
): { statements: Statement[]; variables: Variables } {
  const variables = { ...initialVariables };
  const statements: Statement[] = [];
  const rawStatements = splitStatements(script);
  let depth = 0;
  rawStatements.forEach(({ argv, line, terminator }, index) => {
    let isStatusTested = false;
    let start = 0;
    for (const word of argv[0] === "function" ? argv.slice((start = 2)) : argv) {
      const assignment = /^([A-Za-z_]\w*)=([^]*)/.exec(word);
      if (assignment) variables[assignment[1]!] = expandWord(assignment[2]!, variables);
      else if (!LEADING_KEYWORDS.includes(word)) break;
      depth = Math.max(0, depth + Number(BLOCK_STARTS.includes(word)) - Number(BLOCK_ENDS.includes(word)));
      isStatusTested ||= STATUS_TESTS.includes(word);
      start++;
    }
    if (start >= argv.length) return;
    const isFollowedByExit = ["exit", "return"].includes(rawStatements[index + 1]?.argv[0] ?? "");
    statements.push({
      argv: argv.slice(start).map((word) => expandWord(word, variables)),
      line,
      conditional: depth > 0 || ["&&", "||"].includes(rawStatements[index - 1]?.terminator ?? ""),
      isFailureHandled: isStatusTested || (terminator === "||" && !isFollowedByExit),
    });
  });
  return { statements, variables };
}
