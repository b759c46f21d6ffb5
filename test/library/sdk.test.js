import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { suggestName } from "fitout/sdk";
import { projectRoot, createTempDirectory } from "../support/files.js";
import { readLoadedCode } from "../support/loaded.js";
import { getInstalledPackage } from "../support/packed.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

const DEFINITION = `{ name: "digest", execute: async (text, { files }) => void (await files.write("out", sha256(text))) }`;
const ESM_MANAGER = `import { defineManager, sha256 } from "fitout/sdk"; export default defineManager(${DEFINITION});`;
const CJS_MANAGER = `const { defineManager, sha256 } = require("fitout/sdk"); module.exports = defineManager(${DEFINITION});`;
const DIGEST_OF_ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

async function assertManagerInstalls(workspace, file) {
  const manifest = { plugins: [`./${file}`], tasks: [{ install: { digest: "abc" } }] };
  fs.writeFileSync(workspace.path("fitout.json"), JSON.stringify(manifest));
  const { status, stderr } = await workspace.fitout("install");
  assert.equal(status, 0, stderr);
  assert.equal(workspace.read("out"), DIGEST_OF_ABC);
}

describe("fitout/sdk", () => {
  it("exports exactly the values that its page lists", async () => {
    const page = fs.readFileSync(path.join(projectRoot, "docs/sdk.md"), "utf8");
    const documentedNames = page.match(/^\| `[^|]+/gm).flatMap((cell) => cell.match(/(?<=`)\w+(?=[(`])/g));
    assert.deepEqual(documentedNames.sort(), Object.keys(await import("fitout/sdk")).sort());
  });

  it('is one module for import and require, and shares its exports with "fitout"', async () => {
    const program = `import("fitout/sdk").then((sdk) => console.log(
      Object.keys(sdk).every((name) => sdk[name] === require("fitout/sdk")[name]),
      ["defineManager", "definePlugin", "FitoutError"].every((name) => sdk[name] === require("fitout")[name]),
    ))`;
    const { stdout, stderr } = await startProcess(process.execPath, ["--eval", program], { cwd: projectRoot, env: {} })
      .finished;
    assert.equal(stdout, "true true\n", stderr);
  });

  for (const [file, source] of [
    ["manager.mjs", ESM_MANAGER],
    ["manager.ts", ESM_MANAGER],
    ["manager.cjs", CJS_MANAGER],
  ]) {
    it(`resolves in ${file} where fitout is not installed`, async () => {
      await assertManagerInstalls(createWorkspace({ [file]: source }), file);
    });
  }

  it("loads neither glob, fastest-levenshtein nor zod until a helper needs one", async () => {
    const env = { ...process.env, NODE_V8_COVERAGE: createTempDirectory() };
    await startProcess(process.execPath, ["--eval", 'require("fitout/sdk")'], { cwd: projectRoot, env }).finished;
    const { libraries, chunks } = readLoadedCode(env.NODE_V8_COVERAGE);
    assert.ok(chunks.length > 0);
    assert.deepEqual(
      libraries.filter((name) => !["architect", "eventemitter3"].includes(name)),
      [],
    );
    assert.equal(await suggestName("nmp", ["npm", "cargo"]), 'Did you mean "npm"?');
  });

  it("has types for ESM and CommonJS managers", async () => {
    const source = `import { createNameSchema, defineManager, toArray, type Context } from "fitout/sdk";
      declare module "fitout/sdk" { interface Services { counter: { increment(): number } } }
      const getWorkingDirectory = ({ services }: Context) => services.c9!.cwd satisfies string;
      export default defineManager({
        name: "example",
        consumes: ["c9", "counter"],
        schema: (z) => z.strictObject({ target: createNameSchema(z) }),
        async execute(task, context) {
          context.services.counter!.increment() satisfies number;
          // @ts-expect-error
          toArray(task.target) satisfies number[];
          await context.files.write(task.target, getWorkingDirectory(context));
        },
      });`;
    const workspace = createWorkspace({ "manager.mts": source, "manager.cts": source });
    fs.mkdirSync(workspace.path("node_modules"));
    fs.symlinkSync(getInstalledPackage().root, workspace.path("node_modules/fitout"));
    fs.symlinkSync(path.join(projectRoot, "node_modules/@types"), workspace.path("node_modules/@types"));
    const tsc = path.join(projectRoot, "node_modules/typescript/bin/tsc");
    const flags = "--noEmit --strict --module node16 --target es2022 --types node".split(" ");
    for (const file of ["manager.mts", "manager.cts"]) {
      const { status, stdout } = await startProcess(process.execPath, [tsc, ...flags, file], { cwd: workspace.project })
        .finished;
      assert.deepEqual({ status, stdout }, { status: 0, stdout: "" });
    }
  });
});
