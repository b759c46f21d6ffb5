// The fields that specify the origin of a file or an archive.
import path from "node:path";
import { fileURLToPath } from "node:url";
import {
  createNameSchema,
  type DownloadRequest,
  FitoutError,
  type PrepareContext,
  type ReadContext,
  toArray,
} from "fitout/sdk";
import type { z as Zod } from "zod";

const ARCH_NAMES: Record<string, string> = {
  x86_64: "x64",
  amd64: "x64",
  aarch64: "arm64",
  i386: "ia32",
  i686: "ia32",
};

const URL_PATTERN = /^(https?|file):\/\//i;

export interface Origin {
  /** A URL, or mirror URLs to try in order. */
  url?: string | string[];
  /** A local path. */
  source?: string;
  /** A SHA-256 checksum, or an object that maps platform keys such as `linux-x64` to checksums. */
  sha256?: string | Record<string, string>;
  /** The URL of a SHA256SUMS file that lists the download. */
  checksums?: string;
  headers?: Record<string, string>;
}

export function createOriginFields(z: typeof Zod) {
  const urlSchema = createNameSchema(z).refine(
    (url) => URL_PATTERN.test(url) && URL.canParse(url.replace(/\{\{.*?\}\}/g, "x")),
    {
      error: 'expected an http:, https: or file: URL; use "source" for a path',
    },
  );
  const digest = z
    .string()
    .regex(/^(sha256:)?[0-9a-f]{64}$/i, { error: "expected a SHA-256 checksum of 64 hexadecimal digits" });
  const platformKey = z.string().regex(/^\w+-\w+$/, { error: 'expected a key such as "linux-x64"' });
  const headerName = z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, { error: "expected the name of a header" });
  const headerValue = z.string().regex(/^[\t -~\x80-\xff]*$/, { error: "a header must be one line of Latin-1 text" });
  return {
    url: z.union([urlSchema, z.array(urlSchema).min(1)], { error: "expected a URL or a list of mirrors" }).optional(),
    source: createNameSchema(z)
      .refine((file) => !URL_PATTERN.test(file), { error: 'expected a path; use "url" for a URL' })
      .optional(),
    sha256: z
      .union([digest, z.record(platformKey, digest)], {
        error: 'expected a checksum, or one for each key such as "linux-x64"',
      })
      .optional(),
    checksums: urlSchema.optional(),
    headers: z.record(headerName, z.union([headerValue, z.number().transform(String)])).optional(),
  };
}

/** The `refine` arguments that require `url` with `checksums` or `headers`, which would otherwise be ignored. */
export const URL_REQUIRED_REFINEMENT = [
  ({ url, checksums, headers }: Origin) => url !== undefined || (checksums ?? headers) === undefined,
  '"checksums" and "headers" require "url"',
] as const;

/** Lower-cases `digest` and strips the `sha256:` prefix that release pages show. */
const normalizeDigest = (digest: string) => digest.toLowerCase().replace("sha256:", "");

export function selectChecksum({ sha256 }: Origin, { platform, arch }: ReadContext): string | undefined {
  if (typeof sha256 !== "object") return sha256 && normalizeDigest(sha256);
  const normalizeKey = (key: string) => key.toLowerCase().replace(/(?<=-)\w+$/, (name) => ARCH_NAMES[name] ?? name);
  const platformKey = `${platform}-${arch}`;
  const entry = Object.entries(sha256).find(([key]) => normalizeKey(key) === normalizeKey(platformKey));
  if (entry) return normalizeDigest(entry[1]);
  throw new FitoutError("ECHECKSUM", `"sha256" has no checksum for ${platformKey}`, {
    details: [`it has ${Object.keys(sha256).join(", ") || "none"}`],
    hint: 'Add a checksum, or restrict the task to the listed platforms with "when".',
  });
}

export function listDownloads(origin: Origin, context: ReadContext, binary = true): DownloadRequest[] {
  const { url, checksums, headers } = origin;
  return url === undefined ? [] : [{ url, sha256: selectChecksum(origin, context), checksums, headers, binary }];
}

export const listInputs = ({ url, source }: Origin) => (url === undefined ? toArray(source) : []);

/** Returns the download request or absolute source path of `origin`, and registers local files as dependencies. */
export function resolveOrigin(
  origin: Origin,
  context: PrepareContext,
  binary = true,
  isCopied = false,
): DownloadRequest | string {
  const from = listDownloads(origin, context, binary)[0] ?? context.resolve(origin.source!);
  if (typeof from === "string") context.dependOn(from, isCopied ? { isCopied } : undefined);
  else for (const url of toArray(from.url)) if (/^file:/i.test(url)) context.dependOn(fileURLToPath(url));
  return from;
}

/** Returns the base name of `url` or `source`. The rest of a URL is omitted because it can contain credentials. */
export function getOriginName({ url, source = "" }: Origin): string {
  const [firstUrl] = toArray(url);
  return path.basename(firstUrl?.replace(/[?#].*/s, "").replace(/\/\/[^/]*@/, "//") ?? source);
}
