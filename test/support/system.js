import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { cleanUp } from "./clean-up.js";
import { projectRoot, createTempDirectory, writeFiles } from "./files.js";
import { requireRoot, requireCondition, requireTools } from "./tools.js";
import { createWorkspace, startProcess } from "./workspace.js";

/** The unprivileged account of `addUser`. */
export const user = { name: "fitout-user", id: 61234, password: "pass wörd $x" };

/** The paths of the project and of node inside the namespace, accessible to every user. */
export const namespacePaths = { root: "/run/fitout", node: "/run/node" };

const SETUP_SCRIPT = `
  set -e
  mount -t tmpfs tmpfs /run
  mkdir /run/fitout /run/lock
  touch /run/node
  mount --bind "$PROJECT" /run/fitout
  mount --bind "$NODE" /run/node
  for name in etc opt usr var; do
    mkdir -p /run/layers/$name/upper /run/layers/$name/work
    mount -t overlay overlay -o lowerdir=/$name,upperdir=/run/layers/$name/upper,workdir=/run/layers/$name/work /$name
  done
  for folder in /var/lib/apt /var/cache/apt /etc/apt /etc/dnf /var/lib/rpm /var/cache/dnf /var/lib/dnf $EMPTIED; do
    mkdir -p $folder
    mount -t tmpfs -o mode=755 tmpfs $folder
  done
  mkdir -p /etc/apt/apt.conf.d /etc/apt/preferences.d /etc/apt/sources.list.d /etc/dnf/vars /etc/rpm /etc/yum.repos.d
  mkdir -p /var/lib/dpkg/updates /var/lib/dpkg/info
  touch /var/lib/dpkg/status
  rm -f /etc/yum.repos.d/*
  echo 1 > /etc/dnf/vars/releasever
  printf '[main]\\nplugins=False\\n' > /etc/dnf/dnf.conf
  echo '%_dbpath /var/lib/rpm' > /etc/rpm/macros
  echo ready
  read -r _`;

/** Skips the test without root, mount namespaces or one of `tools`. `test` is mocha's `this`. */
export function requireSystem(test, ...tools) {
  requireRoot(test);
  requireTools(test, "unshare", "nsenter", ...tools);
  requireCondition(test, spawnSync("unshare", ["-m", "true"]).status === 0, "mount namespaces");
}

/**
 * Creates a mount namespace for one test, with writable overlays on /etc, /opt, /usr and /var. The temporary directory,
 * the network and the processes are shared with the host. The package managers use only the repositories that are
 * passed (see packages.js). With `bare`, the dpkg database starts empty, which is faster.
 */
export async function createSystem({ apt, yum, zypper, pacman, bare = false } = {}) {
  const holder = spawn("unshare", ["--mount", "--propagation", "private", "sh", "-c", SETUP_SCRIPT], {
    env: { ...process.env, PROJECT: projectRoot, NODE: process.execPath, EMPTIED: bare ? "/var/lib/dpkg" : "" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  cleanUp(() => holder.kill());
  await Promise.race([once(holder.stdout, "data"), once(holder, "exit")]);
  if (holder.exitCode !== null) throw new Error("could not set up the mount namespace");

  const system = {
    /** Returns the command line that runs `argv` in the namespace. */
    wrap(argv, { cwd = "/", asUser = false } = {}) {
      const identity = asUser ? [`--setuid=${user.id}`, `--setgid=${user.id}`] : [];
      return ["nsenter", `--target=${holder.pid}`, "--mount", ...identity, "env", `--chdir=${cwd}`, ...argv];
    },
    /** Starts `argv` in the namespace. Returns `{ child, output, finished }`. */
    start(argv, { cwd, asUser, ...options } = {}) {
      const [command, ...args] = system.wrap(argv, { cwd, asUser });
      return startProcess(command, args, options);
    },
    /** Runs `code` in the namespace as root, and returns its stdout. Throws if it fails. */
    sh(code) {
      const [command, ...args] = system.wrap(["sh", "-ec", code]);
      return execFileSync(command, args, { encoding: "utf8", stdio: "pipe" });
    },
    /** Returns the host path of `file` in the namespace. */
    path: (file) => path.join(`/proc/${holder.pid}/root`, file),
    exists: (file) => fs.existsSync(system.path(file)),
    read: (file) => fs.readFileSync(system.path(file), "utf8"),
    write: (files) => writeFiles(system.path("/"), files),

    /** Adds `user`, with `rule` in sudoers. */
    addUser(rule = "ALL=(ALL:ALL) ALL") {
      system.write({ "/etc/sudoers.d/test": `Defaults !fqdn,!syslog,!mail_badpass\n${user.name} ${rule}\n` });
      system.sh(`chmod 440 /etc/sudoers.d/test
        echo '${user.name}:x:${user.id}:${user.id}::/tmp:/bin/sh' >> /etc/passwd
        echo '${user.name}:x:${user.id}:' >> /etc/group
        echo '${user.name}:*:20000:0:99999:7:::' >> /etc/shadow
        echo '${user.name}:${user.password}' | chpasswd --crypt-method SHA512`);
    },

    /** Like `createWorkspace`, but `start` and `fitout` run in the namespace. */
    workspace(files, { asUser = false } = {}) {
      const workspace = createWorkspace(files);
      if (asUser) execFileSync("chown", ["-R", `${user.id}:${user.id}`, workspace.root]);
      workspace.start = (args, options = {}) =>
        system.start([namespacePaths.node, `${namespacePaths.root}/dist/bin/fitout.cjs`, ...args], {
          cwd: workspace.project,
          asUser,
          ...options,
          env: { ...workspace.env, ...options.env },
        });
      return workspace;
    },

    /** Creates a temporary directory that `user` owns. */
    userFolder() {
      const directory = createTempDirectory();
      fs.chownSync(directory, user.id, user.id);
      return directory;
    },
  };

  if (apt) system.write({ "/etc/apt/sources.list": `deb [trusted=yes] ${apt.url} ./\n` });
  if (yum) system.write({ "/etc/yum.repos.d/test.repo": `[test]\nname=test\nbaseurl=${yum.url}\ngpgcheck=0\n` });
  if (zypper) {
    system.sh("rm -rf /etc/zypp/repos.d /etc/zypp/services.d /var/cache/zypp /var/lib/zypp");
    system.write({ "/etc/zypp/repos.d/test.repo": `[test]\nbaseurl=${zypper.url}\ngpgcheck=0\nautorefresh=0\n` });
  }
  if (pacman) {
    system.sh("rm -rf /var/lib/pacman; mkdir /var/lib/pacman");
    system.write({ "/etc/pacman.conf": `[options]\nSigLevel = Never\n[test]\nServer = ${pacman.url}\n` });
  }
  return system;
}
