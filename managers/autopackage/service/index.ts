import { type BuildExtension, definePlugin, type Owner, type Retriever } from "fitout/sdk";
import { compareVersions, satisfiesInterface } from "../versions.ts";

function createRegistry<Item>() {
  const entries = new Set<{ item: Item }>();
  return {
    add(item: Item, owner: Owner) {
      const entry = { item };
      entries.add(entry);
      owner.addOther(() => entries.delete(entry));
    },
    list: () => [...entries].map(({ item }) => item),
  };
}

/**
 * Returns the installer source for the package `file`, or `undefined` if `file` is not a package. Manifests and
 * scripts are excluded by file extension, so that installing a manifest does not load the package parser.
 */
async function readPackageSource(file: string) {
  if (/\.(json|ya?ml|[cm]?[jt]s)$/i.test(file)) return undefined;
  return (await import("./source.ts")).createPackageSource(file);
}

const consumes = ["Plugin", "engine"] as const;

export default definePlugin({
  consumes,
  provides: ["autopackage"],
  setup({ Plugin, engine }) {
    const plugin = new Plugin<object>("fitout", consumes);
    const retrievers = createRegistry<Retriever>();
    const extensions = createRegistry<BuildExtension>();
    plugin.on("load", () => engine.extend({ read: readPackageSource }, plugin));
    return {
      autopackage: plugin.freezePublicAPI({
        addRetriever: retrievers.add,
        retrievers: retrievers.list,
        extendBuild: extensions.add,
        buildExtensions: extensions.list,
        inspect: async (file: string) => (await (await import("../format/package-file.ts")).openPackage(file)).record,
        compareVersions,
        satisfiesInterface,
      }),
    };
  },
});
