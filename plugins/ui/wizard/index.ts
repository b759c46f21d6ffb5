import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { WizardOptions } from "./types.ts";

export default definePlugin({
  consumes: ["Plugin", "c9", "progress"],
  optional: ["cli"],
  provides: ["wizard"],
  setup({ Plugin, c9, progress, cli }) {
    const unloadController = new AbortController();
    const wizard = new Plugin<object>("fitout", []).freezePublicAPI({
      serve: async (options: WizardOptions) =>
        (await import("./serve.ts")).serveWizard(options, { c9, progress }, unloadController.signal),
    });
    wizard.addOther(() => unloadController.abort());

    cli?.addFrontend(
      {
        priority: 20,
        flags: [
          { flags: "--ui", description: "Show the wizard in a browser, at a loopback URL" },
          { flags: "--ui-port <n>", description: "Like --ui, on this port instead of an ephemeral port" },
        ],
        suits: ({ flags }) => flags.ui === true || flags.uiPort !== undefined,
        run: async (...args) => (await import("./frontend.ts")).runBrowserFrontend(wizard, ...args),
      },
      wizard,
    );
    return { wizard };
  },
});
