import fs from "node:fs";

export interface Login {
  login?: string;
  password?: string;
}

const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };
/** Matches a macro (up to an empty line), a comment, a quoted string or an unquoted token. */
const TOKEN = /macdef\s.*?(?:\n\r?\n|$)|(?<=^\s*|\n\s*)#[^\n]*|"((?:[^"\\]|\\.)*)"|(\S+)/gs;

/**
 * Returns the logins in the .netrc `file` by host name, or an empty map if `file` is unreadable. Ignores the `default`
 * entry, which would send a password to every server that an installer specifies.
 */
export function readNetrc(file: string): Map<string, Login[]> {
  const logins = new Map<string, Login[]>();
  // Most users have no .netrc, and constructing an ENOENT error is slow.
  if (!fs.existsSync(file)) return logins;
  let text;
  try {
    text = fs.readFileSync(file, "utf8");
  } catch {
    return logins;
  }
  const tokens = [...text.matchAll(TOKEN)].flatMap(
    ([, quoted, plain]) => plain ?? quoted?.replace(/\\(.)/gs, (_, letter: string) => ESCAPES[letter] ?? letter) ?? [],
  );
  let entry: Login = {};
  for (let token; (token = tokens.shift()) !== undefined;) {
    if (token === "login" || token === "password") entry[token] = tokens.shift();
    else if (token === "account") tokens.shift();
    else if (token === "default") entry = {};
    else if (token === "machine") {
      const host = tokens.shift()?.toLowerCase() ?? "";
      logins.set(host, [...(logins.get(host) ?? []), (entry = {})]);
    }
  }
  return logins;
}
