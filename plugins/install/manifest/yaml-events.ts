// Accepts two common inputs that strict YAML forbids: control characters, such as a script's color codes, and a
// closing bracket at the indentation of its key.
import { EVENT_ID, parseEvents, YAMLException, type Event } from "js-yaml";

const CONTROL_CHARACTER = /(?![\t\n\r\x85])[\p{Cc}\ufffe\uffff]/gu;
const CLOSING_BRACKET = /^ *[\]}]/gm;

/** Parses `original`, and returns `events` and the `text` that the event offsets refer to. Preserves line numbers. */
export function readEvents(original: string, maxDepth: number): { events: Event[]; text: string } {
  // Events contain only offsets, so scalar values are read from `text`, which retains the control characters.
  const parseText = (text: string) => ({
    text,
    events: parseEvents(text.replace(CONTROL_CHARACTER, "_"), { maxDepth }),
  });
  try {
    return parseText(original);
  } catch (error) {
    if (!(error instanceof YAMLException) || error.reason !== "deficient indentation") throw error;
  }

  // Indent every closing bracket to locate the scalars, then remove the added space inside scalars.
  const { text, events } = parseText(original.replace(CLOSING_BRACKET, " $&"));
  const inScalar = new Uint8Array(text.length);
  for (const event of events) {
    if (event.type === EVENT_ID.SCALAR && event.valueStart >= 0) inScalar.fill(1, event.valueStart, event.valueEnd);
  }
  return parseText(text.replace(CLOSING_BRACKET, (line, offset: number) => (inScalar[offset] ? line.slice(1) : line)));
}
