// This module builds the `--json` output, from which the text output is also derived. Changes to the JSON fields must
// be backward compatible.
import { redact } from "../../../../core/util/redact.ts";
import type { ProgramDetails, RepositoryEntry, News } from "../types.ts";

export function serializeProgram(program: ProgramDetails & { id: string }) {
  const { id, shortName, fullName, description, version, date, keywords = [], url } = program;
  const repository = url && redact(url);
  return {
    id,
    name: shortName ?? id,
    fullName,
    description,
    version,
    date,
    interface: program.interface,
    keywords,
    url: repository,
  };
}

const serializeRepositoryEntry = ({ id, date, keywords, summary, text }: RepositoryEntry) => ({
  id,
  date,
  keywords,
  summary,
  text,
});

export function serializeUpdateCheck({ program, releases, update, messages, move, warnings }: News) {
  return {
    ...serializeProgram(program),
    update: update?.release.version,
    releases: releases.map(({ release, packages, heldBack }) => ({
      ...serializeRepositoryEntry(release),
      version: release.version,
      displayVersion: release.displayVersion,
      type: packages[0]?.type,
      revision: packages[0]?.revision,
      heldBack,
    })),
    messages: messages.map(serializeRepositoryEntry),
    move: move && { ...serializeRepositoryEntry(move), url: redact(move.url) },
    warnings,
  };
}
