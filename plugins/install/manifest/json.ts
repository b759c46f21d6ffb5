// Parses JSON manifests with visitor callbacks, because a syntax tree would use far more memory than the parsed value.
import { createScanner, printParseErrorCode, visit, type JSONVisitor } from "jsonc-parser";
import { FitoutError } from "../../../core/util/errors.ts";
import { preserveLiteral } from "../../../core/util/literals.ts";
import type { Limits } from "../../../sdk/contract/c9.ts";
import {
  createDuplicateKeyError,
  createLineFinder,
  MAX_ERROR_COUNT,
  createNestingLimitError,
  type ParsedManifest,
} from "./parsing.ts";

/** A list or an object whose closing bracket has not been parsed yet. */
type OpenContainer = { items: unknown[] } | { entries: [string, unknown][]; keyOffsets: Map<string, number> };

export function parseJson(text: string, file: string, limits: Limits): ParsedManifest {
  const getLineNumber = createLineFinder(text);
  const errors: FitoutError[] = [];
  const document: unknown[] = [];
  const openContainers: OpenContainer[] = [{ items: document }];
  /** The current key or index in each open container, except the document. */
  const keys: PropertyKey[] = [];

  function openContainer(container: OpenContainer): void {
    if (openContainers.length > limits.nesting) throw createNestingLimitError(limits, file);
    openContainers.push(container);
    keys.push(0);
  }

  function addValue(value: unknown): void {
    const container = openContainers.at(-1)!;
    if ("entries" in container) return void container.entries.push([keys.at(-1) as string, value]);
    container.items.push(value);
    if (keys.length > 0) keys[keys.length - 1] = container.items.length;
  }

  function closeContainer(): void {
    const container = openContainers.pop()!;
    keys.pop();
    // `slice` releases the excess capacity that the array allocated during `push` calls.
    addValue("items" in container ? container.items.slice() : Object.fromEntries(container.entries));
  }

  const visitor: JSONVisitor = {
    onArrayBegin: () => openContainer({ items: [] }),
    onObjectBegin: () => openContainer({ entries: [], keyOffsets: new Map() }),
    onArrayEnd: closeContainer,
    onObjectEnd: closeContainer,
    onObjectProperty(key, offset) {
      keys[keys.length - 1] = key;
      const { keyOffsets } = openContainers.at(-1) as Extract<OpenContainer, { keyOffsets: unknown }>;
      const firstOffset = keyOffsets.get(key);
      if (firstOffset === undefined) keyOffsets.set(key, offset);
      else if (errors.length <= MAX_ERROR_COUNT)
        errors.push(createDuplicateKeyError(keys, file, getLineNumber(offset), getLineNumber(firstOffset)));
    },
    onLiteralValue(value: unknown, offset, length) {
      addValue(typeof value === "number" ? preserveLiteral(text.slice(offset, offset + length), value) : value);
    },
    onError(error, offset) {
      const codeName = printParseErrorCode(error).replace(/\B[A-Z]/g, " $&");
      const problem = text.trim() ? codeName.toLowerCase() : "it is empty";
      throw new FitoutError("EINVALID", `the file is not valid JSON: ${problem}`, {
        place: { file, line: getLineNumber(offset) },
      });
    },
  };
  visit(text, visitor, { allowTrailingComma: true });

  const findOffset = createOffsetFinder(text);
  return { value: document[0], errors, getLineNumber: (path) => getLineNumber(findOffset(path)) };
}

/** The minimum length of a container whose offsets are cached. Rescanning a shorter container is cheaper. */
const MIN_CACHED_CONTAINER_LENGTH = 4096;

/**
 * Returns a function that finds the offset of the key path `keys` in `text`, which must be valid JSON. If the path does
 * not exist, the function returns the offset of the nearest existing ancestor.
 */
function createOffsetFinder(text: string): (keys: readonly PropertyKey[]) => number {
  const scanner = createScanner(text, true);
  const offsetCache = new Map<number, Record<PropertyKey, number>>();

  /** Advances to the next token, and returns its first character. */
  function scanToken(): string | undefined {
    scanner.scan();
    return text[scanner.getTokenOffset()];
  }

  /** Returns the offsets of the keys or items of the value at the scanner's position. */
  function scanChildren(): Record<PropertyKey, number> {
    const start = scanner.getTokenOffset();
    const children = Object.create(null) as Record<PropertyKey, number>;
    if (text[start] !== "[" && text[start] !== "{") return children;
    for (let depth = 1, index = 0, isFirstToken = true; depth > 0;) {
      const token = scanToken();
      if (token === "]" || token === "}") depth--;
      else if (isFirstToken)
        children[text[start] === "[" ? index++ : scanner.getTokenValue()] ??= scanner.getTokenOffset();
      if (token === "[" || token === "{") depth++;
      isFirstToken = depth === 1 && token === ",";
    }
    if (scanner.getPosition() - start > MIN_CACHED_CONTAINER_LENGTH) offsetCache.set(start, children);
    return children;
  }

  return (keys) => {
    scanner.setPosition(0);
    scanToken();
    let offset = scanner.getTokenOffset();
    for (const key of keys) {
      const start = scanner.getTokenOffset();
      const child = (offsetCache.get(start) ?? scanChildren())[key];
      if (child === undefined) break;
      scanner.setPosition((offset = child));
      // In an object, three tokens are scanned to reach the value: the key, the colon and the value.
      for (let tokens = text[start] === "{" ? 3 : 1; tokens > 0; tokens--) scanToken();
    }
    return offset;
  };
}
