import { unescape } from "node:querystring";
import { FitoutError } from "../../../core/util/errors.ts";
import type { Login } from "./netrc.ts";

/** A URL that also preserves its raw query. `URL` escapes some characters, which invalidates a signed URL. */
export class RequestUrl extends URL {
  /** The path and query for the HTTP request line. */
  readonly requestPath: string;

  constructor(text: string, base?: URL) {
    super(text, base);
    const rawQuery = /^[^#?]*(\?[^#]*)/.exec(text.trim().replace(/[\t\r\n]/g, ""))?.[1];
    const percentEncode = (characters: string) =>
      Buffer.from(characters).toString("hex").toUpperCase().replace(/../g, "%$&");
    this.requestPath = this.pathname + (rawQuery?.replace(/[^!-~]+/g, percentEncode) ?? this.search);
  }
}

export const getHostname = (url: URL) => url.hostname.replace(/^\[|\]$/g, "");
export const getPort = (url: URL) => Number(url.port || (url.protocol === "https:" ? 443 : 80));

export function parseRequestUrl(text: string, protocols = ["http:", "https:", "file:"]): RequestUrl {
  const url = URL.canParse(text) ? new RequestUrl(text) : undefined;
  if (url && protocols.includes(url.protocol)) return url;
  // In an unparsable URL the password cannot be located, so mask everything before "@" and after "?".
  const redacted = text.replace(/^(\w+:\/\/)?.*@/s, "$1***@").replace(/\?.*/s, "?***");
  const protocolList = `${protocols.slice(0, -1).join(", ")} or ${protocols.at(-1)}`;
  throw new FitoutError("EDOWNLOAD", `"${redacted}" is not an ${protocolList} URL`);
}

/** Resolves `location` against `baseUrl`. Throws for a redirect from HTTPS to HTTP unless `hasChecksum` is `true`. */
export function resolveRedirect(baseUrl: URL, location: string, hasChecksum: boolean): RequestUrl {
  // Node reads headers as Latin-1, and servers send unescaped names as UTF-8.
  const text = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const targetUrl = URL.canParse(text, baseUrl) ? new RequestUrl(text, baseUrl) : undefined;
  if (!targetUrl || !/^https?:$/.test(targetUrl.protocol)) {
    throw new FitoutError("EDOWNLOAD", `${baseUrl.host} redirected to a location that is not an HTTP URL`);
  }
  if (baseUrl.protocol === "https:" && targetUrl.protocol === "http:" && !hasChecksum) {
    throw new FitoutError("EDOWNLOAD", `the server redirected from HTTPS to plain HTTP at ${targetUrl.host}`, {
      hint: 'Specify "sha256", so that the file can be verified without HTTPS.',
    });
  }
  return targetUrl;
}

export function parseUrlCredentials({ username, password }: URL): Login | undefined {
  return username || password ? { login: unescape(username), password: unescape(password) } : undefined;
}

export const formatBasicAuth = ({ login = "", password = "" }: Login) =>
  `Basic ${Buffer.from(`${login}:${password}`).toString("base64")}`;
