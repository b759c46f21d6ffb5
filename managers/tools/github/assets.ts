// Selects a release asset by its name. Asset names follow conventions, not a standard.
import type { Machine } from "../registry/platforms.ts";

const createWordPattern = (alternatives: string) => new RegExp(`(?<![a-z0-9])(?:${alternatives})(?![a-z0-9])`, "g");

/** Operating system patterns, in matching order: `linux-android` must match `other` before `linux`. */
const SYSTEMS = {
  other: createWordPattern(
    "android(eabi)?|ios|wasm(32)?|wasi(p\\d)?|solaris|illumos|dragonfly(bsd)?|plan9|aix|haiku|ohos",
  ),
  win32: createWordPattern("windows|win(32|64|\\d*)|msvc|mingw\\w*|cygwin|exe"),
  darwin: createWordPattern("darwin\\d*|mac(osx?)?\\d*|osx\\d*|apple"),
  freebsd: createWordPattern("freebsd\\d*"),
  openbsd: createWordPattern("openbsd\\d*"),
  netbsd: createWordPattern("netbsd\\d*"),
  linux: createWordPattern("(many|musl)?linux\\d*|linuxstatic|lin|alpine|ubuntu\\d*|debian\\d*|musl\\w*?|appimage"),
};

const ARCHITECTURES = {
  any: createWordPattern("universal2?|all|noarch|fat"),
  arm64: createWordPattern("arm[-_]?64|aarch[-_]?64|armv8|m1|silicon"),
  arm: createWordPattern("arm(32|hf|el|v?[567][a-z]*)?"),
  ppc64: createWordPattern("(ppc|powerpc)64(le|el)?"),
  s390x: createWordPattern("s390x?"),
  riscv64: createWordPattern("riscv64[a-z]*"),
  loong64: createWordPattern("loong(arch)?64"),
  other: createWordPattern("mips[a-z0-9]*|ppc|powerpc|sparc[a-z0-9]*"),
  x64: createWordPattern("x86[-_]?64(v\\d)?|amd64(v\\d)?|x64|intel|64[-_]?bits?|(linux|osx|mac|macos)64"),
  ia32: createWordPattern("x86([-_]?32)?|i?[3-6]86|ia32|x32|32[-_]?bits?|linux32"),
};

const LIBCS = {
  musl: createWordPattern("musl[a-z]*|alpine"),
  static: createWordPattern("(linux)?static"),
  glibc: createWordPattern("gnu[a-z]*|glibc\\d*|manylinux\\d*|ubuntu\\d*|debian\\d*"),
};

/** Installable formats in order of preference. An executable without an extension has the rank `PROGRAM_RANK`. */
const FORMATS = [
  /\.(tar\.gz|tgz)$/,
  /\.(tar(\.(xz|zst|bz2))?|txz|tbz2?|tzst)$/,
  /\.zip$/,
  /\.(gz|xz|zst|bz2)$/,
  /\.(jar|phar)$/,
  /\.(vsix|appimage)$/,
];
const PROGRAM_RANK = 3.5;

const NON_PROGRAM_SUFFIX = new RegExp(
  "\\.(sha\\d*(sums?)?|md5(sums?)?|b3|sum|sig|asc|pem|crt|cert|pub|minisig|sigstore|bundle|att|sbom|spdx|jsonl?|txt|md|" +
    "ya?ml|toml|xml|html|pdf|png|svg|deb|rpm|apk|snap|flatpak|pkg|dmg|msix?|7z|rar|whl|gem|nupkg|rb|ps1|bat|pdb|so|" +
    "dylib|dll|a|wasm|zsync|blockmap|bash|zsh|fish|pkg\\.tar\\.\\w+)$|^[^-_.]+\\.[1-8]$|[-_.]?install(er)?\\.sh$",
);
const AUXILIARY_WORD = createWordPattern(
  "(sha\\d*|md5|check)sums?\\d*|shasums\\d*|src|sources?|vendor(ed)?|dsym|dbg|debuginfo|symbols|licen[cs]es?|readme|" +
    "docs?|man(pages?)?|completions?",
);
const IGNORED_WORD = /^(unknown|pc|none|release|bin|binary|portable|v?\d[\da-f]*)$/;

interface AssetTraits {
  name: string;
  system?: string;
  arch?: string;
  libc?: string;
  format: number;
  /** The words of `name` other than the project name, the version and the platform. */
  extraTerms: string[];
}

/** The project's `names` and release `tag`, which are removed from an asset name before platform detection. */
export interface Project {
  names: readonly string[];
  tag: string;
}

const splitWords = (text: string) => text.toLowerCase().match(/[a-z0-9]+/g) ?? [];
const findMatchingKey = (text: string, kinds: Record<string, RegExp>) =>
  Object.keys(kinds).find((kind) => text.search(kinds[kind]!) >= 0);

