import { execFile } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import ts from "typescript";

const readJson = (file) => JSON.parse(fs.readFileSync(file, "utf8"));

/** Returns every public name of the built package in `root`, grouped by entry point, service or command. */
export async function collectPublicNames(root, home) {
  const { bin, exports } = readJson(path.join(root, "package.json"));
  const require = createRequire(path.join(root, "package.json"));
  const importEntry = (entry) => import(pathToFileURL(path.join(root, exports[entry].import)));
  const surface = { programs: Object.keys(bin), entries: Object.keys(exports) };
  surface.plugins = readJson(path.join(root, "config.json"));

  for (const entry of surface.entries.filter((name) => !name.endsWith(".json"))) {
    const name = path.posix.join("fitout", entry);
    surface[`import ${name}`] = Object.keys(await importEntry(entry));
    surface[`require ${name}`] = Object.keys(require(name));
    surface[`types ${name}`] = listDeclaredNames(name, root);
    // Only declarations list the members of a default export, so without them the runtime keys are used.
    if (!fs.existsSync(path.join(root, "dist/types"))) surface[`types ${name}`].push(...surface[`require ${name}`]);
  }

  const env = { HOME: home, PATH: process.env.PATH };
  const host = await (await importEntry(".")).createHost({ cwd: home, env });
  surface.host = Object.keys(host);
  for (const [name, service] of Object.entries(host.services)) {
    // `state` is the engine's own store, and no part of the public API.
    if (name !== "state") surface[`service ${name}`] = Object.keys(service).sort();
  }
  await host.close();

  const readHelp = async (...command) =>
    (await promisify(execFile)(process.execPath, [path.join(root, bin.fitout), ...command, "--help"], { env })).stdout;
  surface.commands = (await readHelp()).match(/(?<=^ {2})[a-z]+( [a-z]+)?/gm);
  for (const command of surface.commands) {
    const flags = (await readHelp(...command.split(" "))).match(/(?<=^ {2})-\S+( --\S+)?( <)?/gm);
    surface[`fitout ${command}`] = flags.flatMap((flag) => flag.replace(" <", " VALUE").split(", "));
  }
  return surface;
}

function listDeclaredNames(name, root) {
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [] };
  const { resolvedFileName } = ts.resolveModuleName(name, path.join(root, "user.cts"), options, ts.sys).resolvedModule;
  // A build without --types has no declarations, so their source file is used instead.
  const entry = path.basename(resolvedFileName, ".d.cts");
  const source = path.join(root, entry === "sdk" ? "sdk/index.ts" : `library/${entry}.ts`);
  const file = fs.existsSync(path.join(root, "dist/types")) ? resolvedFileName : source;
  const program = ts.createProgram([file], { ...options, noResolve: file === source });
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(file));
  return checker
    .getExportsOfModule(module)
    .map((symbol) => symbol.name)
    .sort();
}
