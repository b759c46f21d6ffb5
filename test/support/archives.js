import { crc32, deflateRawSync } from "node:zlib";
import { Header } from "tar/header";

// Builders for arbitrary archives, including malformed ones. An entry is `{ name, content, mode }`, `{ name, link }`,
// `{ name, hardLink }` (tar only), or a `name` that ends in a slash.

export function createTarBytes(...entries) {
  const blocks = entries.flatMap(({ name, content = "", link, hardLink, mode = 0o644, ...fields }) => {
    const body = Buffer.from(content);
    const type = link ? "SymbolicLink" : hardLink ? "Link" : name.endsWith("/") ? "Directory" : "File";
    const linkpath = link ?? hardLink;
    const header = new Header({ path: name, type, linkpath, mode, size: body.length, mtime: new Date(0), ...fields });
    header.encode();
    return [header.block, body, Buffer.alloc(-body.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

/** Encodes `fields`, each `[byteCount, value]`, as little-endian integers. */
function encodeFields(...fields) {
  return Buffer.concat(fields.map(([size, value]) => Buffer.from(new Uint32Array([value]).buffer, 0, size)));
}

/** An entry without `mode` has Windows attributes. `size`, `crc`, `method` and `flags` override the computed values. */
export function createZipBytes(...entries) {
  const parts = [];
  const centralEntries = [];
  let offset = 0;
  for (const { name, link, content = link ?? "", mode = link && 0o120777, ...overrides } of entries) {
    const [path, body] = [Buffer.from(name), Buffer.from(content)];
    const packed = deflateRawSync(body);
    const { size = body.length, crc = crc32(body), method = 8, flags = 0 } = overrides;
    const format = encodeFields([2, 20], [2, flags], [2, method], [2, 0], [2, 33]);
    const commonFields = Buffer.concat([
      format,
      encodeFields([4, crc], [4, packed.length], [4, size], [2, path.length], [2, 0]),
    ]);
    const centralFields = encodeFields([2, 0], [2, 0], [2, 0], [4, (mode ?? 0) << 16], [4, offset]);
    centralEntries.push(encodeFields([4, 0x02014b50], [2, mode ? 0x314 : 20]), commonFields, centralFields, path);
    parts.push(Buffer.concat([encodeFields([4, 0x04034b50]), commonFields, path, packed]));
    offset += parts.at(-1).length;
  }
  const directory = Buffer.concat(centralEntries);
  const counts = encodeFields([4, 0x06054b50], [4, 0], [2, entries.length], [2, entries.length]);
  return Buffer.concat([...parts, directory, counts, encodeFields([4, directory.length], [4, offset], [2, 0])]);
}
