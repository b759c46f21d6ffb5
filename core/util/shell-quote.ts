/** Quotes `text` as one literal POSIX shell word. */
export function quoteShellArg(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}
