import { definePlugin } from "fitout/sdk";

const consumes = ["Plugin", "autopackage", "c9", "proc"] as const;

export default definePlugin({
  consumes,
  optional: ["cli"],
  provides: [],
  setup({ Plugin, autopackage, c9, proc, cli }) {
    const plugin = new Plugin<object>("fitout", consumes);
    plugin.on("load", () => {
      cli?.addCommand(
        {
          name: "package build",
          section: "sharing",
          args: ["[spec]"],
          description: "Build a .package from a spec (default: autopackage/default.apspec)",
          // `flags` is a getter, because other plugins add flags after this plugin has loaded.
          get flags() {
            const outputFlag = {
              flags: "-o, --output <file>",
              description: "Where to write it (default: NAME-VERSION.package)",
            };
            return [outputFlag, ...autopackage.buildExtensions().flatMap(({ flags = [] }) => flags)];
          },
          examples: ["fitout package build", "fitout package build autopackage/docs.apspec -o docs.package"],
          run: async (invocation) =>
            (await import("./build-command.ts")).runBuildCommand(invocation, { autopackage, c9, proc }),
        },
        plugin,
      );
      cli?.addCommand(
        {
          name: "package info",
          section: "sharing",
          args: ["<file>"],
          description: "Describe a .package or a spec, without running any of its code",
          run: async (invocation) => (await import("./info.ts")).runInfoCommand(invocation, c9),
        },
        plugin,
      );
    });
    plugin.load("autopackage-tools");
    return {};
  },
});
