import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { cleanUp } from "./clean-up.js";
import { createTempDirectory } from "./files.js";
import { createTarget } from "./targets.js";
import { requireCondition, requireTools } from "./tools.js";

const SSHD = "/usr/sbin/sshd";
/** sshd requires this directory when it runs as root, and normally only the system service creates it. */
const PRIVILEGE_SEPARATION = "/run/sshd";

export function requireSsh(test) {
  requireTools(test, "ssh", "ssh-keygen");
  requireCondition(test, fs.existsSync(SSHD), "sshd");
}

function generateKey(file) {
  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-C", "", "-f", file]);
  return fs.readFileSync(`${file}.pub`, "utf8");
}

/** Serves a target on a loopback port, with one `sshd -i` for each connection. */
async function startHost(directory, name, env) {
  const target = await createTarget({ env });
  const variables = [
    "HOME",
    "PATH",
    "TMPDIR",
    "NODE_DISABLE_COMPILE_CACHE",
    "FITOUT_HOME",
    "XDG_CACHE_HOME",
    "FITOUT_NODE_MIRROR",
    "NPM_CONFIG_CACHE",
    "NPM_CONFIG_REGISTRY",
  ];
  const config = path.join(directory, `sshd_config.${name}`);
  fs.writeFileSync(
    config,
    `HostKey ${directory}/host_key
    AuthorizedKeysFile ${directory}/user_key.pub
    AuthenticationMethods publickey
    KexAlgorithms curve25519-sha256
    StrictModes no
    UsePAM no
    PermitUserRC no
    Subsystem sftp internal-sftp
    SetEnv ${variables.map((variable) => `"${variable}=${target.env[variable]}"`).join(" ")}\n`,
  );
  const sockets = [];
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.push(socket);
    const sshd = spawn(SSHD, ["-i", "-e", "-f", config], { stdio: ["pipe", "pipe", "ignore"] });
    socket.on("error", () => {}).on("close", () => [sshd.stdin, sshd.stdout].forEach((stream) => stream.destroy()));
    socket.pipe(sshd.stdin.on("error", () => {}));
    sshd.stdout.pipe(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const dropConnections = () => sockets.forEach((socket) => socket.destroy());
  cleanUp(() => {
    dropConnections();
    server.close();
  });
  return { ...target, name, port: server.address().port, sockets, dropConnections };
}

/** Creates the directory with a reference count, since test files run in parallel. The last holder removes it. */
function acquirePrivilegeSeparationDirectory() {
  const holders = `${PRIVILEGE_SEPARATION}-for-tests`;
  if (fs.existsSync(PRIVILEGE_SEPARATION) && !fs.existsSync(holders)) return;
  fs.mkdirSync(holders, { recursive: true });
  const holderDirectory = fs.mkdtempSync(`${holders}/`);
  fs.mkdirSync(PRIVILEGE_SEPARATION, { mode: 0o755, recursive: true });
  cleanUp(() => {
    fs.rmdirSync(holderDirectory);
    if (fs.readdirSync(holders).length === 0)
      for (const createdDirectory of [PRIVILEGE_SEPARATION, holders]) fs.rmdirSync(createdDirectory);
  }, "run");
}

/** Starts a loopback SSH host with its own home for each of `names`, and writes an ssh config with only those hosts. */
export async function startHosts(names, { env } = {}) {
  if (process.getuid() === 0) acquirePrivilegeSeparationDirectory();
  const directory = createTempDirectory();
  const knownHosts = path.join(directory, "known_hosts");
  fs.writeFileSync(knownHosts, `test-host ${generateKey(path.join(directory, "host_key"))}`);
  generateKey(path.join(directory, "user_key"));
  const hosts = await Promise.all(names.map((name) => startHost(directory, name, env)));
  const config = path.join(directory, "ssh_config");
  fs.writeFileSync(
    config,
    `${hosts.map(({ name, port }) => `Host ${name}\nPort ${port}\n`).join("")}
    Host *
    HostName 127.0.0.1
    HostKeyAlias test-host
    User ${os.userInfo().username}
    IdentityFile ${directory}/user_key
    IdentitiesOnly yes
    IdentityAgent none
    UserKnownHostsFile ${knownHosts}
    GlobalKnownHostsFile /dev/null\n`,
  );
  return { hosts, config, knownHosts };
}
