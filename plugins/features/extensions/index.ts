import fs from "node:fs";
import path from "node:path";
import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import { combineSignals } from "../../../core/util/async.ts";
import type { Command } from "../../../sdk/contract/cli.ts";
import type { Catalogue } from "./catalogue.ts";
import { RecordStore } from "./records.ts";
import type { ExtensionEvents, Extensions } from "./types.ts";
import { watchRecords } from "./watch.ts";

const consumes = ["Plugin", "c9", "engine", "ext", "proc"] as const;

const COMMANDS = {
  add: {
    args: ["<source>"],
    description: "Add or upgrade an extension from a directory, tarball, npm name or git URL",
    flags: [{ flags: "-y, --yes", description: "Do not prompt" }],
    examples: ["fitout plugin add ./my-extension"],
  },
  remove: {
    args: ["<name>"],
    description: "Remove an extension and what it installed",
    flags: [
      { flags: "-y, --yes", description: "Do not prompt" },
      { flags: "--force", description: "Discard the records of changes that cannot be undone" },
    ],
  },
  list: { description: "List the extensions" },
  enable: { args: ["<name>"], description: "Load a disabled extension again" },
  disable: { args: ["<name>"], description: "Disable an extension without removing it" },
  outdated: { description: "List the extensions that have a newer version" },
} satisfies Record<string, Omit<Command, "name" | "run">>;

export default definePlugin({
  consumes,
  optional: ["cli", "installer"],
  provides: ["extensions"],
  setup(services) {
    const { Plugin, c9, ext, cli } = services;
    const plugin = new Plugin<ExtensionEvents>("fitout", consumes);
    const emit = plugin.getEmitter();
    const directory = path.join(c9.stateFolder, "extensions");
    const closeController = new AbortController();
    let catalogue: Catalogue | undefined;
    let changeQueue: Promise<unknown> = Promise.resolve();

    async function openCatalogue(): Promise<Catalogue> {
      const { Catalogue } = await import("./catalogue.ts");
      return (catalogue ??= new Catalogue(directory, services, plugin));
    }

    /**
     * Runs `action` after `changeQueue` has settled, and resolves to the result of `action`.
     * The `signal` passed to `action` is aborted when `callerSignal` is aborted or the host closes.
     */
    function enqueueChange<Result>(
      callerSignal: AbortSignal | undefined,
      action: (changes: typeof import("./changes.ts"), catalogue: Catalogue, signal: AbortSignal) => Promise<Result>,
    ): Promise<Result> {
      const signal = combineSignals(closeController.signal, callerSignal);
      const result = changeQueue.then(async () => action(await import("./changes.ts"), await openCatalogue(), signal));
      changeQueue = result.catch(() => {});
      return result;
    }

    const extensions = plugin.freezePublicAPI<Omit<Extensions, keyof PluginApi>>({
      list: () => catalogue?.listExtensions() ?? [],
      async add(source, options = {}) {
        const added = await enqueueChange(options.signal, async (_, catalogue, signal) =>
          (await import("./add.ts")).addExtension(catalogue, source, { ...options, signal }),
        );
        emit("add", added);
        return added;
      },
      async remove(name, options = {}) {
        const result = await enqueueChange(options.signal, ({ withLockedEntry, removeExtension }, catalogue, signal) =>
          withLockedEntry(catalogue, name, { ...options, signal }, (entry) =>
            removeExtension(catalogue, entry, { ...options, signal }),
          ),
        );
        emit("remove", { name });
        return result;
      },
      setEnabled: (name, enabled) =>
        enqueueChange(undefined, ({ withLockedEntry, setExtensionEnabled }, catalogue, signal) =>
          withLockedEntry(catalogue, name, { signal }, (entry) => setExtensionEnabled(catalogue, entry, enabled)),
        ),
      refresh: () => enqueueChange(undefined, ({ refreshExtensions }, catalogue) => refreshExtensions(catalogue)),
      async service(name) {
        await catalogue?.lazyLoader.activateExtensionOrThrow("services", name);
        return ext.service(name);
      },
      outdated: async (options = {}) =>
        (await import("./outdated.ts")).listOutdatedExtensions(await openCatalogue(), options),
    });

    plugin.on("load", () => {
      // Start the file watcher only when the first `change` listener is added.
      let isWatching = false;
      const startRecordWatcher = (event: string) => {
        if (event !== "change" || isWatching) return;
        plugin.addOther(watchRecords(new RecordStore(directory), (change) => emit("change", change)));
        isWatching = true;
      };
      plugin.on("newListener", startRecordWatcher, plugin);
      ext.beforeClose(() => (closeController.abort(), changeQueue), plugin);
      for (const subcommand of Object.keys(COMMANDS) as (keyof typeof COMMANDS)[]) {
        const runSubcommand: Command["run"] = async (invocation) =>
          (await import("./commands.ts")).COMMAND_HANDLERS[subcommand](extensions, invocation);
        cli?.addCommand(
          { name: `plugin ${subcommand}`, section: "extending", ...COMMANDS[subcommand], run: runSubcommand },
          plugin,
        );
      }
    });
    ext.afterStart(async () => {
      if (fs.existsSync(directory)) await (await openCatalogue()).loadInstalledExtensions();
    });
    return { extensions };
  },
});
