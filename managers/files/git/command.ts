// Runs git, isolated from the repository in which fitout was started, and without exposing credentials.
import { fileURLToPath } from "node:url";
import {
  registerSecret,
  type Environment,
  FitoutError,
  isRoot,
  type PrepareContext,
  type ReadContext,
  stat,
} from "fitout/sdk";

/** Unsets the variables that git sets for hooks, which would redirect every command to the hook's repository. */
const UNSET_HOOK_VARIABLES = ["DIR", "WORK_TREE", "INDEX_FILE", "COMMON_DIR", "OBJECT_DIRECTORY", "SHALLOW_FILE"]
  .concat("ALTERNATE_OBJECT_DIRECTORIES", "GRAFT_FILE", "NAMESPACE", "PREFIX", "CONFIG")
  .map((name) => [`GIT_${name}`, undefined] as const);

const CREDENTIAL_HELPER = `!f() { test "$1" != get || printf 'username=%s\\npassword=%s\\n' "$FITOUT_GIT_USER" "$FITOUT_GIT_PASSWORD"; }; f`;

/** A user name of at least this length, with no password, is treated as a token. */
const MIN_TOKEN_LENGTH = 20;

const HTTP_URL = /^(https?:\/\/)(?:([^/?#]*)@)?([^/?#]*)/i;

/** Returns `url` without credentials, for receipts and git arguments. A local path is made absolute. */
export function normalizeUrl(url: string, context: ReadContext): string {
  // As in git, a colon before the first slash distinguishes a URL from a path.
  return /^[^/]*:/.test(url) ? url.replace(HTTP_URL, "$1$3") : context.resolve(url);
}

export const isLocalUrl = (url: string) => /^(\/|file:)/.test(url);

/** Returns whether the two `urls` refer to the same repository, regardless of protocol. */
export function isSameRepository(...urls: [string, string]): boolean {
  const [a, b] = urls.map((url) =>
    (url.startsWith("file:///") ? fileURLToPath(url) : url)
      .replace(/^\w+:\/\/([^/]*@)?|^(?:[^/]*@)?([^/:]+):\/?/, (_, __, host?: string) => (host ? `${host}/` : ""))
      .replace(/\/*(\.git)?\/*$/, ""),
  );
  return a === b;
}

function decodeUrlComponent(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/**
 * Returns environment variables that pass the credentials in `url` to git through a credential helper, so that the
 * credentials appear neither in command arguments nor in the clone's files.
 */
function createCredentialEnv(url: string, env: Environment): Environment {
  const [, scheme, login, host] = HTTP_URL.exec(url) ?? [];
  if (!login) return {};
  const [user = "", password = ""] = login.split(/:(.*)/s).map(decodeUrlComponent);
  const secret = password || (user.length >= MIN_TOKEN_LENGTH ? user : "");
  if (secret) registerSecret(secret);
  // An empty `helper` setting disables the user's credential helpers, which would store `secret`.
  // If `secret` is empty, the user's helpers remain enabled.
  const settings = [secret ? ["helper", ""] : ["username", user], ["helper", CREDENTIAL_HELPER]];
  const count = Number(env.GIT_CONFIG_COUNT ?? 0);
  const variables = settings.flatMap(([name, value], index): [string, string | undefined][] => [
    [`GIT_CONFIG_KEY_${count + index}`, `credential.${scheme}${host}.${name}`],
    [`GIT_CONFIG_VALUE_${count + index}`, value],
  ]);
  const credentials = { FITOUT_GIT_USER: user, FITOUT_GIT_PASSWORD: password, GIT_CONFIG_COUNT: String(count + 2) };
  return { ...Object.fromEntries(variables), ...credentials };
}

/**
 * Returns the owner of `home` if git queries in `directory` must run as that user, otherwise `undefined`. Git rejects
 * root in another user's clone, because the clone's config can specify commands, unless SUDO_UID is that user's id.
 */
function getQueryUser(directory: string, { home, env }: ReadContext) {
  const [clone, user] = isRoot() ? [stat(directory), stat(home)] : [];
  return user?.uid && user.uid === clone?.uid && env.SUDO_UID !== String(user.uid) ? user : undefined;
}

/** Runs git commands in `directory`, and authenticates with any credentials in `url`. */
export class Git<Context extends ReadContext = PrepareContext> {
  readonly directory: string;
  readonly #context: Context;
  readonly #env: Environment;

  constructor(directory: string, context: Context, url = "") {
    this.directory = directory;
    this.#context = context;
    this.#env = {
      ...Object.fromEntries(UNSET_HOOK_VARIABLES),
      ...createCredentialEnv(url, context.env),
      GIT_TERMINAL_PROMPT: "0",
      // Prevents `git status` from writing to the index.
      GIT_OPTIONAL_LOCKS: "0",
    };
  }

  /** Runs git with `args` and logs the output. On failure, throws, or resolves to `false` if `mayFail` is `true`. */
  async run(this: Git, args: string[], { mayFail = false } = {}): Promise<boolean> {
    // Background maintenance would continue after the clone has been moved.
    const configArgs = ["-c", "gc.auto=0", "-c", "maintenance.auto=false", "-c", "advice.detachedHead=false"];
    const options = { cwd: this.directory, env: this.#env, allowFailure: mayFail };
    return (await this.#context.run("git", [...configArgs, ...args], options)).exitCode === 0;
  }

  /** Runs the read-only git command `args`, and returns the non-empty stdout lines. Throws EGIT on failure. */
  async queryLines(args: string[], input?: string): Promise<string[]> {
    const { exitCode, stdout, stderr } = await this.#runQuery(args, input);
    if (exitCode === 0) return stdout.split("\n").filter(Boolean);
    const subcommand = args.find((arg) => /^\w[\w-]*$/.test(arg));
    throw new FitoutError("EGIT", `git ${subcommand} failed with exit code ${exitCode}`, {
      details: stderr.trim().split("\n"),
    });
  }

  /** Runs the read-only git command `args`. Returns the trimmed stdout, or `undefined` for a non-zero exit code. */
  async queryOutput(...args: string[]): Promise<string | undefined> {
    const { exitCode, stdout } = await this.#runQuery(args);
    return exitCode === 0 ? stdout.trim() : undefined;
  }

  resolveCommit(name: string): Promise<string | undefined> {
    return this.queryOutput("rev-parse", "--quiet", "--verify", `${name}^{commit}`);
  }

  #runQuery(args: string[], input?: string) {
    return this.#context.query("git", args, {
      cwd: this.directory,
      env: this.#env,
      input,
      user: getQueryUser(this.directory, this.#context),
    });
  }
}
