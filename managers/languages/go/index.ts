import { defineManager } from "fitout/sdk";
import { createCompiledHooks, isLocalPath } from "../compiled/hooks.ts";
import { findProjectRoot } from "../compiled/project-root.ts";

export interface GoItem {
  /** The package to install, as `path/of/command@version` or as the path of a local directory. */
  package: string;
  /** The output directory for executables. Default: `bin` in the install prefix. */
  bin?: string;
}

const REMOTE_PACKAGE = /^[a-z0-9][\w-]*\.[\w.-]+(\/[\w.~+-]+)*(@[\w<>][\w.+/=-]*)?$/;

export const examples = {
  task: "./hello",
  failing: "./broken",
  invalid: "-toolexec=x",
  files: {
    "hello/go.mod": "module example.test/hello\n",
    "hello/main.go": "package main\n\nfunc main() {}\n",
    "broken/go.mod": "module example.test/broken\n",
    "broken/main.go": "package main\n\nfunc main( {}\n",
  },
  ignore: [".cache", ".config"],
};

export default defineManager({
  name: "go",
  syntax: { fields: { bin: "outputPath" }, strictVars: true },
  description: "Builds Go commands",
  consumes: ["c9"],
  schema(z) {
    const message =
      'expected a package such as "golang.org/x/tools/gopls@v0.16.2", or a directory such as "./cmd/tool"';
    const packageSchema = z.string().refine((text) => isLocalPath(text) || REMOTE_PACKAGE.test(text), message);
    return z.preprocess(
      (item) => (typeof item === "string" ? { package: item } : item),
      z.strictObject({ package: packageSchema, bin: z.string().min(1).optional() }),
    );
  },
  isAvailable: (context) => context.which("go") !== undefined,
  describe: (item) => item.package,
  inputs: ({ package: specifier }, context) =>
    isLocalPath(specifier) ? [findProjectRoot(context.resolve(specifier), "go.mod") ?? []].flat() : [],
  targets: async (item, context) => (await import("./targets.ts")).listTargets(item, context),
  ...createCompiledHooks<GoItem>("package", () => import("./toolchain.ts")),
});
