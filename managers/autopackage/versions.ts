const WILDCARD = "*";
type Token = bigint | string;

function tokenizeVersion(version: string): Token[] {
  return version
    .toLowerCase()
    .split(/[^a-z0-9]+/)
    .flatMap<Token>((group) =>
      group === "x" ? WILDCARD : (group.match(/\d+|[a-z]+/g) ?? []).map((run) => (/\d/.test(run) ? BigInt(run) : run)),
    );
}

/** Returns the sort rank of `token`: 0 for letters, 1 for `undefined` and 2 for a number, so 1.2b < 1.2 < 1.2.0. */
const getTokenRank = (token: Token | undefined) => (typeof token === "string" ? 0 : token === undefined ? 1 : 2);

/**
 * Returns -1 if version `a` is lower than version `b`, 1 if `a` is higher than `b`, or 0 if the versions are equal.
 * An `x` segment is a wildcard that matches all remaining segments.
 */
export function compareVersions(a: string, b: string): number {
  const [left, right] = [tokenizeVersion(a), tokenizeVersion(b)];
  for (let index = 0; index < Math.max(left.length, right.length); index++) {
    const [leftToken, rightToken] = [left[index], right[index]];
    if (leftToken === WILDCARD || rightToken === WILDCARD) return 0;
    if (getTokenRank(leftToken) !== getTokenRank(rightToken))
      return Math.sign(getTokenRank(leftToken) - getTokenRank(rightToken));
    if (leftToken !== rightToken) return leftToken! < rightToken! ? -1 : 1;
  }
  return 0;
}

/**
 * Parses `version` into `major` and `minor`, or returns `undefined` if `version` is invalid. `minor` defaults to 0,
 * and any text after the minor number is ignored.
 */
export function parseInterfaceVersion(version: string): { major: number; minor: number } | undefined {
  const match = /^(\d+)(?:\.(\d+))?/.exec(version.trim());
  return match ? { major: Number(match[1]), minor: Number(match[2] ?? 0) } : undefined;
}

/** Returns whether `provided` has the same major number as `required`, and an equal or higher minor number. */
export function satisfiesInterface(provided: string, required: string): boolean {
  const [providedVersion, requiredVersion] = [parseInterfaceVersion(provided), parseInterfaceVersion(required)];
  return (
    providedVersion !== undefined &&
    requiredVersion !== undefined &&
    providedVersion.major === requiredVersion.major &&
    providedVersion.minor >= requiredVersion.minor
  );
}

/**
 * The highest minor number that `listCompatibleInterfaces` enumerates. A higher minor number is assumed to be a date
 * or a build number.
 */
const MAX_ENUMERATED_MINOR = 10_000;

/** Returns every interface version that `version` satisfies, in descending order. */
export function listCompatibleInterfaces(version: string): string[] {
  const parsed = parseInterfaceVersion(version);
  if (!parsed) return [];
  const length = parsed.minor > MAX_ENUMERATED_MINOR ? 1 : parsed.minor + 1;
  return Array.from({ length }, (_, index) => `${parsed.major}.${parsed.minor - index}`);
}
