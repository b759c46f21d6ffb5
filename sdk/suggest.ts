/**
 * Returns `Did you mean "x"?` if one of `candidates` is similar to `name`, and otherwise `undefined`.
 * Imports the edit distance library on the first call.
 */
export async function suggestName(name: string, candidates: Iterable<string>): Promise<string | undefined> {
  return (await import("../core/util/suggest.ts")).formatSuggestion(name, candidates);
}
