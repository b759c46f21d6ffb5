// This module edits a repository file as text, so that XML comments and formatting are preserved.
import type { BuiltPackage } from "../../../../sdk/contract/autopackage.ts";
import { parseFileArchitecture } from "../machine.ts";
import { getInheritedAttribute, walkPackageElements, parsePackageType } from "./packages.ts";
import { getAttribute, findChild, findChildren, getText, type Element } from "./xml.ts";

export interface Publication extends BuiltPackage {
  md5: string;
  urls: string[];
  notes?: string;
  keywords?: string[];
}

/** An edit that replaces the range from `start` to `end` (exclusive) with `text`. */
type XmlEdit = { start: number; end: number; text: string };

const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };
const INVALID_XML_CHARACTERS = /[^\t\n\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

const escapeXml = (text: string) =>
  text.replace(INVALID_XML_CHARACTERS, "").replace(/[&<>"]/g, (character) => ESCAPES[character]!);

/** Returns the XML lines of the element `name`. `content` is a text string or an array of child element lines. */
function renderElement(name: string, attributes: Record<string, string>, content?: string | string[]): string[] {
  const openingTag = [name, ...Object.entries(attributes).map(([key, value]) => `${key}="${escapeXml(value)}"`)].join(
    " ",
  );
  if (content === undefined) return [`<${openingTag}/>`];
  if (typeof content === "string") return [`<${openingTag}>${escapeXml(content)}</${name}>`];
  return [`<${openingTag}>`, ...content.map((line) => line && `  ${line}`), `</${name}>`];
}

const renderOptionalElement = (name: string, text: string | undefined) => (text ? renderElement(name, {}, text) : []);

const renderKeywords = (keywords: string[]) => keywords.flatMap((keyword) => renderElement("keyword", {}, keyword));

const renderNotes = (notes = "") => renderElement("long", {}, notes.split(/\r?\n/).map(escapeXml));

function renderPackage({ size, md5, sha256, packageVersion, urls }: Publication): string[] {
  const attributes = { type: "autopackage", version: packageVersion, size: `${size}`, md5, sha256 };
  const mirrors = urls.flatMap((url) => renderElement("mirror", { weight: "100" }, url));
  return renderElement("package", attributes, urls.length === 1 ? urls[0] : mirrors);
}

function renderRelease(release: Publication): string[] {
  return renderElement("software", { version: release.version }, [
    ...renderElement("date", {}, release.builtAt.slice(0, 10)),
    ...renderElement("interface", { version: release.interfaceVersion }),
    ...renderKeywords(release.keywords ?? ["STABLE"]),
    ...renderElement("short", {}, `${release.displayName} ${release.version}`),
    ...(release.notes ? renderNotes(release.notes) : renderElement("long", {})),
    ...renderPackage(release),
  ]);
}

export function renderRepository(release: Publication): string {
  const info = renderElement("program-info", { id: release.rootName }, [
    ...renderOptionalElement("shortname", release.shortName),
    ...renderOptionalElement("fullname", release.displayName),
    ...renderOptionalElement("desc", release.summary),
    ...renderOptionalElement("url", release.repository),
  ]);
  const root = renderElement("luau-repository", { interface: "1.3" }, [...info, ...renderRelease(release)]);
  return ['<?xml version="1.0" encoding="UTF-8"?>', ...root, ""].join("\n");
}

/** Returns the whitespace that immediately precedes `offset` in `text`. */
const getPrecedingWhitespace = (text: string, offset: number) =>
  text.slice(text.slice(0, offset).trimEnd().length, offset);

const getIndentation = (text: string, element: Element) =>
  getPrecedingWhitespace(text, element.start).split("\n").at(-1)!;

const createRemovalEdit = (text: string, { start, end }: Element): XmlEdit => ({
  start: start - getPrecedingWhitespace(text, start).length,
  end,
  text: "",
});

/**
 * Returns an edit that inserts `lines` into `parent` after the child element `after`. If `after` is `undefined`, the
 * edit appends `lines` to the content of `parent`.
 */
function createInsertionEdit(text: string, parent: Element, after: Element | undefined, lines: string[]): XmlEdit {
  const firstChild = parent.children[0];
  const indentation = firstChild ? getIndentation(text, firstChild) : `${getIndentation(text, parent)}  `;
  const added = lines.map((line) => `\n${line && indentation + line}`).join("");
  if (text[parent.end - 2] === "/")
    return { start: parent.end - 2, end: parent.end, text: `>${added}\n</${parent.name}>` };
  const closingTagOffset = text.lastIndexOf("<", parent.end - 1);
  const start = after?.end ?? closingTagOffset - getPrecedingWhitespace(text, closingTagOffset).length;
  return { start, end: start, text: added };
}

/** Returns the edits that add `release` to `entry`, replacing a package with the same revision and architecture. */
function createReleaseEdits(text: string, entry: Element, release: Publication): XmlEdit[] {
  const architecture = parseFileArchitecture(release.urls[0]!);
  const superseded = [...walkPackageElements(entry)].filter((elementPath) => {
    const element = elementPath.at(-1)!;
    const name =
      getInheritedAttribute(elementPath, "filename") ?? getText(element) ?? getText(findChild(element, "mirror")) ?? "";
    return (
      parsePackageType(getInheritedAttribute(elementPath, "type")) === "autopackage" &&
      (getInheritedAttribute(elementPath, "version") ?? "1") === release.packageVersion &&
      parseFileArchitecture(name) === architecture
    );
  });
  const createReplacementEdits = (name: string, lines: string[]) => {
    const existingElements = findChildren(entry, name);
    return [
      ...existingElements.map((element) => createRemovalEdit(text, element)),
      createInsertionEdit(text, entry, existingElements.at(-1), lines),
    ];
  };
  const lastPackage = entry.children.findLast(({ name }) => name.startsWith("package"));
  return [
    ...(release.keywords ? createReplacementEdits("keyword", renderKeywords(release.keywords)) : []),
    ...(release.notes ? createReplacementEdits("long", renderNotes(release.notes)) : []),
    ...createReplacementEdits("interface", renderElement("interface", { version: release.interfaceVersion })),
    ...superseded.map((elementPath) => createRemovalEdit(text, elementPath.at(-1)!)),
    createInsertionEdit(text, entry, lastPackage, renderPackage(release)),
  ];
}

/**
 * Returns the XML document `text` with `release` added. `root` is the root element parsed from `text`. The caller must
 * write the result as UTF-8.
 */
export function addRelease(text: string, root: Element, release: Publication): string {
  const entry = findChildren(root, "software").find((element) => getAttribute(element, "version") === release.version);
  // Insert the new release before the existing releases, because dependency resolution selects the first of several
  // releases that have the same interface version.
  const lastHeaderElement = root.children.findLast(({ name }) => name === "program-info" || name === "mirror-list");
  const edits = entry?.children.length
    ? createReleaseEdits(text, entry, release)
    : [
        ...(entry ? [createRemovalEdit(text, entry)] : []),
        createInsertionEdit(text, root, lastHeaderElement, renderRelease(release)),
      ];
  return edits
    .sort((a, b) => a.start - b.start || a.end - b.end)
    .reduceRight((result, edit) => result.slice(0, edit.start) + edit.text + result.slice(edit.end), text)
    .replace(/^(<\?xml[^>]*?\sencoding\s*=\s*["'])(?!utf-8)[^"']*/i, "$1UTF-8");
}
