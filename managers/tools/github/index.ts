import { defineManager, type PrepareContext } from "fitout/sdk";
import { checkLaunchers } from "../tool/check.ts";
import type { ReleaseRecord, ResolvedRelease } from "./install.ts";
import { createSchema, type GithubSpec } from "./item.ts";
import type { Asset, Release } from "./release.ts";

const loadInstallModule = () => import("./install.ts");

/** The examples require a mock GitHub server with a release of `acme/demo`. */
export const examples = { task: "acme/demo", failing: "acme/absent", invalid: "demo" };

export default defineManager<GithubSpec, ResolvedRelease, ReleaseRecord>({
  name: "github",
  syntax: { fields: { bin: "identifier" }, strictVars: true },
  fineGrainedChanges: true,
  description: "Installs the commands of a GitHub release",
  schema: createSchema,
  describe: ({ repo, version }) => (version ? `${repo}@${version}` : repo),
  writtenPaths: () => [],
  compose: async (task: GithubSpec, context: PrepareContext) => (await loadInstallModule()).composeSteps(task, context),
  execute: async (task, context) => (await loadInstallModule()).finishInstall(task, context),
  pin: async (task, context) => (await loadInstallModule()).createPin(task, context),
  isAtPin(_, pin, { previous }) {
    const { tag, assets } = pin as Partial<Release>;
    const isPinned = ({ url, sha256 }: Asset) =>
      Array.isArray(assets) && assets.some((asset) => asset.url === url && asset.sha256 === sha256);
    return previous
      .map(({ after }) => after as ReleaseRecord)
      .some((record) => record.tag === tag && isPinned(record.asset));
  },
  outdated: async (task, context) => (await loadInstallModule()).findOutdatedReleases(task, context),
  check: checkLaunchers,
  // The record only stores the release. The engine reverts the installed files through the receipt's claims.
  revert() {},
});
