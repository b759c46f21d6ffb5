import fs from "node:fs";
import type { Context, FitoutError, Requirement } from "fitout/sdk";
import { isInterruptionError } from "../shell/run-script.ts";
import { compareVersions } from "../versions.ts";

const PACKAGE_LINK_PATTERN = /\bhref\s*=\s*["']?([^"'\s<>?#]+\.package)["'\s>?#]/gi;

/**
 * Returns the package file names in the links of the HTML file `indexFile`. Directory components are removed to
 * prevent path traversal.
 */
function parsePackageLinks(indexFile: string): string[] {
  return [...fs.readFileSync(indexFile, "utf8").matchAll(PACKAGE_LINK_PATTERN)].map(([, link = ""]) =>
    link.replace(/.*[/\\]/, ""),
  );
}

/**
 * Lazily downloads and yields each package in the same directory as `url` with a file name that contains an entry of
 * `names`. Tries the packages on the index page first, in descending version order, then conventional file names.
 */
export async function* downloadSiblingPackages(
  url: string,
  { names, exact, atLeast, interface: interfaceVersion }: Requirement & { names: readonly string[] },
  context: Context,
  reasons: string[],
): AsyncGenerator<{ file: string; name: string }> {
  async function tryDownloadFile(name: string, isGuess: boolean): Promise<string | undefined> {
    try {
      return (await context.download({ url: new URL(`./${name}`, url).href, binary: name !== "" })).path;
    } catch (error) {
      if (isInterruptionError(error)) throw error;
      const { code, message } = error as FitoutError;
      if (!isGuess || code !== "EDOWNLOAD") reasons.push(message);
      return undefined;
    }
  }

  const indexFile = await tryDownloadFile("", true);
  const hasMatchingName = (link: string) =>
    names.some((name) => link.toLowerCase().replaceAll("%2b", "+").includes(name.toLowerCase()));
  const listedNames = (indexFile ? parsePackageLinks(indexFile) : [])
    .filter(hasMatchingName)
    .sort((a, b) => compareVersions(b, a));
  const version = exact ?? atLeast ?? interfaceVersion;
  const guessedNames = names.flatMap((name) => (version ? [name, `${name}-${version}`] : [name]));
  for (const name of new Set([...listedNames, ...guessedNames.map((stem) => `${encodeURIComponent(stem)}.package`)])) {
    const file = await tryDownloadFile(name, !listedNames.includes(name));
    if (file) yield { file, name };
  }
}
