// Hides the values of `--var` from the process list, which other users can read.

/**
 * Returns `argv` with a `--var` flag inserted after the command for each of FITOUT_VAR_1, FITOUT_VAR_2 and so on.
 * Bundles, `--host` and the Ansible role pass `NAME=VALUE` in these environment variables. The variables are deleted
 * from `process.env`, so that a nested fitout process does not inherit them.
 */
export function injectVarArguments(argv: readonly string[]): string[] {
  // Setting the title overwrites the arguments that `ps` shows.
  if (argv.some((argument) => /^--var(=|$)/.test(argument))) process.title = "fitout";
  const flags: string[] = [];
  for (let name; (name = `FITOUT_VAR_${flags.length + 1}`) in process.env; delete process.env[name]) {
    flags.push(`--var=${process.env[name]}`);
  }
  return [...argv.slice(0, 1), ...flags, ...argv.slice(1)];
}
