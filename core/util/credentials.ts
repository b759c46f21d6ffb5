// Detects undeclared credentials by their name or format.
import { HIDDEN } from "./redact.ts";

const CREDENTIAL_SUBSTRING =
  /token|secret|passw(or)?d|passphrase|(pg|require|ssh|db|store|key)pass|webhook|credential|(api|access|private|license)key/i;
const CREDENTIAL_WORDS = new Set(["auth", "authorization", "pass", "pwd", "pw", "pat", "psk", "cookie", "dsn", "jwt"]);
/** Suffixes of names that hold a reference to a credential, such as `PASSWORD_FILE` and `credential.helper`. */
const REFERENCE_WORDS = new Set(["file", "path", "dir", "sock", "helper", "command", "cmd", "url", "type"]);

/** Returns whether the variable, key or flag `name` denotes a credential, such as `DB_PASS` or `client-key-data`. */
export function isCredentialName(name: string): boolean {
  const nameParts = (name.match(/[A-Z]?[a-z]+|[A-Z]+(?![a-z])/g) ?? []).map((part) => part.toLowerCase());
  if (REFERENCE_WORDS.has(nameParts.at(-1) ?? "")) return false;
  return (
    CREDENTIAL_SUBSTRING.test(name) ||
    nameParts.some((part) => CREDENTIAL_WORDS.has(part)) ||
    nameParts.indexOf("key") > 0
  );
}

/** Matches tokens with a known prefix: GitHub, GitLab, npm, PyPI, Slack, Stripe, OpenAI, AWS, Google, age and JWT. */
const PREFIXED_TOKEN =
  /\b(?:gh[pousr]_|github_pat_|glpat-|npm_(?=[A-Za-z\d]{30})|pypi-AgE|xox[abprs]-|[sr]k_live_|sk-(?=[\w-]{32})|AIza|AGE-SECRET-KEY-)[\w-]{16,}|\bAKIA[A-Z\d]{16}\b|\beyJ[\w-]{8,}\.eyJ[\w.-]+/g;
/** Patterns for a name and its separator: `NAME=`, `"name": `, `<name>`, `--name `, `set -gx NAME ` and `name `. */
const ASSIGNMENTS = [
  /(?<![\w.-])([\w.-]+)["'\]]*[ \t]*(?:=>|:=|[:=])[ \t]*/g,
  /<([\w.-]+)>/g,
  // Matches a name and value in two attributes or arguments: NuGet's `key="NAME" value=`, PHP's `define("NAME", `.
  /(?:\b(?:key|name)=|\()["']([\w.-]+)["'](?:[ \t]+value=|[ \t]*,[ \t]*)/g,
  /(?:^[ \t]*(?:set(?:env)?[ \t]+(?:-\w+[ \t]+)*)?|[ \t]--)([\w.-]+)[ \t]+(?![ \t:=])/g,
  // Matches the `password` field of a netrc file, which can have several fields on one line.
  /\b(?:machine|default|login)\b.{0,300}?[ \t](password)[ \t]+/g,
];
/** Matches the text before the password in .pgpass, .htpasswd, curl's `--user`, and the `-p` of mysql and sshpass. */
const POSITIONAL_PASSWORD =
  /^[^:\s]+:(?:\d+|\*):[^:]+:[^:]+:|^[^:\s]+:(?=\$\w+\$|\{SHA\})|(?:\s-u|\buser)[ \t=]+["']?[^\s:"']+:(?!\/\/)|\b(?:mysql|mariadb)\w*\b.{0,300}?\s-p(?=[^\s"'])|\bsshpass\s+-p\s*/;
/** Matches an empty value, a boolean, the start of a collection, or a shell or template variable reference. */
const NOT_A_VALUE = /^["']?(?:|true|false|null|yes|no|[{[]|\$[A-Z_][A-Z_\d]*|\$\{\w+\}|\{\{[^{}]*\}\})["']?,?$/;

/** Returns the index in `line` of the first credential value, or `undefined` if `line` contains no credential. */
function findCredentialValueIndex(line: string): number | undefined {
  const named = ASSIGNMENTS.flatMap((pattern) => [...line.matchAll(pattern)]).filter(([, name = ""]) =>
    isCredentialName(name),
  );
  const positional = POSITIONAL_PASSWORD.exec(line);
  return [...named, ...(positional ? [positional] : [])]
    .map((match) => match.index + match[0].length)
    .sort((a, b) => a - b)
    .find((start) => !NOT_A_VALUE.test(line.slice(start).trim()));
}

/** Returns whether `text` contains a token that matches `PREFIXED_TOKEN`. */
export const containsPrefixedToken = (text: string) => text.search(PREFIXED_TOKEN) >= 0;

/** Returns whether `text` assigns a literal to a credential name. Short words, numbers and paths are ignored. */
export function hasCredentialAssignment(text: string): boolean {
  return text.split("\n").some((line) => {
    const value = line.slice(findCredentialValueIndex(line) ?? line.length).trim();
    return /^["']?(?!\d+["']?$)[^\s"'~/.$#]\S{5}/.test(value);
  });
}

const getIndentation = (line: string) => line.length - line.trimStart().length;

/** If `line` starts a multi-line credential, returns a predicate that matches its continuation lines. */
function createContinuationPredicate(line: string, value: string | undefined): ((next: string) => boolean) | undefined {
  if (/-----BEGIN [A-Z\d ]*PRIVATE KEY/.test(line) && !line.includes("-----END")) {
    return (next) => !next.includes("-----END");
  }
  if (line.startsWith("Private-Lines:")) return (next) => !next.includes(":");
  // Matches the header of a YAML block scalar.
  if (value !== undefined && /^[|>][+-]?\s*$/.test(value)) {
    return (next) => next.trim() === "" || getIndentation(next) > getIndentation(line);
  }
  return undefined;
}

/** Returns `lines` with their credentials masked. The number of lines is preserved. */
export function maskCredentials(lines: readonly string[]): string[] {
  let isContinuation: ReturnType<typeof createContinuationPredicate>;
  return lines.map((line) => {
    if (isContinuation?.(line)) return HIDDEN;
    const start = findCredentialValueIndex(line);
    isContinuation = createContinuationPredicate(line, start === undefined ? undefined : line.slice(start));
    const masked = start === undefined ? line : line.slice(0, start) + HIDDEN;
    return masked.replace(PREFIXED_TOKEN, HIDDEN).replace(/(?<=PRIVATE KEY-----)\S.*/, HIDDEN);
  });
}
