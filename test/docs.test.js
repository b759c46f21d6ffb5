// Checks every fenced block of the README and docs/. Words after a block's language change how:
//   file=NAME  also writes it to NAME in the page's own temporary folder, for other blocks to use
//   run        also runs it there, in the order of the page, with a temporary home and `fitout` on PATH
//   output     quotes lines that the last `run` block printed, in order; durations may differ
//   fragment   marks an excerpt, of which only the syntax is checked
import assert from "node:assert/strict";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { createHost } from "fitout";
import { parse as parseJson, printParseErrorCode } from "jsonc-parser";
import typescript from "typescript";
import { CORE_SCHEMA, load as loadYaml, mergeTag } from "js-yaml";
import { cleanUp } from "./support/clean-up.js";
import { projectRoot, createTempDirectory, writeFiles } from "./support/files.js";
import { startNpmRegistry } from "./support/npm.js";
import { getInstalledPackage } from "./support/packed.js";
import { startHttpServer } from "./support/server.js";
import { createWorkspace, startProcess } from "./support/workspace.js";

const LANGUAGES = { typescript: "ts", javascript: "js", jsonc: "json", yml: "yaml", bash: "sh", console: "sh" };
const tsx = createRequire(path.join(projectRoot, "package.json")).resolve("tsx");
const isCode = ({ language }) => language === "ts" || language === "js";

