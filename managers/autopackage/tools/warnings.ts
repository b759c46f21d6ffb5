import type { Invocation } from "fitout/sdk";
import type { Document } from "../format/sections.ts";

/** Reports `warnings` on stderr, sorted by line number, and returns the formatted messages. */
export function reportDocumentWarnings({ file, warnings }: Document, invocation: Invocation): string[] {
  const texts = warnings
    .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
    .map(({ line, message }) => `${file}${line ? `:${line}` : ""}: ${message}`);
  for (const text of texts) invocation.report({ type: "message", level: "warning", text });
  return texts;
}
