import net from "node:net";
import { getHostname } from "./url.ts";

interface Cookie {
  pair: string;
  domain: string;
  withSubdomains: boolean;
  path: string;
  secure: boolean;
}

const isSubdomain = (host: string, domain: string) =>
  !net.isIP(host) && domain.includes(".") && host.endsWith(`.${domain}`);

/** Stores cookies for the duration of one redirect chain. */
export class CookieJar {
  readonly #cookies = new Map<string, Cookie>();

  storeCookies(url: URL, setCookieHeaders: string[] = []): void {
    const host = getHostname(url);
    for (const line of setCookieHeaders) {
      const [pair = "", ...attributes] = line.split(";").map((part) => part.trim());
      const getAttribute = (name: string) =>
        attributes.findLast((text) => text.toLowerCase().split("=")[0] === name)?.slice(name.length + 1);
      const domain = getAttribute("domain")?.toLowerCase().replace(/^\./, "");
      if (!pair.includes("=") || (domain && domain !== host && !isSubdomain(host, domain))) continue;
      const cookie = {
        pair,
        domain: domain || host,
        withSubdomains: Boolean(domain),
        path: getAttribute("path") || url.pathname.replace(/\/[^/]*$/, ""),
        secure: getAttribute("secure") !== undefined,
      };
      const key = [pair.split("=")[0], cookie.domain, cookie.path].join(" ");
      const lifetime = Number(getAttribute("max-age") ?? Date.parse(getAttribute("expires") ?? "") - Date.now());
      if (lifetime <= 0) this.#cookies.delete(key);
      else this.#cookies.set(key, cookie);
    }
  }

  /** Returns the `name=value` pairs to send to `url`. */
  getCookiePairs(url: URL): string[] {
    const host = getHostname(url);
    return [...this.#cookies.values()]
      .filter(({ domain, withSubdomains }) => host === domain || (withSubdomains && isSubdomain(host, domain)))
      .filter(({ path }) => `${url.pathname}/`.startsWith(path.replace(/\/?$/, "/")))
      .filter(({ secure }) => !secure || url.protocol === "https:")
      .map(({ pair }) => pair);
  }
}
