import path from "node:path";
import { definePlugin } from "../../../core/host/define-plugin.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import type { Command, InstallTarget } from "../../../sdk/contract/cli.ts";
import { DESCRIPTION_FILE } from "./layout.ts";
import type { BundleApi } from "./types.ts";

export default definePlugin({
  consumes: ["Plugin", "c9", "engine", "lockfile"],
  optional: ["cli", "extensions", "downloads"],
  provides: ["bundle"],
  setup({ Plugin, cli, ...services }) {
    const plugin = new Plugin<object>("fitout", ["c9", "engine", "lockfile"]);

    const command: Command = {
      name: "bundle",
      args: ["[path]"],
      description: "Pack an installer, and what it downloads, into one executable file",
      section: "sharing",
      takesVars: true,
      flags: [
        { flags: "-o, --output <file>", description: "The file to write", required: true },
        { flags: "--with-node", description: "Embed Node.js and npm" },
        {
          flags: "--node-mirror <url>",
          description: "The URL that the bundle downloads Node.js from if it is missing",
        },
        { flags: "--platform <platform-arch>", description: "Pack for this platform", repeatable: true },
        { flags: "--include <path>", description: "Also include this file or directory", repeatable: true },
        { flags: "--locked", description: "Fail if fitout.lock does not pin a step" },
        { flags: "--offline", description: "Use only what is cached" },
      ],
      examples: ["fitout bundle -o setup.sh", "fitout bundle tools -o setup.sh --with-node --locked"],
      run: async (invocation) => (await import("./build/command.ts")).runBundleCommand(services, invocation),
    };

    const target: InstallTarget = {
      flags: [
        { flags: "--into <dir>", description: "With a bundle or --host: the directory for the installer's files" },
      ],
      async open(file, { flags, vars, trust }, isReadOnly) {
        const targetDirectory = flags.into as string | undefined;
        if (path.basename(file) === DESCRIPTION_FILE) {
          // A bundle passes `--trust` when it runs, so no trust record is stored for its temporary directory.
          if (isReadOnly && !flags.trust) await trust.require(file);
          return (await import("./run/open.ts")).openBundle(services, file, targetDirectory, vars);
        }
        if (targetDirectory === undefined || flags.host !== undefined) return undefined;
        throw new FitoutError("EUSAGE", `--into requires a bundle or --host, but ${file} is not a bundle`, {
          hint: "Did you mean --prefix?",
        });
      },
    };

    plugin.on("load", () => {
      cli?.addCommand(command, plugin);
      cli?.addInstallTarget(target, plugin);
      services.engine.extend(
        {
          uninstalled: async (installation) => (await import("./run/copy.ts")).removeCopy(installation),
        },
        plugin,
      );
    });

    const bundle = plugin.freezePublicAPI<BundleApi>({
      build: async (installer, options) => (await import("./build/build.ts")).buildBundle(services, installer, options),
      surveyScript: async () => (await import("./script/node-versions.ts")).createDetectionScript(),
      whyNodeStays: async () => (await import("./script/runtime.ts")).findNodeEmbeddingError(),
    });
    return { bundle };
  },
});
