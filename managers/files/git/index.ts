import { createNameSchema, defineManager, getGitConfiguration, pathExists, realPath, redact } from "fitout/sdk";
import type { CloneRecord, GitItem, StagedClone } from "./types.ts";

export const examples = {
  /** The caller supplies `task` with a valid `url`, such as the path of a local repository. */
  failing: { url: "./no-such-repository", target: "out/clone" },
  invalid: { url: "--upload-pack=x", target: "out/clone" },
};

export default defineManager<GitItem<number>, StagedClone, CloneRecord>({
  name: "git",
  syntax: { fields: { ref: "identifier" }, strictVars: true },
  description: "Clones a git repository",
  schema(z) {
    const argument = createNameSchema(z).regex(/^[^-]/, "must not start with a dash");
    const error = "expected a number of commits, 1 or more";
    return z.strictObject({
      url: argument,
      target: createNameSchema(z),
      ref: z
        .union([
          argument.regex(/^[^\s~^:?*[\\]+$/, "expected a branch, a tag or a commit"),
          z.number().nonnegative().transform(String),
        ])
        .optional(),
      depth: z
        .union([z.int().positive({ error }), z.string().regex(/^[1-9]\d*$/, { error })], { error })
        .transform(Number)
        .optional(),
      submodules: z.boolean().optional(),
    });
  },
  isAvailable: (context) => context.which("git") !== undefined,
  describe: ({ url, ref, target }) => `${redact(url)}${ref === undefined ? "" : ` at ${ref}`} → ${target}`,
  // Existing content at `target` is never replaced: a clone is updated in place, and other content causes an error.
  targets: ({ target }) => [{ path: target, action: "merge" }],
  indexConfiguration: (_, context) => getGitConfiguration(context),
  outputs: ({ target }) => [target],

  prepare: async (item, context) => (await import("./install.ts")).prepareClone(item, context),
  execute: async (item, context) => (await import("./install.ts")).installClone(item, context),
  revert: async (change, context) => (await import("./installed.ts")).revertClone(change, context),
  check: (changes) =>
    changes.flatMap(({ after: { target } }) =>
      pathExists(`${target}/.git`) ? [] : { kind: "missing" as const, subject: target },
    ),
  verify: async (changes, context) => (await import("./installed.ts")).verifyClones(changes, context),

  pin: async (item, context) => (await import("./fetch.ts")).createPin(item, context),
  isAtPin(item, pin, { previous, resolve }) {
    const target = realPath(resolve((item as GitItem).target));
    return previous.some(
      ({ key, after }) => key === target && (after as CloneRecord).commit === (pin as Partial<CloneRecord>).commit,
    );
  },
  vendor: async (item, directory, context) => (await import("./fetch.ts")).vendorClone(item, directory, context),
  outdated: async (item, context) => (await import("./installed.ts")).findOutdatedClones(item, context),
});