function readCodeBlocks(page) {
  const text = fs.readFileSync(path.join(projectRoot, page), "utf8");
  return [...text.matchAll(/^( *)```(\w*)(.*)\n([^]*?)^ *```$/gm)].map((match) => {
    const [, indent, languageTag, info, body] = match;
    const line = text.slice(0, match.index).split("\n").length;
    const language = LANGUAGES[languageTag] ?? languageTag;
    const code = body.replaceAll(new RegExp(`^${indent}`, "gm"), "");
    const flags = info.trim().split(/\s+/);
    const module = /\b(require|define)\(|module\.exports/.test(code) && !/^(import|export) /m.test(code) ? "c" : "m";
    const explicitName = flags.find((word) => word.startsWith("file="))?.slice("file=".length);
    const file = explicitName ?? `line-${line}.${isCode({ language }) ? module : ""}${language}`;
    return {
      location: `${page}:${line}`,
      language,
      code,
      file,
      named: explicitName,
      runs: flags.includes("run"),
      isOutput: flags.includes("output"),
      fragment: flags.includes("fragment"),
    };
  });
}

const docFiles = fs.readdirSync(path.join(projectRoot, "docs"), { recursive: true }).map((file) => `docs/${file}`);
const pages = ["README.md", ...docFiles].filter(
  (page) => page.endsWith(".md") && fs.existsSync(path.join(projectRoot, page)),
);

/** Lets code below the folder import the packed fitout, as its users would. */
function provideModules(directory) {
  const modules = path.join(directory, "node_modules");
  fs.mkdirSync(modules);
  for (const name of ["fitout", "zod"])
    fs.symlinkSync(path.join(getInstalledPackage().root, "..", name), path.join(modules, name));
  fs.symlinkSync(path.join(projectRoot, "node_modules/@types"), path.join(modules, "@types"));
  return writeFiles(directory, { "package.json": { type: "module" } });
}

/** The compiler's complaints about each block of code, by its location. */
function typeCheck() {
  const amd = "declare function define(factory: (require: any, exports: any, module: any) => unknown): void;";
  const root = writeFiles(provideModules(createTempDirectory("run")), { "amd.d.ts": amd });
  const blocks = pages.flatMap((page) =>
    readCodeBlocks(page).map((block) => {
      // A name can be used again on a page, for a later form of the same file.
      writeFiles(path.join(root, page), { [block.file]: block.code });
      const own = block.file.replace(/[^/]*$/, `${block.location.split(":")[1]}-$&`);
      return { ...block, path: path.join(writeFiles(path.join(root, page), { [own]: block.code }), own) };
    }),
  );
  const diagnostics = new Map();
  for (const language of ["ts", "js"]) {
    const ours = blocks.filter((block) => block.language === language);
    const settings = { module: "nodenext", target: "es2023", strict: language === "ts", checkJs: true, allowJs: true };
    const more = {
      noEmit: true,
      skipLibCheck: true,
      allowImportingTsExtensions: true,
      types: ["node"],
      typeRoots: ["node_modules/@types"],
    };
    const { options } = typescript.convertCompilerOptionsFromJson({ ...settings, ...more }, root);
    const program = typescript.createProgram([`${root}/amd.d.ts`, ...ours.map((block) => block.path)], options);
    for (const { location, path: file, fragment } of ours) {
      const source = program.getSourceFile(file);
      const found = [
        ...program.getSyntacticDiagnostics(source),
        ...(fragment ? [] : program.getSemanticDiagnostics(source)),
      ];
      const getLineNumber = ({ start }) => source.getLineAndCharacterOfPosition(start).line + 1;
      diagnostics.set(
        location,
        found.map(
          (diagnostic) =>
            `+${getLineNumber(diagnostic)}: ${typescript.flattenDiagnosticMessageText(diagnostic.messageText, "\n")}`,
        ),
      );
    }
  }
  return diagnostics;
}

/** The values in a block of YAML, of JSON, or of one JSON value a line. */
function valuesIn({ language, code, fragment }) {
  if (language === "yaml") return [loadYaml(code, { schema: CORE_SCHEMA.withTags(mergeTag) })];
  let problem;
  for (const texts of [[code], code.trim().split("\n"), ...(fragment ? [[`{${code}}`]] : [])]) {
    const errors = [];
    const values = texts.map((text) => parseJson(text, errors, { allowTrailingComma: true }));
    if (errors.length === 0) return values;
    problem ??= `${printParseErrorCode(errors[0].error)} at ${JSON.stringify(code.substr(errors[0].offset, 30))}`;
  }
  assert.fail(problem);
}

/** A manifest, a task, a tree or a list of tasks as a manifest. Other data gives `undefined`. */
function toManifest(value, managers) {
  const items = [value].flat().filter((item) => typeof item === "object" && item !== null);
  if (Array.isArray(value?.tasks)) return value.tasks.some((task) => task.install) ? value : undefined;
  if (
    items.some((item) => Object.keys(item).some((key) => managers.includes(key)) && !("type" in item || "code" in item))
  ) {
    return { tasks: [{ install: value }] };
  }
  return items.some((item) => item.install) ? { tasks: items } : undefined;
}

async function validateData(block, workspace) {
  const values = valuesIn(block);
  if (block.fragment) return;
  const host = await createHost({ env: workspace.env, cwd: workspace.project });
  cleanUp(() => host.close());
  const { engine } = host.services;
  const managers = engine.managerNames().flatMap(({ name, aliases }) => [name, ...aliases]);
  for (const manifest of values.map((value) => toManifest(value, managers)).filter(Boolean)) {
    const directory = path.dirname(workspace.path(block.file));
    const installer = await engine
      .open({ manifest, folder: directory })
      .catch((error) => assert.fail(`${block.location} ${JSON.stringify(error)}`));
    installer.close();
  }
}

const helpTexts = new Map();

/** Every `fitout …` in a shell block must name a command and flags that its help knows. */
async function checkCommands({ code, location }, workspace) {
  const calls = code.replaceAll("\\\n", " ").matchAll(/(?:^|\$ |&& |; |npx )fitout ([^#|;&>\n]*)/gm);
  for (const [, line] of calls) {
    const flags = line
      .replace(/"[^"]*"|'[^']*'/g, "TEXT")
      .trim()
      .split(/\s+/);
    const command = /^([a-z]+( [a-z]+(?= |$))?)?/.exec(flags.join(" "))[0];
    if (!helpTexts.has(command))
      helpTexts.set(command, await workspace.fitout(...command.split(" ").filter(Boolean), "--help"));
    const { status, stdout, stderr } = helpTexts.get(command);
    assert.equal(status, 0, `${location} fitout ${line}\n${stderr}`);
    for (const flag of flags.flatMap((word) => /^\[?(--?[a-z][\w-]*)/.exec(word)?.[1] ?? [])) {
      assert.match(stdout, new RegExp(`${flag}(?![\\w-])`), `${location} fitout ${command} has no ${flag}`);
    }
  }
}

async function run(block, workspace) {
  const PATH = `${path.dirname(getInstalledPackage().command)}${path.delimiter}${workspace.env.PATH}`;
  const node = [process.execPath, ...(block.language === "ts" ? ["--import", tsx] : []), block.file];
  const [command, ...args] = block.language === "sh" ? ["bash", "-ec", `exec 2>&1\n${block.code}`] : node;
  const result = await startProcess(command, args, { cwd: workspace.project, env: { ...workspace.env, PATH } })
    .finished;
  assert.equal(result.status, 0, `${block.location}\n${result.stdout}${result.stderr}`);
  return result.stdout.replaceAll(workspace.project, "/home/me/project").replaceAll(workspace.home, "/home/me");
}

const maskDurations = (text) => text.replace(/\b\d+(\.\d+)? ?m?s\b/g, "DURATION");

function assertQuotesOutput({ code, location }, output) {
  const actualLines = maskDurations(output).split("\n");
  let index = -1;
  for (const line of maskDurations(code).trimEnd().split("\n")) {
    index = actualLines.indexOf(line, index + 1);
    assert.ok(line !== "" && index >= 0, `${location} quotes ${JSON.stringify(line)}, but the output is:\n${output}`);
  }
}

/** Serves the packages and the tool registry that the tutorials use on loopback, and returns their variables. */
async function startTutorialServers() {
  const registry = await startNpmRegistry();
  for (const [name, version] of [
    ["prettier", "3.6.2"],
    ["yaml-language-server", "1.19.2"],
  ]) {
    const files = { "cli.js": `#!/usr/bin/env node\nconsole.log("${version}");` };
    registry.publish({ name, version, bin: { [name]: "cli.js" } }, files);
  }
  const name = "yaml-language-server";
  const server = await startHttpServer();
  server.routes["/registry.json"] = JSON.stringify([
    { name, source: { id: `pkg:npm/${name}@1.19.2` }, bin: { [name]: `npm:${name}` } },
  ]);
  return { ...registry.env, FITOUT_TOOL_REGISTRY: `${server.url}/registry.json` };
}

/** The text of a page without its fenced blocks. */
const readProse = (page) => fs.readFileSync(path.join(projectRoot, page), "utf8").replace(/^ *```[^]*?^ *```$/gm, "");

/** The anchors that GitHub generates for a page's headings. */
function listAnchors(page) {
  return [...readProse(page).matchAll(/^#+ (.+)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

describe("the documentation", () => {
  let diagnostics;
  before(function () {
    this.timeout(600_000);
    diagnostics = typeCheck();
  });

  for (const page of pages) {
    it(`has samples that work in ${page}`, async () => {
      const workspace = createWorkspace();
      provideModules(workspace.root);
      if (page.startsWith("docs/tutorials/")) Object.assign(workspace.env, await startTutorialServers());
      const blocks = readCodeBlocks(page);
      let output;
      // Every named file is there from the start, in its first form.
      for (const block of blocks.toReversed()) if (block.named) workspace.write({ [block.file]: block.code });
      for (const block of blocks) {
        if (block.named || (block.runs && isCode(block))) workspace.write({ [block.file]: block.code });
        if (isCode(block))
          assert.deepEqual(diagnostics.get(block.location), [], `${block.location} ${diagnostics.get(block.location)}`);
        if (block.language === "json" || block.language === "yaml") await validateData(block, workspace);
        if (block.language === "sh" && !block.fragment && !block.runs) await checkCommands(block, workspace);
        if (block.runs) output = await run(block, workspace);
        if (block.isOutput) assertQuotesOutput(block, output);
      }
    });

    it(`has links that lead somewhere in ${page}`, () => {
      const links = readProse(page)
        .replace(/`[^`\n]*`/g, "")
        .matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?/g);
      const brokenLinks = [...links].filter(([, file, anchor]) => {
        const target = file ? path.join(page, "..", file) : page;
        if (!fs.existsSync(path.join(projectRoot, target))) return true;
        return anchor !== undefined && !listAnchors(target).includes(anchor);
      });
      assert.deepEqual(
        brokenLinks.map(([link]) => link.slice(2)),
        [],
      );
    });
  }
});
