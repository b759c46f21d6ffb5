import type { Invocation } from "../../../sdk/contract/cli.ts";
import type { Installable, InstallEvent, InstallOptions } from "../../install/engine/types.ts";
import type { Wizard } from "./types.ts";

/** Implements `fitout install --ui`: serves `wizard`, prints its URL, and resolves when the wizard has finished. */
export async function runBrowserFrontend(
  wizard: Wizard,
  installer: Installable,
  options: InstallOptions,
  { flags, json, print, report }: Invocation,
): Promise<void> {
  function onEvent(event: InstallEvent) {
    options.onEvent?.(event);
    if (json || event.type === "output") return;
    report(event);
    if (event.type === "done" && !event.ok && event.error?.code !== "ECANCELLED") {
      report({ type: "message", level: "wait", text: "Choose Retry or Close in the browser, or press Ctrl-C." });
    }
  }

  const { url, finished } = await wizard.serve({
    installers: [installer],
    install: { ...options, onEvent },
    yes: flags.yes === true,
    port: flags.uiPort === undefined ? undefined : Number(flags.uiPort),
  });
  print({ type: "wizard", url }, () => ["Open the wizard in a browser, or press Ctrl-C to cancel:", `  ${url}`]);
  await finished;
}
