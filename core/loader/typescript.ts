import { decode } from "@jridgewell/sourcemap-codec";
import { parse, type Position, type Token } from "acorn";
import ts from "typescript";
import { createSyntaxError } from "./syntax-error.ts";

/** Compiles `source` to JavaScript, preserving its imports and exports and the line number of each statement. */
export function compileTypeScript(source: string, file: string): string {
  const transpileSource = (experimentalDecorators: boolean) =>
    ts.transpileModule(source, {
      // The extensions .cts and .mts would override `module`.
      fileName: "module.ts",
      reportDiagnostics: true,
      compilerOptions: {
        target: ts.ScriptTarget.ES2022,
        module: ts.ModuleKind.Preserve,
        sourceMap: true,
        experimentalDecorators,
      },
    });
  const { outputText, sourceMapText, diagnostics } = transpileSource(hasParameterDecorators(source));
  const [diagnostic] = diagnostics ?? [];
  if (diagnostic) {
    const line = source.slice(0, diagnostic.start).split("\n").length;
    throw createSyntaxError(new Error(ts.flattenDiagnosticMessageText(diagnostic.messageText, " ")), file, line);
  }
  return restoreLineNumbers(outputText, source, (JSON.parse(sourceMapText!) as { mappings: string }).mappings, file);
}

/** Returns whether `source` contains a parameter decorator, which requires the `experimentalDecorators` option. */
function hasParameterDecorators(source: string): boolean {
  const containsParameterDecorator = (node: ts.Node): boolean | undefined =>
    (ts.isParameter(node) && node.modifiers?.some(ts.isDecorator)) || ts.forEachChild(node, containsParameterDecorator);
  return (
    source.includes("@") &&
    containsParameterDecorator(ts.createSourceFile("module.ts", source, ts.ScriptTarget.Latest)) === true
  );
}

/** A line break after or before these tokens would change the semantics, or the text of a template literal. */
const NO_BREAK_AFTER = /^(return|throw|yield|async|break|continue)$/;
const NO_BREAK_BEFORE = /^(\+\+\/--|=>|template|invalidTemplate|\$\{)$/;

/**
 * Returns `code` with each token moved to its original line in `source`, according to the source map `mappings`.
 * This step is required because the TypeScript compiler reformats its output.
 */
function restoreLineNumbers(code: string, source: string, mappings: string, file: string): string {
  const segments = decode(mappings);
  const findSegment = ({ line, column }: Position) =>
    segments[line - 1]?.findLast(([startColumn]) => startColumn <= column);
  const tokens: Token[] = [];
  try {
    parse(code, { ecmaVersion: "latest", sourceType: "module", locations: true, onToken: tokens });
  } catch (cause) {
    throw createSyntaxError(cause, file, (findSegment((cause as { loc: Position }).loc)?.[2] ?? 0) + 1);
  }
  const sourceLines = source.split("\n");
  const mappedPositions = new Set<string>();
  // Only tokens from `source` are mapped, once each, because generated code maps to the start of its declaration.
  const lines = tokens.map(({ start, end, loc }) => {
    const [, , line, column] = findSegment(loc!.start) ?? [];
    const key = `${line}:${column}`;
    if (
      line === undefined ||
      mappedPositions.has(key) ||
      !sourceLines[line]?.startsWith(code.slice(start, end).split("\n")[0]!, column)
    )
      return undefined;
    mappedPositions.add(key);
    return line;
  });
  const orderedIndexes = findLongestNonDecreasingSubsequence(lines);
  let output = "";
  let line = 0;
  for (const [index, token] of tokens.entries()) {
    const previous = tokens[index - 1];
    const mayBreak =
      !NO_BREAK_BEFORE.test(token.type.label) &&
      !(
        previous &&
        (/emplate$/.test(previous.type.label) || NO_BREAK_AFTER.test(code.slice(previous.start, previous.end)))
      );
    const lineBreakCount = mayBreak && orderedIndexes.has(index) ? Math.max(lines[index]! - line, 0) : 0;
    output += "\n".repeat(lineBreakCount) || (previous?.end === token.start ? "" : " ");
    output += code.slice(token.start, token.end);
    line += lineBreakCount + token.loc!.end.line - token.loc!.start.line;
  }
  return output;
}

/**
 * Returns the indexes of the longest non-decreasing subsequence of `lines`. The subsequence excludes the tokens that
 * the compiler reordered, such as decorators.
 */
function findLongestNonDecreasingSubsequence(lines: (number | undefined)[]): Set<number> {
  const lastOfLength: number[] = [];
  const predecessors = new Map<number, number | undefined>();
  for (const [index, line] of lines.entries()) {
    if (line === undefined) continue;
    const length = lastOfLength.findLastIndex((last) => lines[last]! <= line) + 1;
    predecessors.set(index, lastOfLength[length - 1]);
    lastOfLength[length] = index;
  }
  const subsequence = new Set<number>();
  for (let index = lastOfLength.at(-1); index !== undefined; index = predecessors.get(index)) subsequence.add(index);
  return subsequence;
}
