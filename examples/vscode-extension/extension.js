import path from "node:path";
import { createHost } from "fitout";
import * as vscode from "vscode";
import { LanguageClient, TransportKind } from "vscode-languageclient/node";

const SERVER = "yaml-language-server";

let host;
let client;

export async function activate(context) {
  // The state, cache and tools directories are all under `storage`, so fitout writes nothing outside it.
  const storage = context.globalStorageUri.fsPath;
  const env = { ...process.env, FITOUT_HOME: path.join(storage, "state"), XDG_CACHE_HOME: path.join(storage, "cache") };
  host = await createHost({ env });
  try {
    const { commands } = await installWithProgress(SERVER, path.join(storage, "tools"));
    // If Node.js is not on PATH, the command uses the editor's bundled runtime.
    const server = { command: commands[SERVER], transport: TransportKind.stdio };
    client = new LanguageClient(SERVER, "YAML", server, { documentSelector: [{ language: "yaml" }] });
    await client.start();
  } catch (error) {
    if (error.code !== "ECANCELLED")
      vscode.window.showErrorMessage([error.message, error.hint].filter(Boolean).join(" "));
  }
}

export async function deactivate() {
  await client?.stop();
  await host?.close();
}

/** Installs `tool` under `prefix`. Returns immediately, offline, if it is installed. Cancelling rolls it back. */
function installWithProgress(tool, prefix) {
  const options = { title: `Installing ${tool}`, location: vscode.ProgressLocation.Notification, cancellable: true };
  return vscode.window.withProgress(options, (progress, token) => {
    const cancellation = new AbortController();
    token.onCancellationRequested(() => cancellation.abort());
    return host.services.tools.install(tool, {
      prefix,
      signal: cancellation.signal,
      onEvent(event) {
        if (event.type === "step-start") progress.report({ message: event.label });
        if (event.type === "progress") progress.report({ message: event.text });
      },
    });
  });
}
