import { definePlugin } from "../../../core/host/define-plugin.ts";

/** Registers `fitout env` and `fitout exec`, which expose the environment of an installer's tasks outside a session. */
export default definePlugin({
  consumes: ["Plugin", "c9", "engine"],
  optional: ["cli"],
  provides: [],
  setup({ Plugin, c9, cli }) {
    const plugin = new Plugin<object>("fitout", ["c9", "engine"]);
    const prefix = {
      flags: "--prefix <dir>",
      description: "Override the prefix that was used for the install",
    };
    const common = { args: ["[path]"], section: "everyday", takesVars: true } as const;
    cli?.addCommand(
      {
        ...common,
        name: "env",
        description: "Print shell code that sets the installer's PATH and variables",
        flags: [{ flags: "--shell <name>", description: "bash, zsh, sh or fish. Default: the one in SHELL" }, prefix],
        examples: ['eval "$(fitout env)"', "fitout env --shell fish | source"],
        run: async (invocation) => (await import("./commands.ts")).runEnvCommand({ c9 }, invocation),
      },
      plugin,
    );
    cli?.addCommand(
      {
        ...common,
        name: "exec",
        rest: "<command...>",
        description: "Run a command with the installer's PATH and variables",
        flags: [prefix],
        examples: ["fitout exec -- npm test"],
        run: async (invocation) => (await import("./commands.ts")).runExecCommand({ c9 }, invocation),
      },
      plugin,
    );
    return {};
  },
});
