import { pathToFileURL } from "node:url";
import { type Environment, type Services, type ToolLookupOptions } from "fitout/sdk";

const DEFAULTS = {
  FITOUT_GITHUB_URL: "https://github.com",
  FITOUT_GITHUB_API_URL: "https://api.github.com",
  FITOUT_OPENVSX_URL: "https://open-vsx.org",
};

/** Joins the base URL of `service` and the URL-encoded `parts`, which may contain slashes. */
export function buildServiceUrl(service: keyof typeof DEFAULTS, env: Environment, ...parts: string[]): string {
  const base = (env[service] || DEFAULTS[service]).replace(/\/+$/, "");
  return [base, ...parts.map((part) => encodeURI(part).replace(/[?#]/g, encodeURIComponent))].join("/");
}

export const getMasonRegistryUrl = (env: Environment) =>
  buildServiceUrl("FITOUT_GITHUB_URL", env, "mason-org/mason-registry/releases/latest/download/registry.json.zip");

/** Returns the registry URLs in search order. */
export function listRegistryUrls({ env, cwd }: ToolLookupOptions, c9: Services["c9"]): string[] {
  const listed = (env.FITOUT_TOOL_REGISTRY ?? "").split(",").map((entry) => entry.trim());
  const entries = listed.some(Boolean) ? listed.filter(Boolean) : ["mason"];
  return entries.map((entry) => {
    if (entry === "mason") return getMasonRegistryUrl(env);
    return /^(https?|file):/i.test(entry) ? entry : pathToFileURL(c9.resolve(entry, cwd)).href;
  });
}

/** Returns the variables in `env` that redirect tool downloads to a mirror. */
export function getMirrorVariables(env: Environment): Record<string, string> {
  const entries = ["FITOUT_GITHUB_URL", "FITOUT_OPENVSX_URL"].flatMap((name) =>
    env[name] ? [[name, env[name]] as const] : [],
  );
  return Object.fromEntries(entries);
}
