import { definePlugin } from "../../../core/host/define-plugin.ts";

/** Registers the commands for manager authors: `manager new` and `manager test`. */
export default definePlugin({
  consumes: ["Plugin", "c9", "cli", "engine", "loader"],
  provides: [],
  setup(services) {
    const { Plugin, cli } = services;
    const plugin = new Plugin<object>("fitout", ["c9", "cli", "engine"]);
    cli.addCommand(
      {
        name: "manager new",
        section: "extending",
        args: ["<dir>"],
        description: "Create a TypeScript package for a new manager",
        flags: [
          { flags: "--name <name>", description: "The manager's key in installers (default: the directory name)" },
        ],
        examples: ["fitout manager new dotenv"],
        run: async (invocation) => (await import("./scaffold.ts")).runNewCommand(invocation, services),
      },
      plugin,
    );
    cli.addCommand(
      {
        name: "manager test",
        section: "extending",
        args: ["<path>"],
        description: "Run the conformance suite on a manager",
        flags: [{ flags: "--examples <file>", description: "A JSON file or module with the items to test" }],
        examples: ["fitout manager test dotenv", "fitout manager test old-manager.js --examples examples.json"],
        run: async (invocation) => (await import("./test-command.ts")).runTestCommand(invocation, services),
      },
      plugin,
    );
    return {};
  },
});
