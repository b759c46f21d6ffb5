import fs from "node:fs";
import path from "node:path";
import { FitoutError } from "../../../core/util/errors.ts";
import { replaceFile } from "../../../core/storage/replace-file.ts";
import type { BuiltPackage } from "../../../sdk/contract/autopackage.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import { resolveLink, startsWithHost } from "./urls.ts";
import { isDifferentRootName } from "./selection.ts";
import { splitKeywords } from "./commands/definitions.ts";
import { computeSizeAndDigests } from "./mirrors.ts";
import { addRelease, renderRepository } from "./repository/add-release.ts";
import { parseDocument } from "./repository/parse.ts";
import { getAttribute, findChild, decodeXml } from "./repository/xml.ts";

interface PublishFlags {
  repository?: string;
  url?: string[];
  notes?: string;
  keywords?: string;
}

/** The base URL used to validate relative links, because the public URL of the repository is unknown. */
const PLACEHOLDER_BASE_URL = "https://example.org/";

function readExistingRepository(c9: Workspace, file: string) {
  if (!fs.existsSync(file)) return undefined;
  const bytes = fs.readFileSync(file);
  const text = decodeXml(bytes, file);
  return { text, crlf: bytes.includes("\r\n"), root: parseDocument(text, file, c9.limits.nesting).root };
}

/** Validates the publish flags and the `repository` file, so that invalid input is rejected before the build starts. */
export function validatePublishFlags(c9: Workspace, { repository, url = [], notes, keywords }: PublishFlags): void {
  if (!repository && (url.length > 0 || notes || keywords)) {
    throw new FitoutError("EUSAGE", "--url, --notes and --keywords require --repository");
  }
  if (repository?.includes("://")) {
    throw new FitoutError(
      "EUSAGE",
      `--repository must be a local file path, not a URL (scheme "${repository.split("://")[0]}")`,
      {
        hint: "Upload the file after the build.",
      },
    );
  }
  const invalidUrl = url.find((link) => startsWithHost(link) || !resolveLink(link, PLACEHOLDER_BASE_URL));
  if (invalidUrl) throw new FitoutError("EUSAGE", `--url "${invalidUrl}" is not an http, https or ftp URL`);
  if (repository) readExistingRepository(c9, c9.resolve(repository));
}

/**
 * Returns the URL of `packageFile` relative to `repositoryFile`, or `undefined` if `packageFile` is outside the
 * directory that contains `repositoryFile`.
 */
function getRelativeLink(packageFile: string, repositoryFile: string): string | undefined {
  const parts = path.relative(path.dirname(repositoryFile), packageFile).split(path.sep);
  return parts[0] === ".." ? undefined : parts.map(encodeURIComponent).join("/");
}

/** Replaces the content of `file` with `text` atomically, because a web server may read `file` concurrently. */
function writeFileAtomically(file: string, text: string): void {
  const stats = fs.statSync(file, { throwIfNoEntry: false });
  replaceFile(stats ? fs.realpathSync(file) : file, (tempFile) => {
    fs.writeFileSync(tempFile, text, { flush: true });
    if (stats) fs.chmodSync(tempFile, stats.mode);
  });
}

export async function publishRelease(c9: Workspace, built: BuiltPackage, flags: PublishFlags): Promise<string[]> {
  if (!flags.repository) return [];
  const file = c9.resolve(flags.repository);
  const name = encodeURIComponent(path.basename(built.file));
  const explicitUrls = (flags.url ?? []).map((url) => (url.endsWith("/") ? url + name : url));
  const link = getRelativeLink(built.file, file);
  const urls = explicitUrls.length > 0 ? explicitUrls : [link ?? name];
  const keywords = splitKeywords(flags.keywords);
  const release = { ...built, ...(await computeSizeAndDigests(built.file)), urls, notes: flags.notes, keywords };

  const existing = readExistingRepository(c9, file);
  const info = existing && findChild(existing.root, "program-info");
  const id = getAttribute(info, "id");
  if (isDifferentRootName(id, built.rootName)) {
    throw new FitoutError("EWRONGREPOSITORY", `the repository's program id is ${id}, expected ${built.rootName}`, {
      place: { file, line: info?.line },
      hint: "The package was built, but not added. Use a separate repository file for each program.",
    });
  }
  const text = existing ? addRelease(existing.text, existing.root, release) : renderRepository(release);
  writeFileAtomically(file, existing?.crlf ? text.replaceAll("\n", "\r\n") : text);
  const summary = `Added ${built.shortName} ${built.version} to ${flags.repository}, to be found at ${urls.join(" and ")}`;
  if (explicitUrls.length > 0 || link) return [summary];
  return [
    summary,
    "The package is not at that URL yet: copy it to the repository file's directory, or rebuild with --url.",
  ];
}
