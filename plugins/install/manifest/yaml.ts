import { binaryTag, constructFromEvents, CORE_SCHEMA, EVENT_ID, getScalarValue, mergeTag, SCALAR_STYLE } from "js-yaml";
import { timestampTag, YAML11_SCHEMA, YAMLException, type Event, type Schema } from "js-yaml";
import { FitoutError } from "../../../core/util/errors.ts";
import { createLiteralPreservingSchema } from "../../../core/util/yaml-literals.ts";
import type { Limits } from "../../../sdk/contract/c9.ts";
import { assertWithinLimits } from "./canonical.ts";
import {
  createDuplicateKeyError,
  createLineFinder,
  MAX_ERROR_COUNT,
  createLimitError,
  createNestingLimitError,
} from "./parsing.ts";
import type { ParsedManifest } from "./parsing.ts";
import { readEvents } from "./yaml-events.ts";

const SCHEMA = CORE_SCHEMA.withTags(mergeTag, binaryTag, { ...timestampTag, implicit: false });

/** The divisor that derives the maximum value count from `limits.manifestBytes`, to bound the parser's memory use. */
const BYTES_PER_VALUE = 32;

const QUOTE_BRACES_HINT = "Put quotes around a value that holds {{.";

export function parseYaml(original: string, file: string, limits: Limits): ParsedManifest {
  const maxValues = Math.max(2 ** 19, Math.floor(limits.manifestBytes / BYTES_PER_VALUE));
  assertValueCountWithinLimit(original, file, maxValues);
  try {
    // The parser counts a scalar as a nesting level. `assertWithinLimits` applies the exact limit below.
    const { events, text } = readEvents(original, limits.nesting + 2);
    const isYaml11 = events[0]?.type === EVENT_ID.DOCUMENT && events[0].directives.some(isVersion11);
    const schema = createLiteralPreservingSchema(isYaml11 ? YAML11_SCHEMA : SCHEMA);
    const { errors, getLineNumber } = indexEvents(events, schema, text, file, limits);
    // `json: true` accepts duplicate keys, so that they are reported together with all other errors.
    const [value] = constructFromEvents(events, { source: text, schema, json: true, maxTotalMergeKeys: maxValues });
    // Aliases can make the value much larger than the text.
    assertWithinLimits(value, limits, file);
    return { value: value ?? null, errors, getLineNumber };
  } catch (error) {
    if (error instanceof RangeError) throw createNestingLimitError(limits, file);
    if (!(error instanceof YAMLException)) throw error;
    if (error.reason.includes("maxDepth")) throw createNestingLimitError(limits, file);
    const location = { file, line: (error.mark?.line ?? 0) + 1 };
    const hint = /[:,[-] *[^\s"']*\{\{/.test(original.split("\n", location.line).at(-1)?.slice(0, 1000) ?? "")
      ? QUOTE_BRACES_HINT
      : undefined;
    throw new FitoutError("EINVALID", `the file is not valid YAML: ${error.reason}`, { place: location, hint });
  }
}

function assertValueCountWithinLimit(text: string, file: string, maxValues: number): void {
  const separators = /[,[{]|[-:?]\s/g;
  let count = 0;
  while (separators.test(text)) count++;
  if (count <= maxValues) return;
  throw new FitoutError("EINVALID", `the installer has more than ${maxValues} values`, {
    place: { file },
    hint: `If that is intended, raise FITOUT_MAX_MANIFEST_BYTES to ${count * BYTES_PER_VALUE}, or write it as JSON.`,
  });
}

const isVersion11 = (directive: { kind: string; version?: string }) => directive.version === "1.1";

/** The text offset of a value, or of the key for a mapping entry. */
interface Position {
  offset: number;
  children?: Map<PropertyKey, Position>;
}

/** Traverses `events` once, to record positions and to validate keys and aliases. */
function indexEvents(events: Event[], schema: Schema, text: string, file: string, limits: Limits) {
  const getLineAtOffset = createLineFinder(text);
  const errors: FitoutError[] = [];
  const createParseError = (message: string, offset: number, hint?: string) =>
    new FitoutError("EINVALID", message, { place: { file, line: getLineAtOffset(offset) }, hint });
  /** The anchors by name. `nested` is the highest expansion count of any alias inside the anchor's value. */
  const anchors = new Map<string, { uses: number; nested: number }>();
  const path: PropertyKey[] = [];
  let nextIndex = 1;

  /** Reads one value, records its children in `position`, and returns the highest expansion count of its aliases. */
  function readValue(position: Position): number {
    const event = events[nextIndex++];
    if (!event || !("anchorStart" in event)) return 1;
    const name = text.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) return countAliasExpansions(name, event.anchorStart);
    const anchor = { uses: 0, nested: 1 };
    if (name) anchors.set(name, anchor);
    if (event.type === EVENT_ID.SCALAR) return 1;
    const children = (position.children = new Map<PropertyKey, Position>());
    while (events[nextIndex]?.type !== EVENT_ID.POP) {
      const child = { offset: getEventOffset(events[nextIndex]) ?? position.offset };
      const key = event.type === EVENT_ID.MAPPING ? readKey(child.offset) : children.size;
      const firstPosition = children.get(key);
      path.push(key);
      if (!firstPosition) children.set(key, child);
      else if (key !== "<<" && errors.length <= MAX_ERROR_COUNT)
        errors.push(
          createDuplicateKeyError(path, file, getLineAtOffset(child.offset), getLineAtOffset(firstPosition.offset)),
        );
      anchor.nested = Math.max(anchor.nested, readValue(child));
      path.pop();
    }
    nextIndex++;
    return anchor.nested;
  }

  function readKey(offset: number): string {
    const event = events[nextIndex];
    if (event?.type !== EVENT_ID.SCALAR) {
      throw createParseError(
        "a YAML mapping key must be a scalar, not a collection or an alias",
        offset,
        QUOTE_BRACES_HINT,
      );
    }
    readValue({ offset });
    const key = getScalarValue(text, event);
    // A plain key such as `1.10`, `~` or `True` is marked as quoted, so that the key is parsed as a string.
    if (event.style === SCALAR_STYLE.PLAIN && schema.resolveImplicitScalarTag(key).value !== key && key !== "<<")
      Object.assign(event, { style: SCALAR_STYLE.SINGLE_QUOTED, tagStart: -1, tagEnd: -1 });
    return key;
  }

  function countAliasExpansions(name: string, offset: number): number {
    const anchor = anchors.get(name);
    if (!anchor) throw createParseError(`there is no anchor named "${name}"`, offset);
    const expansions = ++anchor.uses * anchor.nested;
    if (expansions <= limits.yamlAliases) return expansions;
    throw createLimitError(
      `YAML aliases are expanded more than ${limits.yamlAliases} times`,
      "FITOUT_MAX_YAML_ALIASES",
      file,
    );
  }

  const root: Position = { offset: 0 };
  readValue(root);
  // The value is followed by its document's end event. Any further event starts a second document.
  if (nextIndex + 1 < events.length) {
    throw createParseError(
      "the file has more than one YAML document",
      getEventOffset(events[nextIndex + 2]) ?? text.length - 1,
    );
  }
  const getLineNumber = (keys: readonly PropertyKey[]) => {
    let position = root;
    for (const key of keys) {
      const child = position.children?.get(key);
      if (!child) break;
      position = child;
    }
    return getLineAtOffset(position.offset);
  };
  return { errors, getLineNumber };
}

/** Returns the offset of `event` in the text, or `undefined` for an empty value. */
function getEventOffset(event: Event | undefined): number | undefined {
  if (!event || !("anchorStart" in event)) return undefined;
  const offset = "start" in event ? event.start : "valueStart" in event ? event.valueStart : event.anchorStart;
  return offset < 0 ? undefined : offset;
}
