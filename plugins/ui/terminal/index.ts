import { definePlugin } from "../../../core/host/define-plugin.ts";

export default definePlugin({
  consumes: ["Plugin", "c9", "cli", "progress"],
  provides: [],
  setup({ Plugin, c9, cli, progress }) {
    cli.addFrontend(
      {
        priority: 10,
        suits: ({ interactive, json, streams }) =>
          interactive && !json && streams.stdout.isTTY && c9.env.TERM !== "dumb",
        run: async (installer, options, invocation) =>
          (await import("./run.ts")).runTerminalFrontend(installer, options, invocation, progress),
      },
      new Plugin("fitout", []),
    );
    return {};
  },
});
