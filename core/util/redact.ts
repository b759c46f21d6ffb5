// Redacts secrets in output, errors, logs, receipts and lockfiles. Redaction is idempotent.
import { listEncodedForms, listEscapedForms } from "./secret-encodings.ts";
import { detectEncoding } from "./text.ts";

export const HIDDEN = "***";
const URL_PATTERN = /\b[a-z][a-z0-9+.-]{0,20}:\/\/[^\s"'<>]+/gi;
const AUTHORIZATION = /\b(authorization: *(?:bearer|basic|token) +)[^\s"'<>]+/gi;
const CREDENTIAL_HEADER = /auth|token|key|secret|password|cookie|credential|signature/i;

/** A secret shorter than this length is masked only as a whole word, to avoid matches inside unrelated words. */
const MIN_SUBSTRING_LENGTH = 4;
const PLAIN_WORD = /^([A-Za-z][a-z]{0,10}|\d{1,7}|.{1,3})$/;
const MIN_SECRET_LINE_LENGTH = 8;
/** A header value shorter than this length, as in `X-Key-Format: json`, is not treated as a credential. */
const MIN_TOKEN_LENGTH = 6;

/** The strings to mask. The set is process-wide, because an error object has no reference to its host. */
const secrets = new Set<string>();
/** The encoded forms of complete secrets. Individual lines are excluded, since a PEM header occurs in many files. */
const completeForms = new Set<string>();
const registeredValues = new Set<string>();

/** Registers `value` for masking, including its quoted, escaped and encoded forms and its individual lines. */
export function registerSecret(value: string): void {
  if (registeredValues.has(value) || !/[^\s*]/.test(value)) return;
  registeredValues.add(value);
  const trimmed = value.trim();
  for (const form of [...listEscapedForms(trimmed), ...listEncodedForms(trimmed), ...listEncodedForms(value)]) {
    completeForms.add(form);
    secrets.add(form);
  }
  const lines = trimmed.split(/[\r\n]+/).map((line) => line.trim());
  const longLines = lines.filter((line) => line.length >= MIN_SECRET_LINE_LENGTH);
  for (const form of longLines.flatMap(listEscapedForms)) secrets.add(form);
}

/** Calls `registerSecret` for the value of each entry in `headers` with a name that matches `CREDENTIAL_HEADER`. */
export function registerSecretHeaders(headers: Readonly<Record<string, unknown>> = {}): void {
  for (const [name, value] of Object.entries(headers)) {
    const token = String(value).replace(/^(bearer|basic|token)(\s+|$)/i, "");
    if (CREDENTIAL_HEADER.test(name) && token.length >= MIN_TOKEN_LENGTH) registerSecret(token);
  }
}

type Range = [start: number, end: number];

/** Returns the sorted ranges of `text` that match any of `forms`. Overlapping matches are merged. */
function findMatchRanges(text: string, forms: Iterable<string>): Range[] {
  const matches: Range[] = [];
  for (const form of forms) {
    for (let start = text.indexOf(form); start >= 0; start = text.indexOf(form, start + 1)) {
      const end = start + form.length;
      const isInsideWord =
        form.length < MIN_SUBSTRING_LENGTH && /[\w*]/.test(text.charAt(start - 1) + text.charAt(end));
      if (!isInsideWord) matches.push([start, end]);
    }
  }
  const merged: Range[] = [];
  for (const match of matches.sort(([a], [b]) => a - b)) {
    const last = merged.at(-1);
    if (last && match[0] < last[1]) last[1] = Math.max(last[1], match[1]);
    else merged.push(match);
  }
  return merged;
}

/**
 * Returns `text` with each registered secret replaced by the result of `mask`. Unlike `redact`, this function does not
 * mask URL credentials or `Authorization` headers.
 */
export function maskSecrets(text: string, mask: (match: string) => string = () => HIDDEN): string {
  let [result, offset] = ["", 0];
  for (const [start, end] of findMatchRanges(text, secrets)) {
    result += text.slice(offset, start) + mask(text.slice(start, end));
    offset = end;
  }
  return result + text.slice(offset);
}

export const hasRegisteredSecrets = () => secrets.size > 0;

/**
 * Returns the number of occurrences of registered secrets in `content`, in any encoded form. A byte array is decoded as
 * UTF-8 or UTF-16. With `ignoreWords: true`, secrets that are a plain word or number are not counted.
 */
export function countSecrets(content: string | Uint8Array, { ignoreWords = false } = {}): number {
  if (!hasRegisteredSecrets()) return 0;
  if (typeof content === "string") {
    const forms = [...completeForms].filter((form) => !ignoreWords || !PLAIN_WORD.test(form));
    return findMatchRanges(content, forms).length;
  }
  // Binary content can be misdetected as UTF-16, so `content` is always searched as UTF-8 too.
  const encodings = [...new Set(["utf-8", detectEncoding(content)])];
  return Math.max(
    ...encodings.map((encoding) => countSecrets(new TextDecoder(encoding).decode(content), { ignoreWords })),
  );
}

export const containsSecret = (content: string | Uint8Array) => countSecrets(content) > 0;

/**
 * Masks the value of the query parameter `part`. Masks all of `part` if it contains no `=`, or if it is a long token
 * in which `=` occurs only as base64 padding.
 */
const maskQueryParameter = (part: string) =>
  /^[^=]+$|^[^=]{16,}=+$/.test(part) ? HIDDEN : part.replace(/=.+/, `=${HIDDEN}`);

const maskUrlCredentials = (url: string) =>
  url
    .replace(/:\/\/[^/?#]*@/, `://${HIDDEN}@`)
    .replace(/(?<=\?)[^#]+/, (query) => query.split("&").map(maskQueryParameter).join("&"));

/** Returns `text` with registered secrets, `Authorization` headers, URL credentials and URL query values masked. */
export function redact(text: string): string {
  const hidden = maskSecrets(text).replace(AUTHORIZATION, `$1${HIDDEN}`);
  return hidden.includes("://") ? hidden.replace(URL_PATTERN, maskUrlCredentials) : hidden;
}

/** The fields that hold enum values for programs to compare. They are never redacted, even if they equal a secret. */
const ENUM_FIELDS = new Set(["type", "status", "level", "scope", "script", "kind", "code"]);

/** Returns a deep copy of `value`, such as an event, a plan or a report, with its strings redacted. */
export function redactStrings<Value>(value: Value): Value {
  if (typeof value === "string") return redact(value) as Value;
  if (Array.isArray(value)) return value.map(redactStrings) as Value;
  if (typeof value !== "object" || value === null) return value;
  const entries = Object.entries(value as Record<string, unknown>);
  return Object.fromEntries(
    entries.map(([key, fieldValue]) => [key, ENUM_FIELDS.has(key) ? fieldValue : redactStrings(fieldValue)]),
  ) as Value;
}

/** The maximum expected length of a URL or token. Buffered output that exceeds this length is flushed. */
const MAX_BUFFERED_LENGTH = 16_384;
const INCOMPLETE_CREDENTIAL = /\b[a-z][a-z0-9+.-]{0,20}:\/\/[^\s"'<>]*$|\bauthorization: *\w* *[^\s"'<>]*$/i;
/**
 * Matches a possible URL or header prefix. The match is not buffered, since it is not secret and may end a prompt.
 */
const POSSIBLE_START = /[a-z0-9+.-]{1,21}(:\/?)?$/i;

/** Redacts streamed output. Buffers any suffix of a chunk that may be the prefix of a credential. */
export class OutputRedactor {
  #buffered = "";
  /** The end of the output already returned, kept as context for matching in the next chunk. */
  #emittedTail = "";

  /** Appends `chunk`, and returns the redacted text that is safe to display. */
  write(chunk: string): string {
    const text = this.#emittedTail + this.#buffered + chunk;
    return this.#flushText(text, Math.max(this.#emittedTail.length, findIncompleteCredential(text)));
  }

  /** Returns the remaining buffered text, redacted. */
  end(): string {
    const text = this.#emittedTail + this.#buffered;
    return this.#flushText(text, text.length);
  }

  #flushText(text: string, end: number): string {
    const [emittedTail, redacted] = [this.#emittedTail, redact(text.slice(0, end))];
    this.#buffered = text.slice(end);
    this.#emittedTail = POSSIBLE_START.exec(redacted.slice(-24))?.[0] ?? "";
    return redacted.startsWith(emittedTail) ? redacted.slice(emittedTail.length) : redacted;
  }
}

function findIncompleteCredential(text: string): number {
  let end = text.length;
  for (const secret of secrets) {
    let index = text.indexOf(secret.charAt(0), text.length - secret.length + 1);
    while (index >= 0 && !secret.startsWith(text.slice(index))) index = text.indexOf(secret.charAt(0), index + 1);
    if (index >= 0) end = Math.min(end, index);
  }
  // A secret's suffix may equal its prefix, so `end` must not split a complete match.
  if (end < text.length) end = findMatchRanges(text, secrets).find(([from, to]) => from < end && end < to)?.[0] ?? end;
  const lineStart = Math.max(text.lastIndexOf("\n", end - 1) + 1, end - MAX_BUFFERED_LENGTH);
  const incomplete = INCOMPLETE_CREDENTIAL.exec(text.slice(lineStart, end));
  return incomplete ? lineStart + incomplete.index : end;
}
