import ignore from "ignore";
import { hasCredentialAssignment, containsPrefixedToken } from "../../../../core/util/credentials.ts";
import { readRange } from "../../../../core/util/read-range.ts";

const DATA_EXTENSIONS = ["json", "yaml", "yml", "toml", "ini", "txt", "conf", "properties"];
/** Matches the names of example and template files, such as `.env.example`. */
const EXAMPLE_NAME = /[._-](example|sample|template|tmpl|tpl|dist|defaults|in|j2)(\.\w+)?$|^(example|sample)\./i;
/** Matches the suffix of a backup file name, such as `.bak` in `.netrc.bak`. */
const BACKUP_SUFFIX = /(~|\.(bak|old|orig|save|backup))$/;
/** Matches the names of configuration files that are treated as secret only if they contain a credential. */
const SETTINGS_NAME =
  /^(\.yarnrc(\.yml)?|\.?bunfig\.toml|auth\.(json|toml)|settings\.xml|nuget\.config|\.terraformrc|.*\.(properties|cnf))$/i;

/** The .gitignore patterns of the files in which common tools store passwords, tokens and keys. */
const CREDENTIAL_FILES = ignore({ allowRelativePaths: true }).add([
  ...[".env", ".env[._-]*", "*.env", "*.env.local", ".envrc", ".envrc[._-]*", "*.envrc", ".flaskenv", ".dev.vars*"],
  ...["secrets", "secret", ".secret", ".secrets"].flatMap((name) =>
    DATA_EXTENSIONS.flatMap((suffix) => [`${name}.${suffix}`, `${name}.*.${suffix}`, `*.${name}.${suffix}`]),
  ),
  ...[".secret", ".secrets", "*.secret", "*.secrets", "credentials.json", "client_secret*.json", "master.key"],
  ...["*.tfvars", "*.tfvars.json", "kubeconfig", "*.kubeconfig", ".authinfo", ".vault_pass*", ".vault-pass*"],
  ...["*.jks", "*.keystore", "*.keytab", "local.settings.json", "*mise.local.toml"],
  ...[".netrc", "_netrc", ".git-credentials", ".npmrc", ".pypirc", ".pgpass", ".my.cnf", ".htpasswd"],
  ...[".vault-token", ".s3cfg", ".boto", ".dockercfg", "credentials.tfrc.json", "*.tfstate", "*.tfstate.backup"],
  ...["id_rsa", "id_dsa", "id_ecdsa", "id_ecdsa_sk", "id_ed25519", "id_ed25519_sk", "*.p12", "*.pfx", "*.kdbx"],
]);

/** Matches credential files that are identified by both their parent directory and their name. */
const CREDENTIAL_PATHS = new RegExp(
  `/(${[
    "\\.aws/(credentials|(sso|cli)/cache/.*)",
    "\\.azure/(accessTokens|msal_token_cache)\\.\\w+",
    "\\.(cargo|gem)/credentials(\\.toml)?",
    "\\.config/(gh/hosts\\.yml|git/credentials|hub|rclone/rclone\\.conf|gcloud/.*(credentials|access_tokens).*)",
    "\\.(direnv|secrets)/.*",
    "\\.docker/config\\.json",
    "\\.gnupg/(secring\\.gpg|private-keys-v1\\.d/.*)",
    "\\.kube/config",
  ].join("|")})$`,
);

/** Matches PEM (also as a JSON string), PuTTY and age private keys, but not a PEM marker inside a line of code. */
const PRIVATE_KEY =
  /^[ \t]*-----BEGIN [A-Z0-9 ]*PRIVATE KEY( BLOCK)?-----\r?$|PRIVATE KEY-----\\n[\w+/]{32}|^PuTTY-User-Key-File-\d|^AGE-SECRET-KEY-1/m;
const MAX_SCAN_BYTES = 2 ** 15;

/** Returns whether `text` contains only variable assignments, comments and section headers, like a dotenv file. */
const isAssignmentList = (text: string) =>
  text.split("\n").every((line) => /^\s*(#|$|\[.*\]\s*$|(export\s+)?[\w.-]+\s*=(?!.*\$\())/.test(line));

function containsCredential(file: string, name: string): boolean {
  const text = readRange(file, 0, MAX_SCAN_BYTES).toString("latin1");
  // Skip binary files: an executable or archive may embed a test key without being a key file.
  if (text.includes("\0")) return false;
  if (/KEY|Key-File/.test(text) && PRIVATE_KEY.test(text)) return true;
  if (EXAMPLE_NAME.test(name) || !(SETTINGS_NAME.test(name) || isAssignmentList(text))) return false;
  // In Composer's auth.json, the key of each token is a host name.
  if (name === "auth.json" && /"(\w+-oauth|gitlab-token|bearer)"\s*:\s*\{\s*"/.test(text)) return true;
  const settings = text.replace(/^\s*#.*/gm, "");
  return containsPrefixedToken(text) || hasCredentialAssignment(settings);
}

/** Returns whether `file` has a known credential file name, or contains a private key or credential assignments. */
export function isSecret(file: string): boolean {
  const original = file.replace(BACKUP_SUFFIX, "");
  const name = original.slice(original.lastIndexOf("/") + 1);
  const hasCredentialName = name !== "" && CREDENTIAL_FILES.ignores(name) && !EXAMPLE_NAME.test(name);
  return hasCredentialName || CREDENTIAL_PATHS.test(original) || containsCredential(file, name);
}
