// File names and file contents are byte sequences that need not be valid UTF-8. Decoding escapes each invalid byte as
// the lone surrogate U+DC00 + byte. JSON preserves lone surrogates, and valid Unicode text never contains them.
import { isUtf8 } from "node:buffer";

const ESCAPED_BYTE = /([\udc80-\udcff])/u;

export function decodeBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  for (let offset = 0; offset < bytes.length;) {
    const length = [1, 2, 3, 4].find((count) => isUtf8(bytes.subarray(offset, offset + count)));
    text += length
      ? bytes.toString("utf8", offset, offset + length)
      : String.fromCharCode(0xdc00 + bytes.readUInt8(offset));
    offset += length ?? 1;
  }
  return text;
}

export function encodeText(text: string): Buffer {
  const chunks = text.split(ESCAPED_BYTE);
  return Buffer.concat(
    chunks.map((chunk, index) => (index % 2 ? Buffer.of(chunk.charCodeAt(0) - 0xdc00) : Buffer.from(chunk))),
  );
}

/** Returns a path argument for `fs`: a `Buffer` if `file` contains escaped bytes, and otherwise `file` unchanged. */
export const toFsPath = (file: string): string | Buffer => (ESCAPED_BYTE.test(file) ? encodeText(file) : file);
