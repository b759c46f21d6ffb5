import type { PluginApi } from "../../core/host/types.ts";
import type { Download, DownloadOptions, DownloadRequest } from "./downloads.ts";
import type { Inventory } from "./state.ts";

export interface UnpackRequest {
  /** The archive's absolute path, or a download request. If `from` is a promise, the unpacker starts up in parallel. */
  from: string | Promise<string> | DownloadRequest;
  /** The expected checksum, if `from` is a path. */
  sha256?: string;
  /** The destination directory, which must be an empty directory created by `files.stage`. */
  into: string;
  /** `tar` accepts an uncompressed, gzip, xz, lzma, bzip2 or zstd tar archive. `auto` also accepts a zip archive. */
  format: "tar" | "zip" | "auto";
  /** The archive subdirectory to unpack. The value `*` selects the archive's only top-level directory. */
  dir?: string;
  /** If `false`, sets each file's modification time to the current time instead of the time in the archive. */
  times?: boolean;
}

export interface UnpackOptions extends DownloadOptions {
  /** The priority among queued archives: the lowest rank is unpacked first. Default: 0. */
  rank?: number;
}

export interface Unpacked {
  /** The unpacked entries. Pass `inventory` to `files.place` to avoid reading the files again. */
  inventory: Inventory;
  /** The archive's checksum, if it was downloaded or verified. */
  sha256?: string;
}

/** Maps each path in an archive to its type. A directory precedes its contents, and a link is listed as a file. */
export type Listing = Map<string, "folder" | "file">;

export interface Archives extends PluginApi {
  /** Unpacks `request.from`. Rejects with EARCHIVE, ELIMIT or a download error, after writes to `into` have stopped. */
  unpack(request: UnpackRequest, options?: UnpackOptions): Promise<Unpacked>;
  /** Lists the archive at the absolute path `file`. Rejects if an entry's path traverses a link in the archive. */
  list(file: string, format: UnpackRequest["format"], options?: { signal?: AbortSignal }): Promise<Listing>;
  /** Writes the content of a gzip, xz, lzma, bzip2 or zstd file to the new file `into`. Both paths are absolute. */
  decompress(file: string, into: string, options?: { signal?: AbortSignal }): Promise<Download>;
  /** Preloads the modules that implement this service, so that the first call has no import delay. */
  warmUp(): Promise<void>;
}

declare module "../../core/host/types.ts" {
  interface Services {
    archives: Archives;
  }
}
