import { closest, distance } from "fastest-levenshtein";

/** Returns `Did you mean "x"?` if one of `candidates` is within a small edit distance of `word`. */
export function formatSuggestion(word: string, candidates: Iterable<string>): string | undefined {
  const names = [...candidates];
  if (names.length === 0) return undefined;
  const lowerCaseWord = word.toLowerCase();
  const closestName =
    names.find((candidate) => candidate.toLowerCase() === lowerCaseWord) ?? closest(lowerCaseWord, names);
  const maxDistance = Math.max(word.length > 2 ? 2 : 1, Math.floor(word.length / 3));
  return distance(lowerCaseWord, closestName.toLowerCase()) <= maxDistance
    ? `Did you mean "${closestName}"?`
    : undefined;
}
