import type { ToolInfo, ToolQuery } from "../../../sdk/contract/tools.ts";

const lowercaseStrings = (values: readonly string[]) => values.map((value) => value.toLowerCase());

/** Returns the match score of `tool` for `term`. A lower score is a better match, and `Infinity` means no match. */
function computeMatchScore(tool: ToolInfo, term: string): number {
  const name = tool.name.toLowerCase();
  const labels = lowercaseStrings([...tool.languages, ...tool.categories, ...tool.commands]);
  const matches = [
    name === term,
    name.startsWith(term),
    name.includes(term),
    labels.includes(term),
    [...labels, tool.description.toLowerCase()].some((text) => text.includes(term)),
  ];
  return matches.includes(true) ? matches.indexOf(true) : Infinity;
}

export function searchTools(tools: readonly ToolInfo[], { text = "", language, category }: ToolQuery): ToolInfo[] {
  const terms = lowercaseStrings(text.split(/\s+/).filter(Boolean));
  const matchesFilter = (labels: string[], filter?: string) =>
    !filter || lowercaseStrings(labels).includes(filter.toLowerCase());
  return tools
    .filter((tool) => matchesFilter(tool.languages, language) && matchesFilter(tool.categories, category))
    .map((tool) => ({ tool, score: terms.reduce((sum, term) => sum + computeMatchScore(tool, term), 0) }))
    .filter(({ score }) => score < Infinity)
    .sort((a, b) => a.score - b.score || (a.tool.name < b.tool.name ? -1 : 1))
    .map(({ tool }) => tool);
}
