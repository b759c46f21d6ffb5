import net from "node:net";
import { unescape } from "node:querystring";
import { FitoutError } from "../../../core/util/errors.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";
import { getHostname, getPort } from "./url.ts";
import type { NetworkSettings } from "../../../sdk/contract/downloads.ts";

function isInSubnet(host: string, network: string, bits: number): boolean {
  const version = net.isIP(host);
  if (version === 0 || version !== net.isIP(network) || bits > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? "ipv4" : "ipv6";
  const subnet = new net.BlockList();
  subnet.addSubnet(network, bits, family);
  return subnet.check(host, family);
}

/** Returns whether `url` matches the NO_PROXY `entry`: `*`, a subnet, or an IP or domain suffix with optional port. */
function matchesNoProxyEntry(entry: string, url: URL): boolean {
  const host = getHostname(url).replace(/\.$/, "");
  if (entry === "*" || entry === host) return true;
  const subnet = /^(.+)\/(\d+)$/.exec(entry);
  if (subnet) return isInSubnet(host, subnet[1]!, Number(subnet[2]));
  const [, name, port] = /^(?:\*?\.)?\[?(.+?)\]?\.?(?::(\d+))?$/.exec(entry) ?? [];
  if (!name || (port && Number(port) !== getPort(url))) return false;
  return host === name || (!net.isIP(host) && host.endsWith(`.${name}`));
}

/** Parses the proxy URL `text`. Splits off the credentials first, as `DOMAIN\user` and passwords may be unescaped. */
function parseProxy(text: string): URL | undefined {
  const [, scheme = "http", login = "", hostAndPort] = /^(?:(\w+):\/\/)?(?:(.*)@)?(.*)$/s.exec(text.trim())!;
  if (!/^(https?|socks(4a?|5h?)?)$/i.test(scheme) || !hostAndPort || !URL.canParse(`${scheme}://${hostAndPort}`))
    return undefined;
  const proxy = new URL(`${scheme}://${hostAndPort}`);
  const [user = "", ...password] = login.split(":");
  proxy.username = encodeURIComponent(unescape(user));
  proxy.password = encodeURIComponent(unescape(password.join(":")));
  return proxy;
}

/** Returns the proxy for `url` from `network` or else `env`. As in curl, a lower-case variable takes precedence. */
export function resolveProxy(url: URL, env: Environment, network: NetworkSettings = {}): URL | undefined {
  const names = [`${url.protocol.slice(0, -1)}_proxy`, "all_proxy"].flatMap((name) => [name, name.toUpperCase()]);
  const variable = names.find((name) => env[name]);
  const value = network.proxy || (variable && env[variable]);
  if (!value) return undefined;
  const exemptions = (network.noProxy || env.no_proxy || env.NO_PROXY || "").toLowerCase().split(/[\s,]+/);
  if (exemptions.some((entry) => matchesNoProxyEntry(entry, url))) return undefined;

  const proxy = parseProxy(value);
  if (proxy) return proxy;
  const setting = network.proxy ? "the proxy setting" : variable;
  throw new FitoutError("EDOWNLOAD", `${setting} is not the URL of an HTTP, HTTPS or SOCKS proxy`, {
    hint: `Set it to a URL such as http://proxy.example.org:3128, or add ${getHostname(url)} to NO_PROXY.`,
  });
}
