import { definePlugin } from "../../../core/host/define-plugin.ts";
import { assertKnownOptions } from "../../../core/util/known-options.ts";
import { combineSignals } from "../../../core/util/async.ts";
import type { Command, Flag } from "../../../sdk/contract/cli.ts";
import type { ToolService } from "./service.ts";
import type { ToolOptions, Tools } from "../../../sdk/contract/tools.ts";

const consumes = ["Plugin", "c9", "engine", "ext", "toolRegistry"] as const;

const OPTION_NAMES = ["prefix", "offline", "signal", "onEvent", "terminal", "force", "packages"];

const OFFLINE_FLAG: Flag = { flags: "--offline", description: "Use the cached registry" };
const PREFIX_FLAG: Flag = { flags: "--prefix <dir>", description: "The prefix that it was installed with" };

const COMMANDS = {
  search: {
    name: "tool search",
    args: ["[words...]"],
    description: "Find language servers, linters, formatters and debuggers in the registry",
    flags: [
      { flags: "--language <name>", description: "Only tools for this language" },
      { flags: "--category <name>", description: "Only LSP, DAP, Linter, Formatter, Compiler or Runtime" },
      OFFLINE_FLAG,
    ],
    examples: ["fitout tool search yaml", "fitout tool search --language python --category lsp"],
  },
  info: {
    name: "tool info",
    args: ["<name>"],
    description: "Show a tool's registry entry",
    flags: [OFFLINE_FLAG, PREFIX_FLAG],
  },
  outdated: {
    name: "outdated",
    args: ["[path]"],
    takesVars: true,
    description: "List newer versions of the tools, releases, clones and packages that an installer names",
    flags: [{ flags: "--check", description: "Exit with 1 when there are any" }, PREFIX_FLAG],
  },
  upgrade: {
    name: "upgrade",
    args: ["[tasks...]"],
    description: 'Install those newer versions and update fitout.lock ("update" is for programs with a Luau feed)',
    printsEvents: true,
    takesVars: true,
    flags: [
      { flags: "-f, --file <path>", description: "The installer (default: the one in the current directory)" },
      { flags: "-y, --yes", description: "Start without asking" },
      PREFIX_FLAG,
    ],
    examples: ["fitout upgrade", 'fitout upgrade "Editor tools"'],
  },
} satisfies Record<string, Omit<Command, "run">>;

export default definePlugin({
  consumes,
  optional: ["cli"],
  provides: ["tools"],
  setup(services) {
    const { Plugin, ext, cli } = services;
    const plugin = new Plugin<object>("fitout", consumes);
    const closeController = new AbortController();
    const pendingCalls = new Set<Promise<unknown>>();

    /**
     * Calls `action` with a new `ToolService` that uses `options`, and resolves to the result of `action`.
     * When the host closes, the host cancels the call and waits for the rollback to finish.
     */
    function callToolService<Result>(options: ToolOptions = {}, action: (service: ToolService) => Promise<Result>) {
      const signal = combineSignals(closeController.signal, options.signal);
      const result = assertKnownOptions("the tools service", options, OPTION_NAMES)
        .then(() => import("./service.ts"))
        .then(({ ToolService }) => action(new ToolService(services, { ...options, signal })));
      pendingCalls.add(result);
      return result.finally(() => pendingCalls.delete(result));
    }

    const tools = plugin.freezePublicAPI<Tools>({
      search: (query, options) => callToolService(options, (service) => service.searchRegistry(query)),
      info: (name, options) => callToolService(options, (service) => service.getToolInfo(name)),
      install: (item, options) => callToolService(options, (service) => service.installTool(item)),
      list: (options) => callToolService(options, (service) => service.listInstalledTools()),
      which: (command, options) => callToolService(options, (service) => service.findCommandPath(command)),
      outdated: (options) => callToolService(options, (service) => service.listOutdatedTools()),
      upgrade: (name, options) => callToolService(options, (service) => service.upgradeTool(name)),
      remove: (name, options) => callToolService(options, (service) => service.removeTool(name)),
    });

    plugin.on("load", () => {
      ext.beforeClose(() => (closeController.abort(), Promise.allSettled(pendingCalls)), plugin);
      for (const commandName of ["search", "info", "outdated", "upgrade"] as const) {
        const runCommand: Command["run"] = async (invocation) =>
          (await import("./commands.ts")).COMMAND_HANDLERS[commandName]({ ...services, tools }, invocation);
        cli?.addCommand({ ...COMMANDS[commandName], section: "everyday", run: runCommand }, plugin);
      }
    });
    return { tools };
  },
});
