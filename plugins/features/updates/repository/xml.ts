import { SaxesParser } from "saxes";
import { FitoutError } from "../../../../core/util/errors.ts";
import { decodeWithEncoding, decodeText } from "../../../../core/util/text.ts";
import type { RepositoryWarning } from "./types.ts";

export interface Element {
  name: string;
  attributes: Record<string, string | undefined>;
  children: Element[];
  /** The direct text content of the element, excluding the text of `children`. */
  text: string;
  line: number;
  /** The `start` and `end` offsets delimit the element in the document text, including the opening and closing tags. */
  start: number;
  end: number;
}

/**
 * Matches the encoding in an XML declaration. The pattern does not match after a byte order mark or in UTF-16 text,
 * because the detected encoding then takes precedence over the declaration.
 */
const DECLARED_ENCODING = /^<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']/;

/** Decodes `bytes` with the encoding in the XML declaration, and normalizes line endings to `\n`. */
export function decodeXml(bytes: Buffer, file: string): string {
  const encoding = DECLARED_ENCODING.exec(bytes.toString("latin1", 0, 200))?.[1];
  if (encoding === undefined || /^utf-?(8|16)/i.test(encoding)) return decodeText(bytes, file);
  try {
    return decodeWithEncoding(bytes, encoding);
  } catch (cause) {
    throw new FitoutError("EINVALID", `cannot decode the file with the declared encoding "${encoding}"`, {
      place: { file, line: 1 },
      hint: "Save the file as UTF-8, and set the encoding in its XML declaration to UTF-8.",
      cause,
    });
  }
}

const MALFORMED = "the repository file is not well-formed XML";

/**
 * Returns the line number of the first "&" in `text` that does not start an entity reference, or `undefined`.
 * `SaxesParser` reads ahead to the next ";", so the parser's own error would report a later line.
 */
function findUnescapedAmpersandLine(text: string): number | undefined {
  const tokens =
    /<!--.*?(?:-->|$)|<!\[CDATA\[.*?(?:\]\]>|$)|<\?.*?(?:\?>|$)|<!DOCTYPE[^[>]*|&(?![#\p{L}\p{N}_.:-]+;)/gsu;
  for (const { 0: token, index } of text.matchAll(tokens)) {
    if (token === "&") return text.slice(0, index).split("\n").length;
  }
  return undefined;
}

/**
 * Parses `text` and returns the `root` element and `warnings`. The DOCTYPE is not processed, so references to custom
 * entities are not expanded.
 */
export function parseXml(
  text: string,
  file: string,
  maxNesting: number,
): { root: Element; warnings: RepositoryWarning[] } {
  const parser = new SaxesParser();
  const document = { children: [] as Element[], text: "" };
  const openElements: Element[] = [];
  const warnings: RepositoryWarning[] = [];
  const getCurrentElement = () => openElements.at(-1) ?? document;

  function throwParseError(message: string, hint?: string, line = parser.line): never {
    throw new FitoutError("EINVALID", message, { place: { file, line }, hint });
  }

  parser.on("doctype", () => {
    const unexpanded = new Set<string>();
    parser.ENTITIES = new Proxy(parser.ENTITIES, {
      get(builtIn, name: string) {
        if (Object.hasOwn(Object.getPrototypeOf(builtIn) as object, name)) return builtIn[name];
        if (!/^[\p{L}_][\p{L}\p{N}_.:-]*$/u.test(name)) return undefined;
        if (!unexpanded.has(name)) warnings.push({ line: parser.line, text: `the entity &${name}; is not expanded` });
        unexpanded.add(name);
        return `&${name};`;
      },
    });
  });
  parser.on("opentag", ({ name, attributes }) => {
    if (openElements.length >= maxNesting) {
      throwParseError(
        `element <${name}> exceeds the maximum nesting depth of ${maxNesting}`,
        "If this is intentional, increase FITOUT_MAX_NESTING.",
      );
    }
    const start = text.lastIndexOf("<", parser.position - 1);
    const element = { name, attributes, children: [], text: "", line: parser.line, start, end: start };
    getCurrentElement().children.push(element);
    openElements.push(element);
  });
  parser.on("closetag", () => {
    openElements.pop()!.end = parser.position;
  });
  for (const kind of ["text", "cdata"] as const) parser.on(kind, (chunk) => void (getCurrentElement().text += chunk));
  parser.on("error", ({ message }) => {
    const ampersandLine = findUnescapedAmpersandLine(text.slice(0, parser.position));
    if (ampersandLine)
      throwParseError(`${MALFORMED}: unescaped "&"`, 'Escape it as "&amp;", including in URLs.', ampersandLine);
    throwParseError(`${MALFORMED}: ${message.replace(/^\d+:\d+: |\.$/g, "")}`);
  });

  parser.write(text).close();
  return { root: document.children[0]!, warnings };
}

export const findChildren = (element: Element, name: string) => element.children.filter((child) => child.name === name);

export const findChild = (element: Element, name: string) => element.children.find((child) => child.name === name);

/** Returns the trimmed `element.text`, or `undefined` if the text is empty. */
export const getText = (element: Element | undefined) => element?.text.trim() || undefined;

/** Returns the trimmed attribute `name` of `element`, or `undefined` if the attribute is missing or empty. */
export const getAttribute = (element: Element | undefined, name: string) =>
  element?.attributes[name]?.trim() || undefined;
