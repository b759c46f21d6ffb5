import { createHash } from "node:crypto";
import { constants, createReadStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { getUrlFileName, formatUrl } from "./urls.ts";
import type { Imports } from "./index.ts";
import { withFetchedFile, type FetchOptions } from "./fetch.ts";
import type { PackageMirror, Package, PackageType } from "./types.ts";

/** The file extension of each package type. Managers use the extension to distinguish a path from a package name. */
const EXTENSIONS: Partial<Record<PackageType, string>> = { autopackage: ".package", deb: ".deb", rpm: ".rpm" };

/** Returns `mirrors` in weighted random order. Each mirror is selected with a probability proportional to `weight`. */
export function shuffleMirrors(mirrors: readonly PackageMirror[], random = Math.random): PackageMirror[] {
  return mirrors
    .map((mirror) => ({ mirror, sortKey: -Math.log(1 - random()) / mirror.weight }))
    .sort((a, b) => a.sortKey - b.sortKey)
    .map(({ mirror }) => mirror);
}

export async function computeSizeAndDigests(file: string): Promise<{ size: number; md5: string; sha256: string }> {
  const [md5, sha256] = [createHash("md5"), createHash("sha256")];
  let size = 0;
  for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
    size += chunk.length;
    md5.update(chunk);
    sha256.update(chunk);
  }
  return { size, md5: md5.digest("hex"), sha256: sha256.digest("hex") };
}

/** Throws unless `file`, downloaded from `url`, has the size and digests in `expected`. */
export async function verifyPackageFile(file: string, url: string, expected: Package): Promise<void> {
  const actual = await computeSizeAndDigests(file);
  const details = (["size", "md5", "sha256"] as const)
    .filter((name) => expected[name] !== undefined && expected[name] !== actual[name])
    .map((name) => `${name}: expected ${expected[name]}, got ${actual[name]}`);
  if (details.length === 0) return;
  throw new FitoutError("ECHECKSUM", `${formatUrl(url)} does not match the size or digest in the repository`, {
    details,
  });
}

/** Downloads the first entry of `packages` that passes verification into `directory`, and returns the file path. */
export async function fetchPackage(imports: Imports, packages: Package[], directory: string, options: FetchOptions) {
  const attempts = packages.flatMap((item) => shuffleMirrors(item.mirrors).map(({ url }) => ({ item, url })));
  const errors: FitoutError[] = [];
  for (const [index, { item, url }] of attempts.entries()) {
    const isLast = index === attempts.length - 1;
    const extension = EXTENSIONS[item.type] ?? "";
    const target = path.join(directory, path.basename(getUrlFileName(url), extension) + extension);
    const attemptOptions = {
      ...options,
      binary: true,
      sha256: item.sha256,
      maxBytes: item.size,
      ...(isLast ? {} : { retries: 0 }),
    };
    try {
      await withFetchedFile(imports, url, attemptOptions, (file) =>
        fs.copyFile(file, target, constants.COPYFILE_FICLONE),
      );
      await fs.chmod(target, 0o644);
      await verifyPackageFile(target, url, item);
      if (!item.md5 && !item.sha256) options.onMessage?.(`${formatUrl(url)} has no digest to check it against`);
      return target;
    } catch (thrown) {
      await fs.rm(target, { force: true });
      throwIfCancelled(options.signal);
      // Drop the download's `hint`, which is intended for installer authors rather than end users.
      const error = Object.assign(toFitoutError(thrown), { hint: undefined });
      errors.push(error);
      if (!isLast) options.onMessage?.(`${error.message}; trying another mirror`);
    }
  }
  throw new FitoutError(
    "EDOWNLOAD",
    `the package download or verification failed on every mirror (${attempts.length} tried)`,
    {
      errors,
      hint: "Nothing was changed. Retry later, or report this to the program's maintainers.",
    },
  );
}
