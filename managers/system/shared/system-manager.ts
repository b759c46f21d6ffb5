import type { ListManagerDefinition, ReadContext } from "fitout/sdk";
import type { PackageTool, PackageRecord, SystemContext, PackageRequest } from "./package-tool.ts";

interface SystemManagerOptions {
  /** Matches a package name with its optional version, architecture or repository. */
  spec: RegExp;
  example: string;
  /** Matches the extension of a package file. */
  extension?: RegExp;
  importTool: () => Promise<{ default: PackageTool }>;
}

type SharedHooks = Omit<ListManagerDefinition<string, SystemContext["prepared"], PackageRecord>, "name">;

const PATH_START = /^(\.{0,2}|~)\//;

/** Splits `item` on whitespace, except within a path ("./my packages/a.deb") or a group name ("@A B"). */
function splitItem(item: string, extension: RegExp | undefined): string[] {
  const text = item.trim();
  if (text.startsWith("@")) return text.split(/\s+(?=@)/);
  const specs: string[] = [];
  const tokens = text.split(/(\s+)/);
  for (let start = 0; start < tokens.length;) {
    const rest = tokens.slice(start);
    const lastIndex = extension && PATH_START.test(rest[0]!) ? rest.findIndex((token) => extension.test(token)) : 0;
    const isSinglePath = lastIndex > 0 && !rest.slice(1, lastIndex + 1).some((token) => PATH_START.test(token));
    const length = isSinglePath ? lastIndex + 1 : 1;
    specs.push(rest.slice(0, length).join(""));
    start += length + 1;
  }
  return specs;
}

/** Returns the manager hooks that all system managers share. The hooks load the `PackageTool` with `importTool`. */
export function createSystemManagerHooks({ spec, example, extension, importTool }: SystemManagerOptions): SharedHooks {
  const isPackageFile = (token: string) => extension !== undefined && extension.test(token) && !token.includes("://");
  const splitItems = (items: string[]) => [...new Set(items.flatMap((item) => splitItem(item, extension)))];
  const parseRequests = (items: string[], context: ReadContext) =>
    splitItems(items).map((token): PackageRequest =>
      isPackageFile(token) ? { spec: token, file: context.resolve(token) } : { spec: token },
    );
  const importSteps = () => import("./system-steps.ts");

  return {
    syntax: { strictVars: true },
    taskOptions: (z) => ({
      recommends: z.boolean().nullish().describe("false leaves out the system packages that are only recommended"),
      allowRemovals: z.boolean().nullish().describe("Let new system packages remove those that they conflict with"),
    }),
    schema: (z) =>
      z.string().superRefine((item, issues) => {
        for (const token of splitItems([item]).filter((token) => !isPackageFile(token) && !spec.test(token))) {
          issues.addIssue(`${JSON.stringify(token)} is not a package; expected a specifier such as ${example}`);
        }
      }),
    describe: (item) => item.trim(),
    reversible: false,
    needsNetwork: true,
    // A package file may install site configuration. A repository package is assumed not to change any index URL.
    writtenPaths: (item) => (splitItems([item]).some(isPackageFile) ? "unknown" : []),
    inputs: (item) => splitItems([item]).filter(isPackageFile),
    isSatisfied: async (item, context) =>
      (await importSteps()).isSatisfied((await importTool()).default, parseRequests([item], context), context),
    prepareAll: async (items, context) =>
      (await importTool()).default.prefetchPackages?.(parseRequests(items, context), context),
    executeAll: async (items, context) =>
      (await importSteps()).installPackages((await importTool()).default, parseRequests(items, context), context),
    async check(changes, context) {
      const requests = changes.map(({ after }) => after).filter(({ dependency }) => !dependency);
      const missing = await (await importTool()).default.findMissingPackages(requests, context);
      return missing.map(({ spec }) => ({ kind: "absent", subject: spec }));
    },
    removePackages: async (changes, context) =>
      (await import("./removal.ts")).removePackages((await importTool()).default, changes, context),
  };
}