function stripPlatform(text: string): string {
  const patterns = [ARCHITECTURES, SYSTEMS, LIBCS].flatMap((kinds) => Object.values(kinds));
  return patterns.reduce((rest, pattern) => rest.replace(pattern, " "), text);
}

function parseAssetName(name: string, project: Project): AssetTraits | undefined {
  const lower = name.toLowerCase();
  let text = lower;
  for (const projectTerm of [project.tag.replace(/^v/i, ""), ...project.names]) {
    text = text.replace(createWordPattern(`v?${splitWords(projectTerm).join("[^a-z0-9]?")}`), " ");
  }
  if (NON_PROGRAM_SUFFIX.test(lower) || text.search(AUXILIARY_WORD) >= 0) return undefined;
  const format = FORMATS.findIndex((extension) => extension.test(lower));
  const system = findMatchingKey(text, SYSTEMS);
  const arch = findMatchingKey(text, ARCHITECTURES);
  const terms = splitWords(stripPlatform(format < 0 ? text : text.replace(FORMATS[format]!, "")));
  const projectWords = project.names.flatMap(splitWords);
  return {
    name,
    system,
    // Treat `arm` as `arm64` if `system` is `darwin`, because macOS has no 32-bit ARM target.
    arch: system === "darwin" && arch === "arm" ? "arm64" : arch,
    libc: findMatchingKey(text, LIBCS),
    format: format < 0 ? PROGRAM_RANK : format,
    extraTerms: terms.filter((word) => !IGNORED_WORD.test(word) && !projectWords.includes(word)),
  };
}

function filterByLowestRank(assets: AssetTraits[], rank: (asset: AssetTraits) => number | boolean): AssetTraits[] {
  const lowest = Math.min(...assets.map((asset) => Number(rank(asset))));
  return assets.filter((asset) => Number(rank(asset)) === lowest);
}

/**
 * Returns the entries of `names` that best match `machine`. The result has one entry if the match is unambiguous, has
 * several entries if the assets are different programs, and is empty if no asset is compatible.
 */
export function chooseAssets(names: readonly string[], project: Project, machine: Machine): string[] {
  const assets = names.flatMap((name) => parseAssetName(name, project) ?? []);
  const { platform, arch } = machine;
  const hasArchSpecificAssets = assets.some((asset) => asset.system === platform && asset.arch !== undefined);
  // If other assets specify an architecture, an asset with no architecture is assumed to be x64, which ARM Macs run.
  const arches = [
    arch,
    "any",
    ...(hasArchSpecificAssets && arch !== "x64" && platform !== "darwin" ? [] : [undefined]),
  ];
  if (platform === "darwin") arches.push("x64");
  const libcs = machine.libc === "musl" ? ["musl", "static", undefined] : ["glibc", undefined, "static", "musl"];

  // If the release has per-platform builds, a tar archive with no platform in its name contains the source code.
  const hasBuilds = assets.some((asset) => asset.system === "linux" && asset.arch !== undefined);
  const isSource = (asset: AssetTraits) => hasBuilds && !asset.system && !asset.arch && /\.t(ar|gz)\b/.test(asset.name);

  let best = assets.filter((asset) => (asset.system ?? platform) === platform && !isSource(asset));
  best = best.filter((asset) => arches.includes(asset.arch) && libcs.includes(asset.libc));
  best = filterByLowestRank(best, (asset) => asset.system === undefined);
  best = filterByLowestRank(best, (asset) => asset.extraTerms.length > 0);
  best = filterByLowestRank(best, (asset) => arches.indexOf(asset.arch));
  // An asset with additional terms is a variant: `tool-lite` is a variant of `tool`.
  const isVariant = (asset: AssetTraits, plain: AssetTraits) =>
    plain.extraTerms.length < asset.extraTerms.length &&
    plain.extraTerms.every((word) => asset.extraTerms.includes(word));
  best = best.filter((asset) => !best.some((other) => isVariant(asset, other)));
  best = filterByLowestRank(best, (asset) => libcs.indexOf(asset.libc));
  if (new Set(best.map((asset) => asset.extraTerms.join())).size === 1) {
    best = filterByLowestRank(best, (asset) => asset.format);
    best = filterByLowestRank(best, (asset) => asset.name.length).slice(0, 1);
  }
  return best.map((asset) => asset.name);
}

/** Returns the part of `file` before its version or platform: `shfmt` for `shfmt_v3.8.0_linux_amd64`. */
export function getProgramName(file: string): string {
  const stem = file.replace(/\.(gz|xz|zst|bz2|jar|phar|appimage)$/i, "");
  const lower = stem.toLowerCase();
  const patterns = [SYSTEMS, { ...ARCHITECTURES, any: createWordPattern("universal") }, LIBCS].flatMap(
    Object.values<RegExp>,
  );
  const starts = [/(?<=[-_])v?\d+\.\d/, ...patterns]
    .map((pattern) => lower.search(pattern))
    .filter((index) => index >= 0);
  return stem.slice(0, Math.min(stem.length, ...starts)).replace(/[-_.]+$/, "");
}
