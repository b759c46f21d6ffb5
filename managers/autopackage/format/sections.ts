import { findHeredocEnd } from "./shell-text.ts";
import { createInvalidFileError } from "./text.ts";

export interface DocumentSection {
  /** The line number of the `[Name]` header. */
  line: number;
  text: string;
}

export interface DocumentWarning {
  message: string;
  line?: number;
}

export interface MetaEntry {
  /** The key in its original case, without the `[language]` suffix. */
  key: string;
  language?: string;
  value: string;
  line: number;
}

/** The parsed structure shared by specs and skeletons. */
export interface Document {
  file: string;
  sections: Map<string, DocumentSection>;
  meta: MetaEntry[];
  warnings: DocumentWarning[];
}

// Section names cannot contain spaces, so a shell test such as `[ -f file ]` is not parsed as a header.
const HEADER = /^ *\[ *([A-Za-z][\w:.@-]*) *\]\s*$/;
const PROSE = /^(Meta|Notes|Description(:.*)?)$/;
const ENTRY = /^([A-Za-z][\w-]*)(?:\[([\w.@-]+)\])?:(?:\s([^]*))?$/;

function parseSections(lines: string[], warnings: DocumentWarning[]): Map<string, DocumentSection> {
  const headers: { name: string; index: number }[] = [];
  for (let index = 0; index < lines.length; index++) {
    const name = HEADER.exec(lines[index]!)?.[1];
    if (name) headers.push({ name, index });
    else if (!PROSE.test(headers.at(-1)?.name ?? "Meta")) index = findHeredocEnd(lines, index);
  }
  const sections = new Map<string, DocumentSection>();
  headers.forEach(({ name, index }, position) => {
    const text = lines.slice(index + 1, headers[position + 1]?.index).join("\n");
    if (sections.has(name)) warnings.push({ message: `duplicate [${name}] section is ignored`, line: index + 1 });
    else sections.set(name, { line: index + 1, text });
  });
  return sections;
}

function parseMetaEntries(section: DocumentSection, warnings: DocumentWarning[]): MetaEntry[] {
  const entries = new Map<string, MetaEntry>();
  section.text.split("\n").forEach((text, index) => {
    if (/^\s*(#|$)/.test(text)) return;
    const line = section.line + index + 1;
    const [, key, language, value = ""] = ENTRY.exec(text) ?? [];
    const name = language ? `${key}[${language}]` : key;
    if (!key || !name) warnings.push({ message: 'this line is ignored: it is not of the form "Key: value"', line });
    else if (entries.has(name)) warnings.push({ message: `duplicate key ${name} is ignored`, line });
    else entries.set(name, { key, language, value: value.trim(), line });
  });
  return [...entries.values()];
}

export function parseDocument(text: string, file: string, knownSections: RegExp): Document {
  const lines = text.split("\n");
  const binaryLineIndex = lines.findIndex((line) => line.includes("\0"));
  if (binaryLineIndex >= 0)
    throw createInvalidFileError(
      `expected a text file, but line ${binaryLineIndex + 1} contains a NUL byte`,
      file,
      binaryLineIndex + 1,
    );
  const warnings: DocumentWarning[] = [];
  const sections = parseSections(lines, warnings);
  const meta = sections.get("Meta");
  if (!meta) throw createInvalidFileError("missing [Meta] section", file, 1, "Section names are case-sensitive.");
  for (const [name, { line }] of sections) {
    if (!knownSections.test(name)) warnings.push({ message: `the unknown section [${name}] is ignored`, line });
  }
  return { file, sections, meta: parseMetaEntries(meta, warnings), warnings };
}

/**
 * Returns the untranslated entry for `key` in `meta`, or `undefined`. The comparison is case-insensitive, because keys
 * are exported as uppercase variables.
 */
export function findEntry(meta: readonly MetaEntry[], key: string): MetaEntry | undefined {
  return meta.find((entry) => !entry.language && entry.key.toUpperCase() === key.toUpperCase());
}

export function getRequiredEntry({ file, meta, sections }: Document, key: string, example: string): MetaEntry {
  const entry = findEntry(meta, key);
  if (entry?.value) return entry;
  const line = entry?.line ?? sections.get("Meta")!.line;
  throw createInvalidFileError(`[Meta] has no ${key}`, file, line, `Add a line such as "${key}: ${example}".`);
}
