import fs from "node:fs";
import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { Services } from "../../../core/host/types.ts";
import { createCommands, PUBLISH_FLAGS } from "./commands/definitions.ts";
import { readRepositoryField } from "./manifest-field.ts";
import { getUpdatesDirectory, withScriptRegistrations } from "./script-registrations.ts";
import type { Updates } from "./types.ts";

const consumes = ["Plugin", "c9", "engine", "proc", "downloads", "autopackage"] as const;

export type Imports = Pick<Services, (typeof consumes)[number]>;

export default definePlugin({
  consumes,
  optional: ["cli"],
  provides: ["updates"],
  setup(imports) {
    const { Plugin, c9, engine, autopackage, cli } = imports;
    const plugin = new Plugin<object>("fitout", consumes);
    /** The IDs of the installers that the CLI is currently installing without `--yes`. */
    const authenticatedOnlyIds = new Set<string>();

    plugin.on("load", () => {
      for (const command of createCommands(updates)) cli?.addCommand({ ...command, section: "sharing" }, plugin);
      engine.extend(
        {
          fields: { repository: (value, source) => readRepositoryField(value, source, c9) },
          async uninstalled(installation) {
            if (fs.existsSync(getUpdatesDirectory(c9)))
              (await import("./programs.ts")).unregisterInstallation(imports, installation);
          },
          around(installer, options, proceed, onCommit) {
            if (options.yes === false) authenticatedOnlyIds.add(installer.id);
            return withScriptRegistrations(c9, installer, options, proceed, onCommit).finally(() =>
              authenticatedOnlyIds.delete(installer.id),
            );
          },
        },
        plugin,
      );
      autopackage.addRetriever(async (request, context) => {
        const { retrieveDependency } = await import("./retrieve.ts");
        return retrieveDependency(imports, request, context, authenticatedOnlyIds.has(context.origin.id));
      }, plugin);
      autopackage.extendBuild(
        {
          flags: PUBLISH_FLAGS,
          check: async ({ flags }) => (await import("./publish.ts")).validatePublishFlags(c9, flags),
          built: async (built, { flags }) => (await import("./publish.ts")).publishRelease(c9, built, flags),
        },
        plugin,
      );
    });

    const updates: Updates = plugin.freezePublicAPI<Omit<Updates, keyof typeof plugin>>({
      list: async (...args) => (await import("./programs.ts")).listPrograms(imports, ...args),
      register: async (...args) => (await import("./register.ts")).registerProgram(imports, ...args),
      unregister: async (...args) => (await import("./register.ts")).unregisterProgram(imports, ...args),
      check: async (...args) => (await import("./news.ts")).checkForUpdates(imports, ...args),
      markRead: async (...args) => (await import("./news.ts")).markMessagesRead(imports, ...args),
      acceptMove: async (...args) => (await import("./news.ts")).acceptMove(imports, ...args),
      apply: async (...args) => (await import("./apply.ts")).applyUpdate(imports, ...args),
      audit: async (...args) => (await import("./audit.ts")).auditRepository(imports, ...args),
    });
    return { updates };
  },
});
