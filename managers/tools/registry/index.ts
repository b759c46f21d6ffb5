import { definePlugin, type ToolRegistry } from "fitout/sdk";
import type { Registries } from "./registries.ts";

const consumes = ["Plugin", "c9", "downloads", "archives"] as const;

export default definePlugin({
  consumes,
  provides: ["toolRegistry"],
  setup(services) {
    const plugin = new services.Plugin<object>("fitout", consumes);
    let registries: Promise<Registries> | undefined;
    const loadRegistries = () =>
      (registries ??= import("./registries.ts").then(({ Registries }) => new Registries(services)));
    return {
      toolRegistry: plugin.freezePublicAPI<ToolRegistry>({
        find: async (name, options) => (await loadRegistries()).findTool(name, options),
        list: async (options) => (await loadRegistries()).listTools(options),
        installed: async (prefix) => (await import("../tool/directory.ts")).listInstalledTools(prefix),
      }),
    };
  },
});
