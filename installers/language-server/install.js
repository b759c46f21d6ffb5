/** @type {import("fitout").InstallerScript} */
export default function install(session) {
  // The extension ships its own tool registry, which pins the server's version.
  const env = { FITOUT_TOOL_REGISTRY: "registry.json" };
  session.install(
    { name: "JSON language server", description: "Completes and checks JSON files", env },
    { tool: "vscode-json-languageserver" },
  );
  session.start();
}

export const version = 1;
