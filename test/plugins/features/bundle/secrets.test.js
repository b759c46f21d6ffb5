import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { isSecret } from "../../../../plugins/features/bundle/build/secrets.ts";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { buildBundle, createTarget } from "../../../support/targets.js";
import { requireTools } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const formatPemHeader = (kind) => `-----BEGIN ${kind}-----`;
const createPem = (kind) => `${formatPemHeader(kind)}\n${"A".repeat(64)}\n`;
const createManifest = (install) => ({ name: "packed", tasks: [{ install }] });

async function listBundledFiles({ file }) {
  const { stdout } = await (await createTarget()).sh(file, "--list");
  return stdout.split("\n").flatMap((line) => /^installer\/(.*[^/])$/.exec(line)?.[1] ?? []);
}

describe("a bundle's credential files", () => {
  it("are detected by name, directory and content", () => {
    const secretFiles = {
      ".env": "",
      ".env.production": "",
      ".envrc": "",
      ".envrc.local": "",
      ".env-staging": "",
      "config/prod.env": "",
      "secrets.yaml": "",
      "secrets.prod.json": "",
      "app.secrets.yaml": "",
      "auth.json": '{"github-oauth": {"github.com": "abc123"}}',
      "prod.tfvars": "",
      ".netrc.bak": "",
      ".direnv/dump": "",
      "production.vars": "# Live\nexport HOST=db\nexport DB_PASS=abc123\n",
      ".yarnrc.yml": "npmAuthToken: abc123\n",
      "a/.netrc": "",
      "home/.aws/credentials": "",
      ".config/gh/hosts.yml": "",
      id_ed25519: "",
      deploy: createPem("OPENSSH PRIVATE KEY"),
      "both.pem": createPem("CERTIFICATE") + createPem("PRIVATE KEY").replaceAll("\n", "\r\n"),
      "account.json": JSON.stringify({ private_key: createPem("PRIVATE KEY") }),
    };
    const nonSecretFiles = {
      ".env.example": "API_TOKEN=change-me\n",
      "example.env": "",
      "secrets.example.yaml": "",
      "app.env.tmpl": "",
      "vite.env.d.ts": "",
      "~": "",
      "app.conf": "API_TOKEN={{token}}\nPASSWORD_FILE=/run/password\n",
      "a/.yarnrc.yml": "npmAuthToken: ${NPM_TOKEN}\n",
      "login.sh": 'TOKEN=$(cat token)\ncurl -H "X-Token: $TOKEN" localhost\n',
      ".aws/config": "",
      credentials: "",
      "...": "",
      "id_ed25519.pub": "",
      "ca.pem": createPem("CERTIFICATE"),
      "check.sh": `grep -e '${formatPemHeader("PRIVATE KEY")}' file\n`,
    };
    const directory = writeFiles(createTempDirectory(), { ...secretFiles, ...nonSecretFiles });
    const detected = Object.keys({ ...secretFiles, ...nonSecretFiles }).filter((name) =>
      isSecret(path.join(directory, name)),
    );
    assert.deepEqual(detected, Object.keys(secretFiles));
  });

  it("are excluded and reported, unless .fitoutignore or a step includes them", async () => {
    const workspace = createWorkspace({
      "fitout.json": createManifest({ symlink: { source: ".netrc", target: "~/.netrc" } }),
      ".gitignore": "!.env\n",
      ".fitoutignore": "!test/*.pem\n",
      ".env": "",
      ".netrc": "",
      ".ssh/work": createPem("RSA PRIVATE KEY"),
      "test/key.pem": createPem("PRIVATE KEY"),
    });
    const { stdout, stderr } = await workspace.fitout("bundle", "-o", "setup.sh");
    assert.match(stdout + stderr, /Excluded credential files: \.env, \.ssh\/work\./);
    assert.match(stdout + stderr, /Credential files are included .*: \.netrc\./);
    const bundledFiles = await listBundledFiles({ file: workspace.path("setup.sh") });
    assert.deepEqual(bundledFiles, [".fitoutignore", ".gitignore", ".netrc", "fitout.json", "test/key.pem"]);
  });

  it("are excluded if git ignores them, also in a worktree, but not if they are tracked", async function () {
    requireTools(this, "git");
    const workspace = createWorkspace({
      "main/tools/fitout.json": createManifest({ bash: "true" }),
      "main/tools/editor/shared.local": "",
      "../home/.gitconfig": "[core]\nexcludesFile = ~/ignored\n[user]\nname = a\nemail = a@example.org\n",
      "../home/ignored": "*.local\n",
    });
    const runGit = (...args) =>
      execFileSync("git", args, { cwd: workspace.path("main"), env: workspace.env, stdio: "pipe" });
    runGit("init");
    runGit("add", "--force", ".");
    runGit("commit", "-m", "first");
    runGit("worktree", "add", "../linked");
    fs.mkdirSync(workspace.path("main/.git/info"), { recursive: true });
    fs.writeFileSync(workspace.path("main/.git/info/exclude"), "/tools/notes\n");
    workspace.write({ "linked/tools/notes": "", "linked/tools/editor/mine.local": "", "linked/tools/new": "" });
    const report = await buildBundle(workspace, "linked/tools");
    assert.deepEqual(await listBundledFiles(report), ["editor/shared.local", "fitout.json", "new"]);
    assert.deepEqual(report.leftOut, ["editor/mine.local", "notes"]);
  });
});
