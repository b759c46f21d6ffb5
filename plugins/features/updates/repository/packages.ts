import { FitoutError } from "../../../../core/util/errors.ts";
import { resolveLink, formatUrl } from "../urls.ts";
import type { PackageMirror, Package, PackageType } from "./types.ts";
import { getAttribute, findChildren, getText, type Element } from "./xml.ts";

const TYPES = new Map<string, PackageType>([
  ["autopackage", "autopackage"],
  ["autopkg", "autopackage"],
  ["deb", "deb"],
  ["rpm", "rpm"],
  ["exec", "exec"],
  ["src", "src"],
]);
const ATTRIBUTE_PATTERNS = { size: /^\d{1,15}$/, md5: /^[0-9a-f]{32}$/i, sha256: /^[0-9a-f]{64}$/i };
const DEFAULT_WEIGHT = 100;
/** The maximum total length of the expanded mirror URLs. This limit prevents a small file from exhausting memory. */
const MAX_URL_CHARACTERS = 32 * 2 ** 20;

export type WarnAboutElement = (element: Element, text: string) => undefined;

export const parsePackageType = (name: string | undefined) => TYPES.get(name?.toLowerCase() ?? "");

/** Returns the value of the attribute `name` from the innermost element in `elementPath` that has the attribute. */
export const getInheritedAttribute = (elementPath: Element[], name: string) =>
  elementPath.map((element) => getAttribute(element, name)).findLast(Boolean);

/**
 * Yields an element path for each `package` element under `parent`. A path contains the enclosing `package-group`
 * elements, outermost first, followed by the `package` element.
 */
export function* walkPackageElements(parent: Element, groups: Element[] = []): Generator<Element[]> {
  for (const child of parent.children) {
    if (child.name === "package") yield [...groups, child];
    else if (child.name === "package-group") yield* walkPackageElements(child, [...groups, child]);
  }
}

const getListAttribute = (element: Element, name: string) =>
  (getAttribute(element, name) ?? "").split(";").flatMap((item) => item.trim() || []);

function getMirrorWeight(mirror: Element): number {
  const weight = Number.parseInt(getAttribute(mirror, "weight") ?? `${DEFAULT_WEIGHT}`, 10);
  return Math.min(Math.max(weight || 1, 1), 2 ** 31);
}

/** Returns a map from each `mirror-def` ID and `mirror-list` ID in `root` to the corresponding base URLs. */
function readMirrorLists(root: Element): Map<string | undefined, string[]> {
  const bases = new Map<string | undefined, string[]>();
  for (const list of findChildren(root, "mirror-list")) {
    const definitions = findChildren(list, "mirror-def").filter(getText);
    const urls = definitions.map((definition) => getText(definition)!);
    bases.set(getAttribute(list, "id"), urls);
    definitions.forEach((definition, index) => bases.set(getAttribute(definition, "id"), [urls[index]!]));
  }
  return bases;
}

/** Returns a function that parses the packages of a release in `root`, resolving package groups and mirror lists. */
export function createPackageReader(
  root: Element,
  repositoryUrl: string,
  addWarning: WarnAboutElement,
): (release: Element) => Package[] {
  const mirrorLists = readMirrorLists(root);
  let remainingCharacters = MAX_URL_CHARACTERS;

  function enforceCharacterLimit(characters: number, { line }: Element) {
    if ((remainingCharacters -= characters) >= 0) return;
    throw new FitoutError(
      "EINVALID",
      `the repository's mirrors and packages expand to too many URLs (over ${MAX_URL_CHARACTERS} characters)`,
      {
        place: { file: formatUrl(repositoryUrl), line },
        hint: "Remove old releases, or shorten the mirror lists.",
      },
    );
  }

  function* listBaseUrls(elementPath: Element[]): Generator<string> {
    for (const element of elementPath) {
      yield* getListAttribute(element, "mirror-url");
      for (const id of getListAttribute(element, "mirror-id")) {
        if (!mirrorLists.has(id)) addWarning(element, `no mirror or mirror list has the id "${id}"`);
        yield* mirrorLists.get(id) ?? [];
      }
    }
  }

  function* listMirrorLinks(elementPath: Element[]): Generator<PackageMirror> {
    const element = elementPath.at(-1)!;
    const text = getText(element);
    const filename = getInheritedAttribute(elementPath, "filename") ?? "";
    const pathSegments = [text, filename].filter(Boolean) as string[];
    let hasBase = false;
    for (const base of pathSegments.length > 0 ? listBaseUrls(elementPath) : []) {
      hasBase = true;
      const url = pathSegments.reduce((start, part) => `${start.replace(/\/$/, "")}/${part.replace(/^\//, "")}`, base);
      yield { url, weight: DEFAULT_WEIGHT };
    }
    if (text && !hasBase) yield { url: text + filename, weight: DEFAULT_WEIGHT };
    for (const mirror of findChildren(element, "mirror").filter(getText)) {
      yield { url: getText(mirror)! + filename, weight: getMirrorWeight(mirror) };
    }
  }

  function resolveMirrors(elementPath: Element[]): PackageMirror[] {
    const element = elementPath.at(-1)!;
    const mirrors = new Map<string, PackageMirror>();
    for (const link of listMirrorLinks(elementPath)) {
      enforceCharacterLimit(repositoryUrl.length + link.url.length, element);
      const url = resolveLink(link.url, repositoryUrl);
      if (url) mirrors.set(url, { ...link, url });
      else addWarning(element, `"${link.url}" is not an http, https or ftp URL`);
    }
    return [...mirrors.values()];
  }

  function readPackage(elementPath: Element[]): Package | undefined {
    const element = elementPath.at(-1)!;
    const getPackageAttribute = (name: string) => getInheritedAttribute(elementPath, name);
    // Include the attributes of enclosing groups in the count, because each package rereads those attributes.
    enforceCharacterLimit(elementPath.flatMap((level) => Object.entries(level.attributes)).join().length, element);

    const type = parsePackageType(getPackageAttribute("type"));
    if (!type)
      return addWarning(element, `skipped a package of the unknown type "${getPackageAttribute("type") ?? ""}"`);
    for (const [name, pattern] of Object.entries(ATTRIBUTE_PATTERNS)) {
      const attributeValue = getPackageAttribute(name);
      if (attributeValue && !pattern.test(attributeValue))
        return addWarning(element, `skipped a package with the malformed ${name} "${attributeValue}"`);
    }
    const mirrors = resolveMirrors(elementPath);
    if (mirrors.length === 0) return addWarning(element, "skipped a package without a URL");
    return {
      type,
      revision: getPackageAttribute("version") ?? "1",
      size: Number(getPackageAttribute("size")) || undefined,
      md5: getPackageAttribute("md5")?.toLowerCase(),
      sha256: getPackageAttribute("sha256")?.toLowerCase(),
      mirrors,
      line: element.line,
    };
  }

  return (release) => [...walkPackageElements(release)].flatMap((elementPath) => readPackage(elementPath) ?? []);
}
