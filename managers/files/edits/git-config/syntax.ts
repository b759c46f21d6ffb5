// Parses and formats git configuration files, as specified in git-config(1).
import { FitoutError } from "fitout/sdk";
import { getLineNumber } from "../lines.ts";

export interface Variable {
  /** The variable name, in lower case. */
  name: string;
  start: number;
  /** The source text from the end of the variable name to the end of the value, such as ` = vim`. */
  assignment: string;
  end: number;
}

export interface Section {
  /** The key prefix, such as `user` or `url.https://example.org/`. The section is lower-cased, not the subsection. */
  name: string;
  start: number;
  /** The offset after the section header. */
  bodyStart: number;
  variables: Variable[];
}

const HEADER = /\[(?<section>[\w.-]+)(?:[ \t]+"(?<subsection>(?:[^"\\\n]|\\.)*)")?\]/.source;
const ESCAPE = /\\(?:\r?\n|[^\n])/.source;
const WORD = `(?:"(?:[^"\\\\\\n]|${ESCAPE})*"|${ESCAPE}|[^"\\\\#; \\t\\r\\n])`;
const VARIABLE = `(?<name>[a-z][a-z\\d-]*)(?<assignment>[ \\t]*=(?:[ \\t\\r]*${WORD})*)?(?=[ \\t\\r]*(?:[#;\\n]|$))`;
const TOKEN = new RegExp(`\\s+|[#;][^\\n]*|${HEADER}|${VARIABLE}`, "giy");

const ESCAPES: Record<string, string> = { n: "\n", t: "\t", b: "\b" };

export function parseConfig(text: string): Section[] {
  const sections: Section[] = [];
  let end = 0;
  for (const { 0: token, index: start, groups = {} } of text.matchAll(TOKEN)) {
    const { section, subsection, name, assignment = "" } = groups;
    end = start + token.length;
    if (name) sections.at(-1)?.variables.push({ name: name.toLowerCase(), start, assignment, end });
    if (!section) continue;
    const suffix = subsection === undefined ? "" : `.${subsection.replace(/\\(.)/g, "$1")}`;
    sections.push({ name: section.toLowerCase() + suffix, start, bodyStart: end, variables: [] });
  }
  if (end === text.length) return sections;
  throw new FitoutError("EEDIT", `line ${getLineNumber(text, end)} is not valid git configuration`);
}

/** Returns the unescaped value of `assignment`, or `"true"` if `assignment` is empty. */
export function parseAssignment(assignment: string): string {
  if (assignment === "") return "true";
  const rawValue = assignment.replace(/^[ \t]*=[ \t]*/, "");
  return rawValue.replace(/"|\\\r?\n|\\(.)/g, (_, escaped = "") => ESCAPES[escaped as string] ?? (escaped as string));
}

export function formatAssignment(value: string): string {
  const escaped = value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n").replaceAll("\t", "\\t");
  return /^\s|\s$|[#;\r]|^$/.test(value) ? ` = "${escaped}"` : ` = ${escaped}`;
}

export function formatSectionHeader(section: string, subsection: string | undefined): string {
  return subsection === undefined ? `[${section}]` : `[${section} "${subsection.replace(/["\\]/g, "\\$&")}"]`;
}
