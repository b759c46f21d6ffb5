import semver from "semver";

/** Returns the version in a `tag` such as `v1.2.0-rc.1` or `jq-1.7`. */
export const parseTagVersion = (tag: string) => semver.coerce(tag, { includePrerelease: true, loose: true });

export function isWithinRange(tag: string, range: string, includePrerelease = false): boolean {
  const version = parseTagVersion(tag);
  return version !== null && semver.satisfies(version, range, { includePrerelease });
}

/** Returns whether `tag` is older than `other`, or `false` unless both tags are dotted versions with one prefix. */
export function isOlderVersion(tag: string, other: string): boolean {
  const [prefix, otherPrefix] = [tag, other].map((text) => /^(\D*)\d+\.\d/.exec(text)?.[1]);
  const [version, otherVersion] = [parseTagVersion(tag), parseTagVersion(other)];
  return (
    prefix !== undefined && prefix === otherPrefix && !!version && !!otherVersion && semver.lt(version, otherVersion)
  );
}

export function findHighestRelease<Release>(
  releases: readonly Release[],
  getTag: (release: Release) => string,
): Release | undefined {
  return releases.toSorted((a, b) => semver.rcompare(parseTagVersion(getTag(a))!, parseTagVersion(getTag(b))!))[0];
}
