import { FitoutError, type PrepareContext } from "fitout/sdk";
import { type Asset, type Release, createDownloadRequest } from "./release.ts";

const CHECKSUM_LIST = /(^|[-_.])(checksums?|sha256(sums?)?|shasums256|shasums?)([-_.][^/]*)?$/i;
const NOT_SHA256 = /\.(sig|asc|pem|minisig|bundle|json|cert)$|sha(1|512)|md5|blake|[-_.]b[23]\b/i;

async function fetchAssetText(asset: Asset, context: PrepareContext): Promise<string> {
  const { url, headers } = createDownloadRequest(asset, context);
  for (const assetUrl of [url].flat()) {
    const { status, text } = await context.request(assetUrl, { headers, cache: "revalidate" });
    if (status === 200) return text;
  }
  throw new FitoutError("EDOWNLOAD", `could not download the release's checksums, ${asset.url}`);
}

/**
 * Returns the SHA-256 checksum of the asset `name` in `text`, or `undefined`. Accepts `HASH  name`, `HASH *./name`,
 * `SHA256 (name) = HASH` and, if `isSingleAssetFile` is `true`, a hash without a name.
 */
function parseChecksum(text: string, name: string, isSingleAssetFile: boolean): string | undefined {
  const hasName = (line: string) => line.split(/[\s*()/]+/).includes(name) || line.trimEnd().endsWith(` ${name}`);
  const lines = text.split("\n").filter(hasName);
  const isOtherAlgorithm = (line: string) => /^(?!SHA2?-?256\b)[\w/-]+ *\(.*\) *=/i.test(line);
  const relevantText =
    lines.length > 0 || !isSingleAssetFile ? lines.filter((line) => !isOtherAlgorithm(line)).join(" ") : text;
  const hashes = new Set(relevantText.toLowerCase().match(/\b[0-9a-f]{64}\b/g));
  // If `hashes` has several entries, they are from different algorithms, and the SHA-256 hash cannot be identified.
  return hashes.size === 1 ? [...hashes][0] : undefined;
}

/** Returns copies of `assets` in which each missing `sha256` is read from the checksum files of `release`. */
export async function addMissingChecksums(
  assets: Asset[],
  release: Release,
  context: PrepareContext,
): Promise<Asset[]> {
  const files = release.assets.filter(({ name }) => CHECKSUM_LIST.test(name) && !NOT_SHA256.test(name));
  const findAssetForChecksumFile = (file: Asset) =>
    release.assets.find(({ name }) => file.name.replace(/\.sha256\w*(\.txt)?$/i, "") === name && name !== file.name);
  const texts = new Map<Asset, Promise<string>>();
  return Promise.all(
    assets.map(async (asset) => {
      let { sha256 } = asset;
      for (const file of [
        ...files.filter((candidate) => findAssetForChecksumFile(candidate) === asset),
        ...files.filter((candidate) => !findAssetForChecksumFile(candidate)),
      ]) {
        if (sha256) break;
        if (!texts.has(file)) texts.set(file, fetchAssetText(file, context));
        sha256 = parseChecksum(await texts.get(file)!, asset.name, findAssetForChecksumFile(file) === asset);
      }
      return { ...asset, sha256 };
    }),
  );
}
