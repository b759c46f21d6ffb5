// Derives the credentials, proxy and certificates for a URL from npm's settings.
import fs from "node:fs";
import type { DownloadRequest, PrepareContext } from "fitout/sdk";
import type { Settings } from "../settings.ts";
import { NpmRequiredError } from "./unsupported.ts";

type RequestOptions = Pick<DownloadRequest, "headers" | "network">;

/**
 * Returns the PEM text of the `cafile` or `ca` setting in `settings`. As in npm, a `cafile` that does not exist is
 * ignored, because an .npmrc copied from another machine often contains such a path.
 */
function readCertificateAuthorities(settings: Settings, context: PrepareContext): string {
  const file = settings.getPath("cafile");
  if (file && fs.existsSync(file)) return settings.readFile("cafile")!;
  if (file) context.notify("warning", `The file in the npm setting "cafile" does not exist: ${file}`);
  return settings.getList("ca").join("\n").replaceAll("\\n", "\n");
}

export class RegistryAccess {
  readonly #settings: Settings;
  readonly #network;

  constructor(settings: Settings, context: PrepareContext) {
    this.#settings = settings;
    const proxy = settings.getString("https-proxy") ?? settings.getString("proxy");
    const retries = settings.getString("fetch-retries");
    this.#network = {
      proxy: proxy === "false" ? undefined : proxy,
      noProxy: settings.getList("noproxy").join(",") || undefined,
      ca: readCertificateAuthorities(settings, context) || undefined,
      strictSsl: settings.getBoolean("strict-ssl", true),
      retries: retries && /^\d+$/.test(retries) ? Number(retries) : undefined,
    };
  }

  /**
   * Returns the headers and network options for `requestUrl`. Selects the credentials configured for the longest prefix
   * of `requestUrl`. If none match, uses the credentials of `registry`, provided that the two URLs have the same host.
   */
  getRequestOptions(requestUrl: string, registry: string): RequestOptions {
    if (this.#settings.getBoolean("offline")) throw new NpmRequiredError('the npm setting "offline=true"');
    const [url, registryUrl] = [requestUrl, `${registry}/`].map((text) =>
      URL.canParse(text) ? new URL(text) : undefined,
    );
    const credentials =
      url &&
      (this.#findCredentials(url) ?? (url.host === registryUrl?.host ? this.#findCredentials(registryUrl) : undefined));
    const readInlinePem = (key: string) => this.#settings.getString(key)?.replaceAll("\\n", "\n");
    const { authorization, cert = readInlinePem("cert"), key = readInlinePem("key") } = credentials ?? {};
    return { headers: authorization ? { authorization } : {}, network: { ...this.#network, cert, key } };
  }

  #findCredentials({ host, pathname }: URL) {
    const settings = this.#settings;
    if (!Object.keys(settings.values).some((key) => key.startsWith(`//${host}`))) return undefined;
    for (let prefix = `//${host}${pathname}`; prefix !== "//"; prefix = prefix.replace(/([^/]+|\/)$/, "")) {
      const [token, auth, user, password] = ["_authToken", "_auth", "username", "_password"].map((key) =>
        settings.getString(`${prefix}:${key}`),
      );
      const pair = user && password && `${user}:${Buffer.from(password, "base64").toString()}`;
      const basic = auth || (pair && Buffer.from(pair).toString("base64"));
      const authorization = token ? `Bearer ${token}` : basic && `Basic ${basic}`;
      const [cert, key] = [settings.readFile(`${prefix}:certfile`), settings.readFile(`${prefix}:keyfile`)];
      if (authorization || (cert && key)) return { authorization, cert, key };
    }
    return undefined;
  }
}
