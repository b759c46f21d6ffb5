import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { createHost } from "../../../../library/index.ts";
import { cleanUp } from "../../../support/clean-up.js";
import { projectRoot } from "../../../support/files.js";
import { createWorkspace } from "../../../support/workspace.js";

/** Manager names that are also a file type, an event type, a problem kind, a format, a shell or a platform. */
const HOMONYMS = ["file", "folder", "absent", "message", "json", "bash", "darwin", "osx"];

/** The manager names in the string and regular expression literals of `code`. */
function findManagerNames(code, managerNames) {
  const found = [];
  const source = ts.createSourceFile("source.ts", code, ts.ScriptTarget.Latest, true);
  function visit(node) {
    const isPattern = ts.isRegularExpressionLiteral(node);
    if (isPattern || ts.isStringLiteralLike(node)) {
      const tokens = isPattern ? node.text.split(/[(|)^$/]/) : [node.text];
      const siblings = ts.isArrayLiteralExpression(node.parent) ? node.parent.elements.map(({ text }) => text) : [];
      const isInNameList = siblings.length > 1 && siblings.every((text) => managerNames.includes(text));
      const isCompared = ts.isBinaryExpression(node.parent) && /manager/i.test(node.parent.getText());
      const isName = (word) =>
        managerNames.includes(word.replace(/^fitout:/, "")) && (!HOMONYMS.includes(word) || isInNameList || isCompared);
      found.push(...tokens.filter(isName));
    }
    ts.forEachChild(node, visit);
  }
  visit(source);
  return found;
}

describe("the kernel and the front ends", () => {
  it("have a scanner that finds each way to name a manager", () => {
    const code = `a = "npm"; b = "fitout:json"; c = ["folder", "absent"]; manager === "json"; d = /^(env|npm)$/;
      entry.type === "folder";`;
    const found = findManagerNames(code, ["npm", "json", "folder", "absent"]);
    assert.deepEqual(found, ["npm", "fitout:json", "folder", "absent", "json", "npm"]);
  });

  it("name no manager, except in migrations of stored data", async () => {
    const host = await createHost({ env: createWorkspace().env });
    cleanUp(() => host.close());
    const names = host.services.engine.managerNames().flatMap(({ name, aliases }) => [name, ...aliases]);
    const files = ["plugins/install", "plugins/ui"]
      .flatMap((root) =>
        fs.readdirSync(path.join(projectRoot, root), { recursive: true }).map((file) => `${root}/${file}`),
      )
      .filter((file) => file.endsWith(".ts") && !file.includes("/migrations/"));
    const violations = files.flatMap((file) =>
      findManagerNames(fs.readFileSync(path.join(projectRoot, file), "utf8"), names).map((name) => `${file}: ${name}`),
    );
    assert.ok(names.includes("git-config") && files.length > 100);
    assert.deepEqual(violations, []);
  });
});
