// `git config` is not used for writing, because it deletes the comment on a modified line and mixes line endings.
import path from "node:path";
import {
  type FileFormat,
  getConfigHome,
  type PartAddress,
  type PartEdit,
  type PartSetting,
  type ReadContext,
  sha256,
  stat,
} from "fitout/sdk";
import { removeRange, findLineEnd, insertLines, detectLineEnding, spliceText, findLineStart } from "../lines.ts";
import type { Edit } from "../hooks.ts";
import type { GitConfigItem } from "./index.ts";
import {
  formatAssignment,
  formatSectionHeader,
  parseConfig,
  type Section,
  parseAssignment,
  type Variable,
} from "./syntax.ts";

/** Returns a hash of `text`, a section name or a value, which may contain an access token (`url.….insteadOf`). */
const hashId = (text: string) => sha256(text).slice(0, 16);

interface Location {
  section: Section;
  sectionEnd: number;
  variable?: Variable;
}

/**
 * Returns `partPath` in lower case. Its case-insensitive elements are a section id, a variable name and, for a
 * multi-valued key, a value id.
 */
const normalizePartPath = (partPath: PartAddress) => partPath.map((field) => field.toLowerCase());

/** Parses `text`, and returns a function that finds the last occurrence of a part path, which git gives precedence. */
function indexConfig(text: string): (partPath: PartAddress) => Location | undefined {
  const locations = new Map<string, Location>();
  const sections = parseConfig(text);
  sections.forEach((section, index) => {
    const [id, sectionEnd] = [hashId(section.name), sections[index + 1]?.start ?? text.length];
    locations.set(id, { section, sectionEnd });
    for (const variable of section.variables) {
      const location = { section, sectionEnd, variable };
      locations.set(`${id},${variable.name}`, location);
      locations.set(`${id},${variable.name},${hashId(parseAssignment(variable.assignment))}`, location);
    }
  });
  return (partPath) => locations.get(normalizePartPath(partPath).join());
}

/** Applies `edits` to the existing entries of `text`, in reverse order so that the remaining offsets remain valid. */
function updateExistingEntries(text: string, edits: readonly PartEdit[]): string {
  const findLocation = indexConfig(text);
  const located = edits.flatMap(({ address: partPath, content }) => {
    const location = findLocation(partPath);
    return location ? { ...location, content, start: (location.variable ?? location.section).start } : [];
  });
  for (const { section, variable, content, start } of located.sort((a, b) => b.start - a.start)) {
    if (content === undefined) text = removeRange(text, start, variable?.end ?? section.bodyStart);
    else if (variable) text = spliceText(text, variable.end - variable.assignment.length, variable.end, content);
  }
  return text;
}

function addMissingEntries(text: string, edits: readonly PartEdit[]): string {
  const findLocation = indexConfig(text);
  const eol = detectLineEnding(text);
  const linesByOffset = new Map<number, string>();
  const addLine = (offset: number, line: string) =>
    linesByOffset.set(offset, (linesByOffset.get(offset) ?? "") + line + eol);
  for (const { address: partPath, content } of edits) {
    if (content === undefined || findLocation(partPath)) continue;
    if (partPath.length === 1) {
      addLine(text.length, content);
      continue;
    }
    const { section, sectionEnd } = findLocation(partPath.slice(0, 1))!;
    const last = section.variables.at(-1);
    const indent = (last && /^[ \t]*$/.exec(text.slice(findLineStart(text, last.start), last.start))?.[0]) ?? "\t";
    addLine(Math.min(findLineEnd(text, last?.end ?? section.bodyStart), sectionEnd), indent + partPath[1] + content);
  }
  return [...linesByOffset]
    .sort(([a], [b]) => b - a)
    .reduce((result, [offset, lines]) => insertLines(result, offset, lines), text);
}

export const format: FileFormat = {
  read(text, partPaths) {
    const findLocation = indexConfig(text);
    return partPaths.map((partPath) => {
      const location = findLocation(partPath);
      return location && (location.variable?.assignment ?? text.slice(location.section.start, location.sectionEnd));
    });
  },
  write: (text, edits) => addMissingEntries(updateExistingEntries(text, edits), edits),
  normalize: parseAssignment,
  normalizeAddress: normalizePartPath,
  parseGroup(content) {
    const bodyStart = content.startsWith("[") ? parseConfig(content)[0]?.bodyStart : undefined;
    if (bodyStart === undefined) return undefined;
    return { isEmpty: content.slice(bodyStart).trim() === "", emptyContent: content.slice(0, bodyStart) };
  },
};

/** Returns the path that `git config --global` would write to. */
function getGlobalConfigPath({ env, home, resolve }: ReadContext): string {
  if (env.GIT_CONFIG_GLOBAL) return resolve(env.GIT_CONFIG_GLOBAL);
  const homeConfig = path.join(home, ".gitconfig");
  const xdgConfig = path.join(getConfigHome({ env, home }), "git/config");
  return !stat(homeConfig) && stat(xdgConfig) ? xdgConfig : homeConfig;
}

function createSettings(key: string, setting: GitConfigItem[string]): PartSetting[] {
  const [, section = "", subsection, name = ""] = /^([^.]+)(?:\.(.*))?\.([^.]+)$/s.exec(key)!;
  const id = hashId(section.toLowerCase() + (subsection === undefined ? "" : `.${subsection}`));
  const header = formatSectionHeader(section, subsection);
  const values = [setting].flat().map((value) => ({
    address: Array.isArray(setting) ? [id, name, hashId(String(value))] : [id, name],
    label: key,
    content: formatAssignment(String(value)),
  }));
  return [{ address: [id], label: header, content: header, isGroup: true }, ...values];
}

export const createEdit = (item: GitConfigItem, context: ReadContext): Edit => ({
  file: getGlobalConfigPath(context),
  select: () => Object.entries(item).flatMap(([key, setting]) => createSettings(key, setting)),
});
