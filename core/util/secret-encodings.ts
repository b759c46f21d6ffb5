// The quoted, escaped and encoded forms in which a secret can reach output or a file.
import { inspect } from "node:util";
import { quoteWord } from "./shell-exports.ts";

type Encoder = (text: string) => string;

/** A base64 or hexadecimal string shorter than this length would match unrelated text. */
const MIN_ENCODED_LENGTH = 8;
const CONTROL_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t", "\x1b": "\\E" };
const XML_ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&apos;" };

const escapeBytes = (text: string, prefix: string, radix: number, width: number) =>
  [...Buffer.from(text)].map((byte) => prefix + byte.toString(radix).padStart(width, "0")).join("");
const escapeCodeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
const escapeJson: Encoder = (text) => JSON.stringify(text).slice(1, -1);
const stripOuterQuotes: Encoder = (text) => text.replace(/^'|'$/g, "");

function createBackslashEncoder(pattern: RegExp): Encoder {
  return (text) => text.replace(pattern, "\\$&");
}

/** Returns an encoder for bash's `$'...'` quoting. Outside a UTF-8 locale, bash also escapes non-ASCII bytes. */
function createAnsiCEncoder(pattern: RegExp): Encoder {
  return (text) =>
    text.replace(/['\\]/g, "\\$&").replace(pattern, (char) => CONTROL_ESCAPES[char] ?? escapeBytes(char, "\\", 8, 3));
}

function createPercentEncoders(pattern: RegExp): Encoder[] {
  const toLowerCaseEscapes: Encoder = (text) => text.replace(pattern, (char) => escapeBytes(char, "%", 16, 2));
  const toUpperCaseEscapes: Encoder = (text) =>
    text.replace(pattern, (char) => escapeBytes(char, "%", 16, 2).toUpperCase());
  return [toLowerCaseEscapes, toUpperCaseEscapes, (text) => toUpperCaseEscapes(text).replaceAll("%20", "+")];
}

/** Quoting encoders that can be nested, as when `set -x` prints a command whose argument is JSON. */
const QUOTERS: Encoder[] = [
  (text) => text,
  (text) => text.replaceAll("'", `'\\''`),
  (text) => text.replaceAll("'", `'"'"'`),
  (text) => text.replaceAll("'", "''"),
  (text) => stripOuterQuotes(quoteWord(text, "sh")),
  (text) => stripOuterQuotes(quoteWord(text, "fish")),
  // Escaping for shell double quotes, for `printf %q` at the start of a word, and for `printf %q` inside a word.
  createBackslashEncoder(/["$\\`]/g),
  createBackslashEncoder(/[ !"$&'()*,;<>?[\\\]^`{|}]|^[#~]|(?<=[=:])~/g),
  createBackslashEncoder(/[ !"$&'()*,;<>?[\\\]^`{|}]/g),
  createAnsiCEncoder(/\p{Cc}/gu),
  createAnsiCEncoder(/[^ -~]/gu),
  escapeJson,
  // Escaping by Node's `inspect`, which selects a quote character that `text` does not contain.
  (text) => inspect(text, { breakLength: Infinity }).slice(1, -1),
];

const ENCODERS: Encoder[] = [
  (text) => text.replace(/\r?\n/g, "\r\n"),
  // Word splitting of an unquoted shell variable, as in `echo $VALUE` and `printf '%s\n' $VALUE`.
  ...[" ", "\n", "\r\n"].map((separator) => (text: string) => text.replace(/\s+/g, separator)),
  // The JSON string escaping of Python, Go and PHP, in that order.
  (text) => escapeJson(text).replace(/[^ -~]/g, escapeCodeUnit),
  (text) => escapeJson(text).replace(/[<>&]/g, escapeCodeUnit),
  (text) => escapeJson(text).replaceAll("/", "\\/"),
  (text) => text.replace(/[&<>"']/g, (char) => XML_ENTITIES[char]!),
  // Percent-encoding by RFC 3986, encodeURIComponent, URLSearchParams, Python's quote, encodeURI and URL.pathname.
  ...[
    /[^\w.~-]/gu,
    /[^\w.~!*'()-]/gu,
    /[^\w.*-]/gu,
    /[^\w.~/-]/gu,
    /[^!-~]|["%<>[\\\]^`{|}]/gu,
    /[^!-~]|["<>^`{}]/gu,
  ].flatMap(createPercentEncoders),
];

/**
 * Returns the base64 encodings of `value`: with and without a trailing newline, and at each of the three byte
 * alignments that `value` can have inside a longer string such as `user:value`.
 */
function listBase64Forms(value: string): string[] {
  const complete = [value, `${value}\n`].map((text) => Buffer.from(text).toString("base64"));
  const embedded = [0, 1, 2].map((offset) => {
    const bytes = Buffer.from(" ".repeat(offset) + value);
    return bytes.toString("base64").slice(Math.ceil((offset * 4) / 3), Math.floor((bytes.length * 4) / 3));
  });
  const urlSafe = [...complete, ...embedded].map((form) => form.replaceAll("+", "-").replaceAll("/", "_"));
  // `base64` wraps its output at 76 columns, and `openssl base64` wraps its output at 64 columns.
  const wrapped = [/.{76}(?=.)/g, /.{64}(?=.)/g].flatMap((line) =>
    complete.flatMap((form) => [form.replace(line, "$&\n"), form.replace(line, "$&\r\n")]),
  );
  return [...complete, ...embedded, ...urlSafe, ...wrapped];
}

/** Returns `value` and its quoted and escaped forms. */
export function listEscapedForms(value: string): string[] {
  const quoted = [...new Set(QUOTERS.map((quote) => quote(value)))];
  const nested = quoted.flatMap((form) => QUOTERS.map((quote) => quote(form)));
  return [...new Set([...nested, ...ENCODERS.map((encode) => encode(value))])];
}

/** Returns the base64 and hexadecimal forms of `value`. */
export function listEncodedForms(value: string): string[] {
  const forms = [...listBase64Forms(value), Buffer.from(value).toString("hex")];
  return forms.filter((form) => form.length >= MIN_ENCODED_LENGTH);
}
