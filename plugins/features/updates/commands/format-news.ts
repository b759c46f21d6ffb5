import { redact } from "../../../../core/util/redact.ts";
import type { RepositoryEntry, NewerRelease, News } from "../types.ts";

function formatEntryLines(title: string, { date, keywords, summary, text }: RepositoryEntry): string[] {
  const annotations = [date, ...keywords].filter(Boolean).join(", ");
  const heading = `  ${title}${annotations && ` (${annotations})`}${summary && `: ${summary}`}`;
  return [heading, ...(text ? text.split("\n").map((line) => `    ${line}`.trimEnd()) : [])];
}

export function formatReleaseName({ release, packages }: NewerRelease): string {
  const revision = packages[0]?.revision ?? "1";
  return `${release.displayVersion ?? release.version}${revision === "1" ? "" : ` revision ${revision}`}`;
}

function formatStatusLine({ program, update, error }: News): string {
  const { shortName, version } = program;
  const name = version === undefined ? `${shortName} (not installed)` : `${shortName} ${version}`;
  if (error) return `${name}: its repository could not be read`;
  return update ? `${name}: ${formatReleaseName(update)} is available` : `${name}: no update`;
}

export function formatUpdateCheckLines(news: News): string[] {
  const { releases, messages, move, warnings } = news;
  return [
    formatStatusLine(news),
    ...releases.flatMap((newer) =>
      newer.heldBack
        ? `  ${formatReleaseName(newer)} is held back: ${newer.heldBack}`
        : formatEntryLines(formatReleaseName(newer), newer.release),
    ),
    ...messages.flatMap((message) => formatEntryLines("Message", message)),
    ...(move ? formatEntryLines(`The repository has moved to ${redact(move.url)}`, move) : []),
    ...warnings.map(({ line, text }) => `  Warning: line ${line} of its repository: ${text}`),
  ];
}
