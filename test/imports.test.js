import assert from "node:assert/strict";
import path from "node:path";
import { Linter } from "eslint";
import typescript from "typescript-eslint";
import config from "../eslint.config.js";
import { projectRoot } from "./support/files.js";

const rules = [config.find(({ name }) => name === "imports"), { languageOptions: { parser: typescript.parser } }];

const VALUES = ['import { a } from "%";', 'import { type A } from "%";', 'export * from "%";', 'import("%");'];
const TYPES = [
  'import type { A } from "%";',
  'export type { A } from "%";',
  'type A = import("%").A;',
  'declare module "%" {}',
];
const ALL = [...VALUES, ...TYPES];

describe("the lint rule for imports", () => {
  const cases = [
    ["core", "core/a.ts", ALL],
    ["core", "sdk/a.ts", []],
    ["core", "plugins/ui/two/a.ts", []],
    ["core", "fitout", []],
    ["sdk", "sdk/a.ts", ALL],
    ["sdk", "core/host/a.ts", ALL],
    ["sdk", "plugins/install/engine/a.ts", []],
    ["sdk", "managers/one/a.ts", []],
    ["sdk", "library/a.ts", []],
    ["sdk", "fitout/sdk", []],
    ["plugins/ui/one", "plugins/ui/one/a.ts", ALL],
    ["plugins/ui/one", "core/a.ts", ALL],
    ["plugins/ui/one", "sdk/a.ts", ALL],
    ["plugins/ui/one", "plugins/ui/two/a.ts", TYPES],
    ["plugins/ui/one", "plugins/install/manifest/a.ts", TYPES],
    ["plugins/ui/one", "managers/two/a.ts", []],
    ["plugins/ui/one", "fitout", []],
    ["plugins/ui/one", "fitout/sdk", []],
    ["plugins/install/engine", "sdk/contract/a.ts", ALL],
    ["plugins/install/engine", "plugins/install/manifest/a.ts", ALL],
    ["plugins/install/engine", "plugins/install/state/a.ts", TYPES],
    ["plugins/install/engine", "plugins/system/proc/a.ts", TYPES],
    ["plugins/install/engine", "plugins/ui/cli/a.ts", []],
    ["plugins/install/engine", "plugins/features/bundle/a.ts", []],
    ["plugins/install/manifest", "plugins/install/engine/a.ts", TYPES],
    ["plugins/install/manifest", "plugins/features/bundle/a.ts", []],
    ["plugins/install/manifest", "managers/two/a.ts", []],
    ["plugins/install/state", "plugins/install/manifest/a.ts", TYPES],
    ["plugins/install/state", "plugins/cloud9/a.ts", []],
    ["plugins/install/state", "managers/two/a.ts", []],
    ["plugins/install/state", "library/a.ts", []],
    ["plugins/install/state", "fitout", []],
    ["managers/one", "managers/one/a.ts", ALL],
    ["managers/one", "fitout/sdk", ALL],
    ["managers/one", "fitout", []],
    ["managers/one", "sdk/a.ts", []],
    ["managers/one", "managers/two/a.ts", []],
    ["managers/one", "core/util/a.ts", []],
    ["managers/one", "plugins/system/proc/a.ts", []],
    ["managers/one", "package.json", []],
    ["managers/one", "library/a.ts", []],
    ["library", "managers/one/a.ts", ALL],
  ];
  for (const [from, target, allowed] of cases) {
    const description = allowed.length === 0 ? "nothing" : allowed === TYPES ? "only types" : "anything";
    it(`lets ${from} import ${description} from ${target}, at every depth`, () => {
      const linter = new Linter({ cwd: projectRoot });
      for (const directory of ["", "x", "x/y", "x/y/z"].map((subdirectory) => path.join(from, subdirectory))) {
        const specifier = target.startsWith("fitout") ? target : `./${path.relative(directory, target)}`;
        const file = path.join(projectRoot, directory, "file.ts");
        const isAllowed = (form) => linter.verify(form.replace("%", specifier), rules, file).length === 0;
        assert.deepEqual(ALL.filter(isAllowed), allowed, directory);
      }
    });
  }
});
