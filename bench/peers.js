// Configures each peer tool for the workload `{ archives, links, scripts }` of scenarios/reference.js.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { writeFiles } from "../test/support/files.js";
import { requireTools, UnavailableError } from "./measure.js";

const PEERS_DIRECTORY = path.join(import.meta.dirname, ".peers");
const MISE_PACKAGE = "@jdxcode/mise@2026.9.15";

function installMise() {
  const command = path.join(PEERS_DIRECTORY, "node_modules/.bin/mise");
  if (fs.existsSync(command)) return command;
  console.error(`  installing ${MISE_PACKAGE} into bench/.peers`);
  writeFiles(PEERS_DIRECTORY, { "package.json": { private: true } });
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_")));
  try {
    execFileSync("npm", ["install", "--no-audit", "--no-fund", MISE_PACKAGE], {
      cwd: PEERS_DIRECTORY,
      env,
      stdio: "pipe",
    });
  } catch (error) {
    throw new UnavailableError(`npm could not install ${MISE_PACKAGE}`, { cause: error });
  }
  return command;
}

/** Writes the lines of `config` to mise.toml in `workspace`, and returns the path of the mise executable. */
export function configureMise(workspace, config) {
  workspace.write({ "mise.toml": config.join("\n") });
  // `CI` and `MISE_USE_VERSIONS_HOST` disable mise's online version checks.
  Object.assign(workspace.env, {
    CI: "true",
    MISE_USE_VERSIONS_HOST: "0",
    MISE_TRUSTED_CONFIG_PATHS: workspace.project,
  });
  return installMise();
}

export const formatMiseArchiveEntry = ({ name, url, sha256 }) =>
  `"http:${name}" = { version = "1.0.0", url = "${url}", checksum = "sha256:${sha256}", strip_components = 1 }`;

export const shell = {
  getToolDirectory: (name) => `~/tools/${name}`,
  setUp(workspace, { archives, links, scripts }) {
    requireTools("bash", "curl", "sha256sum");
    const script = `set -euo pipefail
mkdir -p ~/tools ~/links ~/.done
unpack() {
  [ -e ~/.done/"$3" ] && return
  local work; work=$(mktemp -d ~/tools/.work.XXXXXX)
  curl -fsSL --retry 3 -o "$work/archive" "$2"
  echo "$3  $work/archive" | sha256sum -c --quiet
  tar -xzf "$work/archive" -C "$work"
  rm -rf ~/tools/"$1"; mv "$work/$1" ~/tools/; rm -rf "$work"; touch ~/.done/"$3"
}
link() { [ "$2" -ef "$1" ] || ln -sfn "$1" "$2"; }
once() { [ -e ~/.done/"$1" ] || { bash -c "$2"; touch ~/.done/"$1"; }; }
${archives.map(({ name, url, sha256 }) => `unpack ${name} ${url} ${sha256}`).join("\n")}
${links.map(({ source, target }) => `link "$PWD/${source}" ${target}`).join("\n")}
${scripts.map(({ code }, index) => `once ${index} '${code}'`).join("\n")}
`;
    workspace.write({ "install.sh": script });
    return ["bash", "install.sh"];
  },
};

export const mise = {
  getToolDirectory: (name) => `~/.local/share/mise/installs/http-${name}/1.0.0`,
  setUp(workspace, { archives, links, scripts }) {
    const config = [
      "[tools]",
      ...archives.map(formatMiseArchiveEntry),
      "[dotfiles]",
      ...links.map(({ source, target }) => `"${target}" = { source = "${source}", mode = "symlink" }`),
      "[tasks.bootstrap]",
      // mise always runs this task, so each command is skipped if its `creates` file exists.
      `run = ${JSON.stringify(scripts.map(({ code, creates }) => `[ -e ${creates} ] || ${code}`))}`,
    ];
    return [configureMise(workspace, config), "bootstrap", "--yes"];
  },
  version: () => `mise ${MISE_PACKAGE.split("@").at(-1)}`,
};

export const ansible = {
  maxRuns: 3,
  getToolDirectory: (name) => `~/tools/${name}`,
  setUp(workspace, { archives, links, scripts }) {
    requireTools("ansible-playbook");
    const download = "~/downloads/{{ item.name }}.tar.gz";
    const items = archives.map(({ name, url, sha256 }) => ({ name, url, sha256 }));
    const tasks = [
      { file: { path: "~/{{ item }}", state: "directory" }, loop: ["downloads", "tools", "links"] },
      { get_url: { url: "{{ item.url }}", dest: download, checksum: "sha256:{{ item.sha256 }}" }, loop: items },
      {
        unarchive: { src: download, dest: "~/tools", remote_src: true, creates: "~/tools/{{ item.name }}" },
        loop: items,
      },
      { file: { src: "{{ playbook_dir }}/{{ item.source }}", dest: "{{ item.target }}", state: "link" }, loop: links },
      { shell: { cmd: "{{ item.code }}", creates: "{{ item.creates }}" }, loop: scripts },
    ];
    const playbook = JSON.stringify([{ hosts: "localhost", gather_facts: false, tasks }]);
    // Ansible expands "~" from the passwd entry, not from HOME.
    workspace.write({ "playbook.yml": playbook.replaceAll("~/", `${workspace.home}/`) });
    Object.assign(workspace.env, {
      ANSIBLE_PIPELINING: "true",
      ANSIBLE_REMOTE_TMP: workspace.path("~/tmp"),
      LC_ALL: "C.UTF-8",
    });
    return ["ansible-playbook", "playbook.yml"];
  },
  version() {
    const text = execFileSync("ansible-playbook", ["--version"], { env: { ...process.env, LC_ALL: "C.UTF-8" } });
    return `ansible-core ${/[\d.]+/.exec(text)[0]}`;
  },
};
