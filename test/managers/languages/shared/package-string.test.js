import assert from "node:assert/strict";
import path from "node:path";
import { projectRoot } from "../../../support/files.js";
import { parseLocalPath, splitSpecifiers } from "../../../../managers/languages/shared/package-string.ts";

describe("a package string", () => {
  const cases = {
    " a  b\n@scope/c ": ["a", "b", "@scope/c"],
    "a@>=1 <2 b": ["a@>=1 <2", "b"],
    "a@1 - 2 b@^1 || ^2 c": ["a@1 - 2", "b@^1 || ^2", "c"],
    "a ~/b.tgz ./c": ["a", "~/b.tgz", "./c"],
    "a >= 1.0, != 1.5 b ~= 2.1": ["a >= 1.0, != 1.5", "b ~= 2.1"],
    "rails:~> 7.0 rake": ["rails:~> 7.0", "rake"],
    "a --global": ["a", "--global"],
    "a @ https://example.org/a.whl b": ["a @ https://example.org/a.whl", "b"],
    "a; python_version < '3.12' and os_name == 'posix'": ["a; python_version < '3.12' and os_name == 'posix'"],
  };
  for (const [text, expected] of Object.entries(cases)) {
    it(`splits ${JSON.stringify(text)} into ${expected.length} specifiers`, () =>
      assert.deepEqual(splitSpecifiers(text), expected));
  }

  it("distinguishes local paths from other specifiers", () => {
    const context = { resolve: (file) => path.resolve(projectRoot, file) };
    const paths = ["./a", "..", "~/a", "/a", "vendor/a.tgz", "a.whl", "managers/languages"];
    const nonPaths = ["managers", "owner/repository", "@scope/a", "https://example.org/a.tgz", "a@./b.tgz"];
    assert.deepEqual(
      [...paths, ...nonPaths].filter((specifier) => parseLocalPath(specifier, context)),
      paths,
    );
  });
});
