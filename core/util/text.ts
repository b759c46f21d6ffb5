// Decodes the bytes of text files to strings, and encodes strings to bytes.
import { encodeText, decodeBytes } from "./surrogate-escape.ts";
import { FitoutError } from "./errors.ts";

const BOM = "\ufeff";

export interface DecodedText {
  /** The decoded text, without its byte-order mark and with its original line endings. */
  text: string;
  /** Encodes `text` in the original encoding. An unchanged `text` yields the original bytes. */
  encode(text: string): Buffer;
}

/**
 * Returns the encoding of a file, given its `first` and `second` bytes. UTF-16 is detected by a byte-order mark, or by
 * the zero byte of a leading ASCII character. The default is UTF-8.
 */
export function detectEncoding([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/**
 * Decodes `bytes` as `encoding`, removes the byte-order mark and normalizes line endings. Throws on invalid bytes.
 */
export function decodeWithEncoding(bytes: Uint8Array, encoding: string): string {
  const decoder = new TextDecoder(encoding, { fatal: true });
  // Without `stream: true`, Node 20 decodes windows-1252 as Latin-1.
  return (decoder.decode(bytes, { stream: true }) + decoder.decode()).replace(/\r\n?/g, "\n");
}

/** Decodes `bytes` as UTF-8 or UTF-16, with or without a byte-order mark, and normalizes line endings to LF. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = detectEncoding(bytes);
  try {
    return decodeWithEncoding(bytes, encoding);
  } catch (cause) {
    const line = new TextDecoder(encoding).decode(bytes).split("\ufffd")[0]!.split("\n").length;
    throw new FitoutError("EINVALID", `the file is not valid ${encoding.toUpperCase()} text`, {
      place: { file, line },
      hint: "Save the file as UTF-8.",
      cause,
    });
  }
}

/** Decodes `bytes` losslessly. The returned `text` includes any byte-order mark. */
function decodeWithBom(bytes: Buffer): DecodedText {
  const encoding = detectEncoding(bytes);
  if (encoding !== "utf-8" && bytes.length % 2 === 0) {
    const swapBytes = (units: Buffer) => (encoding === "utf-16be" ? Buffer.from(units).swap16() : units);
    return { text: swapBytes(bytes).toString("utf16le"), encode: (text) => swapBytes(Buffer.from(text, "utf16le")) };
  }
  const text = decodeBytes(bytes);
  // A file with both multi-byte characters and invalid bytes is corrupt UTF-8, not Latin-1.
  const isLatin1 = /[\udc80-\udcff]/u.test(text) && !/[^\0-\x7f\udc80-\udcff]/u.test(text);
  if (!isLatin1) return { text, encode: encodeText };
  // Characters outside Latin-1 are written as UTF-8.
  const toLatin1 = (text: string) => text.replace(/[^\0-\xff]+/g, (run) => Buffer.from(run).toString("latin1"));
  return { text: bytes.toString("latin1"), encode: (text) => Buffer.from(toLatin1(text), "latin1") };
}

/** Decodes any `bytes` losslessly, so that edited text can be written back in the original encoding. */
export function decodeReversibly(bytes: Buffer): DecodedText {
  const { text, encode } = decodeWithBom(bytes);
  const bom = text.startsWith(BOM) ? BOM : "";
  return { text: text.slice(bom.length), encode: (edited) => encode(bom + edited) };
}

/** Decodes `bytes`, which may mix encodings: each line that is not valid UTF-8 is decoded as Latin-1. */
export function decodeLeniently(bytes: Buffer): string {
  const lines = decodeReversibly(bytes).text.split("\n");
  const text = lines
    .map((line) => (/[\udc80-\udcff]/u.test(line) ? encodeText(line).toString("latin1") : line))
    .join("\n");
  return text.replaceAll(lines.length > 1 ? "\r\n" : "\r", "\n");
}
