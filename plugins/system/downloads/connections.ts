import { setMaxListeners } from "node:events";
import http, { type Agent, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import type { RequestOptions } from "node:https";
import net from "node:net";
import type { ConnectionOptions } from "node:tls";
import { getErrorCode } from "../../../core/util/errors.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";
import { type RequestUrl, formatBasicAuth, getHostname, parseUrlCredentials, getPort } from "./url.ts";
import { isCertificateError, translateNetworkError, type Status, createStatusError } from "./errors.ts";
import { resolveProxy } from "./proxy.ts";
import { loadExtraCertificates, getTrustVariables } from "./trust.ts";
import type { NetworkSettings } from "../../../sdk/contract/downloads.ts";

/** The maximum size of the response headers, equal to curl's limit. */
const MAX_HEADER_BYTES = 300 * 1024;
const SLOW_CONNECT_TIMEOUT_MS = 5000;

/** The settings that determine how to connect to a server. Aborting `signal` closes the connection. */
export interface Route {
  env: Environment;
  network: NetworkSettings;
  signal: AbortSignal;
}

/** Slower connection options, which are enabled for an origin only after a request with the defaults has failed. */
interface ConnectionFallbacks {
  /** Uses `SLOW_CONNECT_TIMEOUT_MS` per IP address. Node's default is short, and a timed-out address is not retried. */
  slowConnections?: true;
  /** Loads the system and user CA certificates. Loading the certificates takes longer than a typical small download. */
  addedCertificates?: true;
}

interface Pool {
  agent: Agent;
  tls?: ConnectionOptions;
  trustProblems?: string[];
}

function selectFallback(error: unknown): keyof ConnectionFallbacks | undefined {
  if (isCertificateError(error)) return "addedCertificates";
  const hasTimedOut =
    error instanceof AggregateError && error.errors.some((cause) => getErrorCode(cause) === "ETIMEDOUT");
  return hasTimedOut ? "slowConnections" : undefined;
}

/** The server closed an idle keep-alive connection while the request was being sent. */
class StaleConnectionError extends Error {}

async function createTlsOptions({ env, network }: Route, fallbacks: ConnectionFallbacks): Promise<Omit<Pool, "agent">> {
  const { createSecureContext, rootCertificates } = await import("node:tls");
  const { cert, key, strictSsl } = network;
  const callerCertificates = [network.ca ?? []].flat();
  const added = fallbacks.addedCertificates && callerCertificates.length === 0 ? loadExtraCertificates(env) : undefined;
  const ca = added ? [...rootCertificates, ...added.certificates] : callerCertificates;
  // As in curl, an intermediate certificate can be a trust anchor.
  const trust = ca.length > 0 && { ca, allowPartialTrustChain: true };
  const secureContext = createSecureContext({ cert, key, ...trust });
  return {
    tls: { secureContext, ...(strictSsl === false && { rejectUnauthorized: false }) },
    trustProblems: added?.problems,
  };
}

/** Sends individual requests, directly or through a proxy, over pooled keep-alive connections. */
export class Connections {
  readonly #closing = new AbortController();
  readonly #pools = new Map<string, Promise<Pool>>();
  readonly #certificateLists: string[] = [];
  readonly #agents: Agent[] = [];
  /** The enabled fallbacks, keyed by origin. */
  readonly #fallbacksByOrigin = new Map<string, ConnectionFallbacks>();

  constructor() {
    setMaxListeners(0, this.#closing.signal);
  }

  async sendRequest(url: RequestUrl, headers: OutgoingHttpHeaders, route: Route): Promise<IncomingMessage> {
    const proxy = resolveProxy(url, route.env, route.network);
    for (;;) {
      const fallbacks = this.#fallbacksByOrigin.get(url.origin) ?? {};
      let pool;
      try {
        pool = await this.#getPool(url, proxy, route, fallbacks);
        return await sendRequest(await buildRequestOptions(url, proxy, headers, pool), proxy, route.signal);
      } catch (error) {
        if (error instanceof StaleConnectionError) continue;
        const fallback = selectFallback(error);
        // Clear `#pools` so that certificates are reloaded, because a later task may install the missing certificate.
        if (fallback === "addedCertificates" && fallbacks[fallback]) this.#pools.clear();
        if (!fallback || fallbacks[fallback]) throw translateNetworkError(error, proxy, pool?.trustProblems);
        this.#fallbacksByOrigin.set(url.origin, { ...this.#fallbacksByOrigin.get(url.origin), [fallback]: true });
      }
    }
  }

  close(): void {
    this.#closing.abort();
    for (const agent of this.#agents) agent.destroy();
  }

  #getPool(url: URL, proxy: URL | undefined, route: Route, fallbacks: ConnectionFallbacks): Promise<Pool> {
    const { ca, cert, key, strictSsl } = route.network;
    const added = fallbacks.addedCertificates && getTrustVariables(route.env);
    const authorities = [ca ?? []].flat().map((text) => this.#internCertificateList(text));
    const poolKey = JSON.stringify([
      url.protocol,
      proxy,
      authorities,
      cert,
      key,
      strictSsl,
      fallbacks.slowConnections,
      added,
    ]);
    if (!this.#pools.has(poolKey)) this.#pools.set(poolKey, this.#openPool(url, proxy, route, fallbacks));
    return this.#pools.get(poolKey)!;
  }

  /** Returns a numeric ID for `text`, because a certificate list is too long to copy into every request's pool key. */
  #internCertificateList(text: string): number {
    const index = this.#certificateLists.indexOf(text);
    return index >= 0 ? index : this.#certificateLists.push(text) - 1;
  }

  async #openPool(url: URL, proxy: URL | undefined, route: Route, fallbacks: ConnectionFallbacks): Promise<Pool> {
    const isSecure = url.protocol === "https:" || proxy?.protocol === "https:";
    const trust = isSecure ? await createTlsOptions(route, fallbacks) : {};
    const timeoutOptions = fallbacks.slowConnections && { autoSelectFamilyAttemptTimeout: SLOW_CONNECT_TIMEOUT_MS };
    const options = { keepAlive: true, ...timeoutOptions };
    let agent;
    if (proxy?.protocol.startsWith("socks")) {
      const { SocksProxyAgent } = await import("socks-proxy-agent");
      agent = new SocksProxyAgent(proxy, options);
    } else if (proxy && url.protocol === "https:") {
      const { HttpsProxyAgent } = await import("https-proxy-agent");
      // Until the tunnel is established, no request owns its socket, so only `#closing.signal` can close the socket.
      agent = new HttpsProxyAgent(proxy.href, { ...options, ...trust.tls, signal: this.#closing.signal });
    } else agent = new (isSecure ? await import("node:https") : http).Agent(options);
    this.#agents.push(agent);
    return { agent, ...trust };
  }
}

async function buildRequestOptions(url: RequestUrl, proxy: URL | undefined, headers: OutgoingHttpHeaders, pool: Pool) {
  // Plain HTTP requires no CONNECT tunnel: the request is sent to the proxy with an absolute URL.
  const usesForwardProxy = proxy?.protocol.startsWith("http") && url.protocol === "http:";
  const server = usesForwardProxy ? proxy! : url;
  const login = usesForwardProxy ? parseUrlCredentials(server) : undefined;
  const host = getHostname(server);
  const options: RequestOptions = {
    protocol: server.protocol,
    host,
    port: getPort(server),
    path: (usesForwardProxy ? url.origin : "") + url.requestPath,
    headers: login ? { ...headers, "proxy-authorization": formatBasicAuth(login) } : headers,
    maxHeaderSize: MAX_HEADER_BYTES,
    agent: pool.agent,
  };
  if (server.protocol !== "https:") return options;
  Object.assign(options, pool.tls, { servername: net.isIP(host) ? "" : host });
  if (proxy) {
    // In a tunnel to an IP address, Node would verify the certificate against the proxy's host name.
    const { checkServerIdentity } = await import("node:tls");
    options.checkServerIdentity = (_name, certificate) => checkServerIdentity(host, certificate);
  }
  return options;
}

async function sendRequest(
  options: RequestOptions,
  proxy: URL | undefined,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const { request: send } = options.protocol === "https:" ? await import("node:https") : http;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = send(options, resolve);
    const failRequest = (error: Error) => {
      reject(error);
      request.destroy();
    };
    const onAbort = () => failRequest(signal.reason as Error);
    signal.addEventListener("abort", onAbort);
    request.on("close", () => signal.removeEventListener("abort", onAbort));
    request.on("error", (error) => {
      const isStale = request.reusedSocket && ["ECONNRESET", "EPIPE"].includes(getErrorCode(error) ?? "");
      reject(isStale ? new StaleConnectionError() : error);
    });
    request.on("proxyConnect", (proxyResponse: Status & { statusText: string }) => {
      if (proxyResponse.statusCode === 200) return;
      reject(
        createStatusError({ ...proxyResponse, statusMessage: proxyResponse.statusText }, `the proxy ${proxy!.host}`),
      );
    });
    request.end();
  });
}
