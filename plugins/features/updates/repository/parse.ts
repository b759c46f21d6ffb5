import { FitoutError } from "../../../../core/util/errors.ts";
import { redact } from "../../../../core/util/redact.ts";
import { resolveLink, formatUrl } from "../urls.ts";
import { parseDate } from "./dates.ts";
import { createPackageReader, type WarnAboutElement } from "./packages.ts";
import type { Condition, RepositoryEntry, ProgramInfo, ProgramRelease, LuauRepository } from "./types.ts";
import { getAttribute, findChild, findChildren, decodeXml, parseXml, getText, type Element } from "./xml.ts";

const FORMATS = ["1.0", "1.1", "1.2", "1.3"];
const MAX_WARNINGS = 100;

const readKeywords = (element: Element) =>
  findChildren(element, "keyword").flatMap((keyword) => getText(keyword) ?? []);

/** Returns `element.text` with the common leading whitespace removed from each line. */
function readDedentedText(element: Element | undefined): string {
  const lines = (element?.text ?? "").split("\n").map((line) => line.trimEnd());
  const indents = lines.slice(1).flatMap((line) => (line ? line.length - line.trimStart().length : []));
  const margin = indents.reduce((minimum, indent) => Math.min(minimum, indent), Infinity);
  return lines
    .map((line, index) => (index === 0 ? line : line.slice(margin)))
    .join("\n")
    .trim();
}

function readProgramInfo(root: Element): ProgramInfo {
  const info = findChild(root, "program-info");
  const id = getAttribute(info, "id") ?? getAttribute(root, "program-id");
  if (!info) return { id };
  const [shortName, fullName, description, url] = ["shortname", "fullname", "desc", "url"].map((name) =>
    getText(findChild(info, name)),
  );
  return { id, shortName, fullName, description, url, keywords: readKeywords(info) };
}

/**
 * Parses the `<valid>` element `element` into a `Condition`. For an unsupported condition, calls `addWarning` and
 * returns `type: "unknown"`, which never matches.
 */
function readCondition(element: Element, addWarning: WarnAboutElement): Condition {
  const type = getAttribute(element, "type") ?? "";
  const bounds = ["from", "to", "for"].map((name) => getAttribute(element, name));
  const [from, to, equals] = type === "date" ? bounds.map((date) => date && parseDate(date)) : bounds;
  const isValid = ["date", "version"].includes(type)
    ? [from, to, equals].every((bound, index) => bound || !bounds[index])
    : ["interface", "keyword"].includes(type) && equals && !from && !to;
  if (isValid) return { type, from, to, for: equals };
  addWarning(element, `the <valid> element of type "${type}" is invalid or unsupported, so its entry never applies`);
  return { type: "unknown" };
}

function readEntry(element: Element, addWarning: WarnAboutElement): RepositoryEntry {
  const dateText = getText(findChild(element, "date")) ?? getAttribute(findChild(element, "set"), "date");
  const date =
    dateText && (parseDate(dateText) ?? addWarning(element, `the date "${dateText}" is not a YYYY-MM-DD date`));
  const summary = (getText(findChild(element, "short")) ?? "").replace(/\s+/g, " ");
  const text = readDedentedText(findChild(element, "long"));
  return {
    id: getText(findChild(element, "id")) ?? `${summary} ${text}`,
    date,
    keywords: readKeywords(element),
    summary,
    text,
    conditions: findChildren(element, "valid").map((valid) => readCondition(valid, addWarning)),
    line: element.line,
  };
}

/** Parses `text` as XML, and throws unless the root element is `luau-repository`. */
export function parseDocument(text: string, file: string, maxNesting: number): ReturnType<typeof parseXml> {
  const hint = "Check the URL: it must point directly to the repository's XML file.";
  if (/^\s*<(!doctype html|html)/i.test(text)) {
    throw new FitoutError("EINVALID", "the file is an HTML document, not a Luau repository", { place: { file }, hint });
  }
  const document = parseXml(text, file, maxNesting);
  const { name, line } = document.root;
  if (name === "luau-repository") return document;
  throw new FitoutError(
    "EINVALID",
    `not a Luau repository: the root element is <${name}>, expected <luau-repository>`,
    {
      place: { file, line },
      hint,
    },
  );
}

/** Parses the repository file `bytes`, fetched from `repositoryUrl`. Invalid entries are skipped with a warning. */
export function parseRepository(bytes: Buffer, repositoryUrl: string, maxNesting: number): LuauRepository {
  const file = formatUrl(repositoryUrl);
  const { root, warnings } = parseDocument(decodeXml(bytes, file), file, maxNesting);
  const repository: LuauRepository = {
    program: readProgramInfo(root),
    releases: [],
    messages: [],
    moves: [],
    warnings,
  };
  const addWarning: WarnAboutElement = ({ line }, text) => {
    if (warnings.length < MAX_WARNINGS) warnings.push({ line, text: redact(text) });
  };
  const readPackages = createPackageReader(root, repositoryUrl, addWarning);

  function addRelease(element: Element) {
    // Format 1.0 stores a release's version, date and interface in the `set` element.
    const set = findChild(element, "set");
    const version = getAttribute(element, "version") ?? getAttribute(set, "version");
    if (!version) return addWarning(element, "skipped a release without a version");
    const release: ProgramRelease = {
      ...readEntry(element, addWarning),
      id: getText(findChild(element, "id")) ?? version,
      version,
      displayVersion: getText(findChild(element, "display-version")),
      interface: getAttribute(findChild(element, "interface"), "version") ?? getAttribute(set, "interface"),
      packages: readPackages(element),
    };
    repository.releases.push(release);
  }

  function addMessageOrMove(element: Element, link?: string) {
    const entry = readEntry(element, addWarning);
    const url = link && resolveLink(link, repositoryUrl);
    if (url) repository.moves.push({ ...entry, url });
    else if (link) addWarning(element, `skipped a move to "${link}", which is not an http, https or ftp URL`);
    else repository.messages.push(entry);
  }

  const format = getAttribute(root, "interface");
  if (format && !FORMATS.includes(format))
    addWarning(root, `the format version ${format} is unknown, and is read as 1.3`);
  for (const element of root.children.filter(({ name }) => name === "software" || name === "update")) {
    const type = element.name === "software" ? "software" : getAttribute(element, "type");
    if (type === "software") addRelease(element);
    else if (type === "message") addMessageOrMove(element);
    else if (type === "luau-config") addMessageOrMove(element, getAttribute(findChild(element, "set"), "url"));
    else addWarning(element, `skipped an update of the unknown type "${type ?? ""}"`);
  }
  warnings.splice(MAX_WARNINGS);
  return repository;
}
