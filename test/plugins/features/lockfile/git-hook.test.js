import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { projectRoot } from "../../../support/files.js";
import { createGitRepository } from "../../../support/npm.js";
import { createManifestFiles } from "../../../support/tasks.js";
import { requireTools } from "../../../support/tools.js";
import { createWorkspace, fitoutCommand, startProcess } from "../../../support/workspace.js";

/** Creates a repository with the documented hook, whose branch `reviewed` has an installer that runs `code`. */
async function createRepository(test, code) {
  requireTools(test, "git");
  const [hook] = /^#!\/bin\/sh\n[^`]*/m.exec(fs.readFileSync(path.join(projectRoot, "docs/bundles.md"), "utf8"));
  const workspace = createWorkspace({
    ...createManifestFiles([{ install: { bash: code } }]),
    ".gitignore": "node_modules\n",
  });
  await workspace.fitout("lock");
  const { commit } = createGitRepository({}, workspace.project);
  fs.writeFileSync(workspace.path(".git/hooks/post-checkout"), hook, { mode: 0o755 });
  async function runGit(cwd, ...args) {
    const { status, stderr } = await startProcess("git", args, { cwd, env: workspace.env }).finished;
    assert.equal(status, 0, stderr);
    return stderr;
  }
  await runGit(workspace.project, "branch", "reviewed");
  await runGit(workspace.project, "config", "fitout.reviewedRef", "refs/heads/reviewed");
  return { workspace, commit, runGit };
}

function linkFitout(directory) {
  fs.mkdirSync(path.join(directory, "node_modules/.bin"), { recursive: true });
  fs.symlinkSync(fitoutCommand, path.join(directory, "node_modules/.bin/fitout"));
}

describe("the git hook in the manual", () => {
  it("installs in a new worktree without passing git's variables to the installer", async function () {
    const { workspace, runGit } = await createRepository(this, "git init --quiet other");
    const tree = path.join(workspace.root, "tree");
    await runGit(workspace.project, "worktree", "add", tree);
    linkFitout(tree);
    await runGit(tree, "checkout", "-b", "next");
    assert.equal(fs.existsSync(path.join(tree, "other/.git")), true);
  });

  it("does not run the installer of another branch, or any installer without fitout.reviewedRef", async function () {
    const { workspace, commit, runGit } = await createRepository(this, "touch ~/reviewed");
    const runProjectGit = (...args) => runGit(workspace.project, ...args);
    await runProjectGit("checkout", "-b", "unreviewed");
    commit(createManifestFiles([{ install: { bash: "touch ~/unreviewed" } }]));
    await runProjectGit("checkout", "reviewed");
    linkFitout(workspace.project);

    assert.match(await runProjectGit("checkout", "unreviewed"), /differs from fitout.reviewedRef/);
    await runProjectGit("config", "--unset", "fitout.reviewedRef");
    await runProjectGit("checkout", "reviewed");
    assert.deepEqual(fs.readdirSync(workspace.home), []);
    await runProjectGit("config", "fitout.reviewedRef", "refs/heads/reviewed");
    await runProjectGit("checkout", "unreviewed", "--", "fitout.json");
    await runProjectGit("checkout", "reviewed", "--", "fitout.json");
    assert.deepEqual(fs.readdirSync(workspace.home), ["reviewed"]);
  });
});
