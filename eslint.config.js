import path from "node:path";
import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const source = ["core/**/*.ts", "sdk/**/*.ts", "plugins/**/*.ts", "managers/**/*.ts", "library/**/*.ts"];

/** Returns the unit whose import rules `file` follows: a top-level directory, one plugin or one group of managers. */
function getUnit(file) {
  const relative = path.relative(import.meta.dirname, file);
  return /^(plugins\/cloud9|plugins\/[^/]+\/[^/]+|managers\/[^/]+|[^/]+)/.exec(relative)[0];
}

/** Returns the rule that `file` breaks by importing `specifier`, or `undefined`. */
function findViolation(file, specifier, isTypeOnly) {
  const isOwnPackage = /^fitout($|\/)/.test(specifier);
  if (!isOwnPackage && !/^[./]/.test(specifier)) return undefined;
  const from = getUnit(file);
  const to = isOwnPackage ? specifier : getUnit(path.resolve(path.dirname(file), specifier));
  if (from === to || from === "library") return undefined;
  if (from.startsWith("managers/")) {
    return to === "fitout/sdk" ? undefined : 'A manager imports only "fitout/sdk", its own group and npm libraries.';
  }
  if (to === "core" || to === "package.json") return undefined;
  if (from === "core") return "core/ imports nothing outside itself.";
  if (from === "sdk") return "sdk/ imports only core/.";
  if (to === "sdk" || (from === "plugins/install/engine" && to === "plugins/install/manifest")) return undefined;
  if (from.startsWith("plugins/install/") && specifier.includes("/state/migrations/")) return undefined;
  if (from === "plugins/install/manifest" && to === "installers") return undefined;
  // A migration can need the installer and its managers, as well as the stored data.
  const isMigration = [file, specifier].some((name) => name.includes("/state/migrations/"));
  if (isMigration && [from, to].every((unit) => unit.startsWith("plugins/install/"))) return undefined;
  if (isOwnPackage) return "A plugin imports the file that declares a name, not an entry point of the package.";
  if (to.startsWith("managers/")) return "A plugin imports no manager: move what they share into sdk/.";
  if (from.startsWith("plugins/install/") && !/^plugins\/(install|system)\//.test(to)) {
    return "The kernel imports no feature or front end, not even its types.";
  }
  return isTypeOnly
    ? undefined
    : "Plugins meet through consumes and provides: use `import type` outside this plugin, core/ and sdk/.";
}

/** Enforces the layout in docs/architecture.md. no-restricted-imports sees neither depth nor `import()`. */
const direction = {
  create(context) {
    function check(node, source = node.source, isTypeOnly = [node.importKind, node.exportKind].includes("type")) {
      const specifier = source?.value ?? source?.quasis?.[0].value.cooked;
      const message = typeof specifier === "string" && findViolation(context.filename, specifier, isTypeOnly);
      if (message) context.report({ node, message });
    }
    return {
      "ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration": (node) => check(node),
      TSImportType: (node) => check(node, node.source, true),
      TSModuleDeclaration: (node) => check(node, node.id, true),
    };
  },
};

/** Everyday words and metaphors that have a standard term: see CONTRIBUTING.md. */
const DENIED_NAMES = [
  "wanted",
  "ones",
  "words",
  "ahead",
  "upcoming",
  "giveWay",
  "giveUp",
  "carryOut",
  "takeBack",
  "handOver",
  "mistake",
  "mistakes",
  "patience",
  "eventually",
];

export default defineConfig(
  { ignores: ["dist", "coverage", "installers/starter/workspace", "bench/.peers"] },
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.node, define: "readonly" } } },
  { files: ["**/*.ts"], extends: [typescript.configs.recommended] },
  {
    files: source,
    ignores: ["**/assets/**"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: "./tsconfig.json" } },
    rules: {
      // An async function without await is how a synchronous step keeps an asynchronous contract.
      "@typescript-eslint/require-await": "off",
      "@typescript-eslint/unbound-method": "off",
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true, argsIgnorePattern: "^_" }],
      eqeqeq: ["error", "always", { null: "ignore" }],
    },
  },
  {
    name: "imports",
    files: source,
    ignores: ["**/assets/**"],
    plugins: { imports: { rules: { direction } } },
    rules: { "imports/direction": "error" },
  },
  {
    name: "vocabulary",
    ignores: ["**/assets/**", "**/fixtures/**"],
    rules: {
      "id-denylist": ["error", ...DENIED_NAMES],
      "no-restricted-syntax": [
        "error",
        {
          // `folder` and `place` are also documented property names, which id-denylist would reject.
          selector: `:matches(VariableDeclarator > .id, :function > .params, :function > .id)[name=/[fF]older|^(places?|one)$/]`,
          message: 'Write "directory" for folder, "path", "location" or "index" for place, and the type for one.',
        },
        {
          selector: `:matches(FunctionDeclaration, VariableDeclarator[init.type="ArrowFunctionExpression"]) > .id[name=/[a-z]Of$/]`,
          message: "Name a function with a verb and a noun, such as formatLabel.",
        },
      ],
    },
  },
  { files: ["test/**"], languageOptions: { globals: { ...globals.mocha, ...globals.browser } } },
  { files: ["**/*.test.js"], rules: { "no-control-regex": "off" } },
);
