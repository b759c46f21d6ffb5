// Implements the CLI's trust policy, which determines whether an installer's code may run.
import { getErrorCode, FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { getCanonicalPath } from "../../../core/util/real-path.ts";
import { formatTable } from "../../../core/util/table.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import { createUsageError } from "./arguments.ts";
import type { CliState } from "./command-run.ts";
import type { Command, Invocation, TrustPolicy } from "../../../sdk/contract/cli.ts";

const SCRIPT_EXTENSION = /\.[cm]?[jt]s$/;

export function createTrustPolicy({ engine, c9 }: CliState, getInvocation: () => Invocation): TrustPolicy {
  const { trust } = engine;

  function grantTrust(file: string | undefined): void {
    try {
      if (file !== undefined) trust.grant(file);
    } catch (error) {
      // The command does not depend on the trust record, so a full or read-only state directory is only a warning.
      if (getErrorCode(error) === "ENEWERSTATE") return;
      const text = `could not record that ${file} is trusted: ${toFitoutError(error).message}`;
      getInvocation().report({ type: "message", level: "warning", text });
    }
  }

  async function resolveTrustStatus(path: string) {
    const file = await trust.findFile(path);
    const isNamedScript = SCRIPT_EXTENSION.test(file) && file === getCanonicalPath(c9.resolve(path));
    const isGranted = getInvocation().flags.trust === true || isNamedScript;
    if (isGranted) grantTrust(file);
    return { file, isTrusted: isGranted || trust.isTrusted(file) };
  }

  /** Throws `untrustedError` unless the user confirms, in a terminal, that `file` is trusted. */
  async function promptForTrust(file: string, untrustedError: unknown): Promise<void> {
    const question = `This command has to run code from ${file}, with your privileges. Do you trust it?`;
    if (!(await getInvocation().confirm(question, false))) throw untrustedError;
    grantTrust(file);
  }

  return {
    grant: grantTrust,
    async require(path) {
      const { file, isTrusted } = await resolveTrustStatus(path);
      if (isTrusted) return;
      const untrustedError = new FitoutError(
        "EUNTRUSTED",
        `the installer ${file} is not trusted, and this command would execute the installer's code`,
        {
          place: { file },
          hint: 'Review the installer, then run "fitout trust" with its path, or pass --trust.',
        },
      );
      await promptForTrust(file, untrustedError);
    },
    async open(path) {
      const { vars, signal } = getInvocation();
      const { file, isTrusted } = await resolveTrustStatus(path);
      const openInstaller = (trusted: boolean) => raceWithSignal(engine.open(path, { vars, trusted }), signal);
      return openInstaller(isTrusted).catch(async (error: unknown) => {
        if (getErrorCode(error) !== "EUNTRUSTED") throw error;
        await promptForTrust(file, error);
        return openInstaller(true);
      });
    },
  };
}

export function createTrustCommand({ engine: { trust } }: CliState): Command {
  return {
    name: "trust",
    section: "everyday",
    args: ["[path]"],
    description: "Let plan, env, exec and outdated run an installer's code",
    flags: [
      { flags: "--list", description: "List the trusted installers" },
      { flags: "--revoke", description: "Revoke trust in the installer" },
    ],
    examples: ["fitout trust", "fitout trust --list", "fitout trust --revoke ~/src/project"],
    async run({ args: [path], flags, print }) {
      if (flags.list) {
        if (flags.revoke || path !== undefined)
          throw createUsageError("--list cannot be combined with a [path] argument or with --revoke", "trust");
        const trusted = trust.list();
        const rows = trusted.map(({ file, installed }) => [file, installed ? "installed" : ""]);
        return print({ trusted }, () => (rows.length > 0 ? formatTable(rows) : ["No installer is trusted."]));
      }
      if (flags.revoke) {
        const revoked = await trust.revoke(path ?? ".");
        const lines = revoked.map((file) => `${file} is no longer trusted.`);
        return print({ revoked }, () => (lines.length > 0 ? lines : [`No installer at ${path ?? "."} was trusted.`]));
      }
      const file = await trust.findFile(path ?? ".");
      trust.grant(file);
      print({ file }, () => [`${file} is trusted.`]);
    },
  };
}
