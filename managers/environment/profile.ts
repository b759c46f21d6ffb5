import os from "node:os";
import path from "node:path";
import {
  containsSecret,
  type ShellDialect,
  formatShellExports,
  getConfigHome,
  isCredentialName,
  type PrepareContext,
  type ReadContext,
  sha256,
  stat,
} from "fitout/sdk";

function getShellName({ env }: ReadContext): string {
  try {
    return path.basename(env.SHELL || (os.userInfo().shell ?? "sh"));
  } catch {
    // The user has no entry in passwd, as in many containers.
    return "sh";
  }
}

/** Returns the startup files that `shell` reads as a login shell or as an interactive shell. */
function getStartupFiles(shell: string, { env, home }: ReadContext): string[] {
  if (shell === "fish") return [path.join(getConfigHome({ env, home }), "fish/config.fish")];
  // zsh always reads .zshenv, but .zshrc often overwrites PATH afterwards.
  if (shell === "zsh") return [".zshenv", ".zshrc"].map((name) => path.join(env.ZDOTDIR || home, name));
  const profile = path.join(home, ".profile");
  if (shell !== "bash") return [profile];
  // A login bash reads only the first startup file that exists, so a new .bash_profile would shadow ~/.profile.
  const login = [".bash_profile", ".bash_login"].map((name) => path.join(home, name)).find(stat) ?? profile;
  return [login, path.join(home, ".bashrc")];
}

type EnvironmentChanges = { path: readonly string[]; set: Record<string, string> };

/** Splits `changes` into `shared` and `secret` values. The `path` array is not split, to preserve the PATH order. */
function separateSecrets({ path: directories, set }: EnvironmentChanges): {
  shared: EnvironmentChanges;
  secret: EnvironmentChanges;
} {
  const [shared, secret]: [EnvironmentChanges, EnvironmentChanges] = [
    { path: [], set: {} },
    { path: [], set: {} },
  ];
  (directories.some((directory) => containsSecret(directory)) ? secret : shared).path = directories;
  for (const [name, value] of Object.entries(set)) {
    (containsSecret(value) || isCredentialName(name) ? secret : shared).set[name] = value;
  }
  return { shared, secret };
}

/**
 * Returns the path of the file for secret values. The path is outside ~/.config, which is often a repository, and
 * depends on the keys of `set` but not on its values, so updates reuse the file.
 */
function getPrivateFilePath(
  { set }: EnvironmentChanges,
  dialect: ShellDialect,
  { env, home, origin }: ReadContext,
): string {
  const name = sha256(JSON.stringify([origin.id, origin.task, Object.keys(set).sort()])).slice(0, 16);
  return path.join(env.XDG_DATA_HOME || path.join(home, ".local/share"), "fitout/environment", `${name}.${dialect}`);
}

/** Returns the steps that add `changes` to the shell's startup files: blocks, and a private file for secret values. */
export function createProfileSteps(changes: EnvironmentChanges, context: PrepareContext): unknown[] {
  const shell = getShellName(context);
  if (/^(t?csh|nu|pwsh|xonsh|elvish)$/.test(shell)) {
    context.notify("warning", `${shell} does not read ~/.profile. Start commands with "fitout exec" instead`);
  }
  const dialect = shell === "fish" ? "fish" : "sh";
  const { shared, secret } = separateSecrets(changes);
  const secretLines = formatShellExports(secret, dialect, context.home);
  const source = secretLines.length > 0 ? [getPrivateFilePath(secret, dialect, context)] : [];
  const content = formatShellExports({ ...shared, source }, dialect, context.home).join("\n");
  return [
    ...source.map((target) => ({ "fitout:file": { target, content: `${secretLines.join("\n")}\n`, mode: "600" } })),
    { "fitout:block": getStartupFiles(shell, context).map((target) => ({ target, content })) },
  ];
}
