export interface PackageUrl {
  type: string;
  /** The package name including its namespace, such as `owner/repo` or `@scope/name`. */
  name: string;
  version: string;
  qualifiers: Map<string, string>;
  subpath?: string;
}

/** Returns `text`, or throws if it could be interpreted as a flag, a URL or a path traversal. */
export function validatePlainName(fieldName: string, text: string): string {
  if (/^[\w@][\w.+@~!/-]*$/.test(text) && !text.split("/").includes("..")) return text;
  throw new Error(`"${text}" is not a valid ${fieldName}`);
}

/** Parses `id`, which has the form `pkg:TYPE/NAME@VERSION?QUALIFIERS#SUBPATH`. */
export function parsePackageUrl(id: string): PackageUrl {
  const [, type, name, version, query = "", subpath] =
    /^pkg:(\w+)\/(.[^@?#]*)@([^?#]+)(?:\?([^#]*))?(?:#(.+))?$/.exec(id) ?? [];
  if (!type || !name || !version) throw new Error(`"${id}" is not a package URL with a version`);
  return {
    type: type.toLowerCase(),
    name: validatePlainName("package name", decodeURIComponent(name)),
    version: validatePlainName("version", decodeURIComponent(version)),
    // Escape "+", which `URLSearchParams` would decode as a space.
    qualifiers: new Map(new URLSearchParams(query.replaceAll("+", "%2B"))),
    subpath: subpath && validatePlainName("subpath", decodeURIComponent(subpath).replace(/^\/|\/$/g, "")),
  };
}
