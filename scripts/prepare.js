// npm runs this after `npm ci`, before `npm pack`, and in the clone that it makes to install from a git URL.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

const root = path.dirname(import.meta.dirname);
const runCommand = (command, ...args) => execFileSync(command, args, { cwd: root, stdio: ["ignore", 2, 2] });

/**
 * For `npm install --global GIT_URL`, npm passes `--global` to the install of the clone's build tools. That installs
 * none, and replaces the package's directory and its dependencies with a symlink to the temporary clone.
 */
function repairGlobalInstall() {
  const { npm_config_global_prefix: prefix = "", npm_package_name: name = "" } = process.env;
  const target = path.join(prefix, "lib/node_modules", name);
  const isLink = fs.lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!root.includes("git-clone") || !isLink || fs.realpathSync(target) !== root) return;
  fs.unlinkSync(target);
  fs.mkdirSync(target);
  const { packages } = JSON.parse(fs.readFileSync(path.join(root, "package-lock.json"), "utf8"));
  for (const [directory, { dev }] of Object.entries(packages)) {
    if (!directory || dev || !fs.existsSync(path.join(root, directory))) continue;
    fs.cpSync(path.join(root, directory), path.join(target, directory), { recursive: true });
  }
}

if (!fs.existsSync(path.join(root, "node_modules/esbuild"))) {
  runCommand(
    "npm",
    "ci",
    "--global=false",
    "--location=project",
    "--prefix",
    root,
    "--include=dev",
    "--include=optional",
    "--ignore-scripts",
    "--no-audit",
  );
}
runCommand(process.execPath, "scripts/build.js", "--types");
if (process.env.npm_config_global === "true") repairGlobalInstall();
