import { promisify } from "node:util";
import { definePlugin } from "fitout";

const consumes = ["Plugin", "proc", "tools"];

export default definePlugin({
  consumes,
  provides: ["jsonLanguageServer"],
  setup({ Plugin, proc, tools }) {
    const plugin = new Plugin("fitout", consumes);

    /** Spawns the language server in `cwd`, and returns the process (LSP over stdio). It is killed on plugin unload. */
    async function startServer({ cwd } = {}) {
      const command = await tools.which("vscode-json-languageserver");
      if (!command) throw new Error('"vscode-json-languageserver" is missing: add this extension again');
      const server = await promisify(proc.spawn)(command, { args: ["--stdio"], cwd });
      const exited = new Promise((resolve) => server.once("exit", resolve));
      const stopServer = () => {
        server.kill();
        return exited;
      };
      if (!plugin.loaded) {
        await stopServer();
        throw new Error("the JSON language server's plugin has been unloaded");
      }
      server.once("exit", plugin.addOther(stopServer));
      return server;
    }

    return { jsonLanguageServer: plugin.freezePublicAPI({ start: startServer }) };
  },
});
