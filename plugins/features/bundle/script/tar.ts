import { Header, Pax } from "tar";
import { FitoutError } from "../../../../core/util/errors.ts";
import type { PackedEntry } from "./entries.ts";

const BLOCK_SIZE = 512;
/** The fixed mtime that makes archives reproducible. GNU tar warns about 1970-01-01, so a later date is used. */
const MTIME = new Date("2000-01-01T00:00:00Z");
const TAR_TYPES = { file: "File", folder: "Directory", link: "SymbolicLink" } as const;

function* encodeHeaders(entry: PackedEntry): Generator<Uint8Array> {
  const fields = {
    path: entry.type === "folder" ? `${entry.name}/` : entry.name,
    linkpath: entry.type === "link" ? entry.to : undefined,
    size: entry.type === "file" ? entry.size : 0,
    mode: entry.type === "file" ? entry.mode : 0o755,
    mtime: MTIME,
    uid: 0,
    gid: 0,
  };
  const block = Buffer.alloc(BLOCK_SIZE);
  const needsPaxHeader = new Header({ ...fields, type: TAR_TYPES[entry.type] }).encode(block);
  if (needsPaxHeader) yield new Pax(fields).encode();
  yield block;
}

/** Yields a tar archive of `entries`, sorted by name. If several entries have the same name, the last entry is used. */
export async function* generateTar(entries: readonly PackedEntry[]): AsyncGenerator<Uint8Array> {
  const byName = new Map(entries.map((entry) => [entry.name, entry]));
  byName.delete(".");
  for (const entry of [...byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1))) {
    yield* encodeHeaders(entry);
    if (entry.type !== "file") continue;
    let size = 0;
    for await (const chunk of entry.read()) {
      size += chunk.length;
      yield chunk;
    }
    if (size !== entry.size) {
      throw new FitoutError(
        "ECHANGED",
        `${entry.name} changed while being archived: expected ${entry.size} bytes, read ${size}`,
        { hint: "Run the command again." },
      );
    }
    if (size % BLOCK_SIZE > 0) yield Buffer.alloc(BLOCK_SIZE - (size % BLOCK_SIZE));
  }
  yield Buffer.alloc(2 * BLOCK_SIZE);
}
