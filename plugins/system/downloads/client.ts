import { type IncomingMessage, type OutgoingHttpHeaders, validateHeaderName, validateHeaderValue } from "node:http";
import path from "node:path";
import pLimit, { type LimitFunction } from "p-limit";
import { FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { getPackageVersion } from "../../../core/util/package-files.ts";
import { registerSecretHeaders } from "../../../core/util/redact.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Environment, Workspace } from "../../../sdk/contract/c9.ts";
import { type RequestUrl, formatBasicAuth, getHostname, parseUrlCredentials, resolveRedirect } from "./url.ts";
import { Connections, type Route } from "./connections.ts";
import { CookieJar } from "./cookies.ts";
import { translateNetworkError, TransientError } from "./errors.ts";
import { type Login, readNetrc } from "./netrc.ts";
import type { DownloadRequest } from "../../../sdk/contract/downloads.ts";

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);
const MAX_REDIRECTS = 20;
const MAX_REQUESTS_PER_ORIGIN = 64;
/** Caller headers that do not identify the user, and are therefore forwarded on cross-origin redirects. */
const CROSS_ORIGIN_HEADERS = ["accept", "user-agent"];

export interface HttpCall extends Pick<DownloadRequest, "headers" | "network"> {
  /** Headers that are sent with every request of a redirect chain. `headers` are sent only to the first origin. */
  internalHeaders: OutgoingHttpHeaders;
  /** Whether a checksum verifies the content, which permits a redirect from HTTPS to HTTP. */
  hasChecksum: boolean;
  env?: Environment;
  signal?: AbortSignal;
}

type ResponseReader<Result> = (response: IncomingMessage, body: AsyncIterable<Buffer>) => Promise<Result>;

function normalizeHeaders(headers: HttpCall["headers"] = {}): [string, string][] {
  registerSecretHeaders(headers);
  return Object.entries(headers).map(([name, rawValue]) => {
    // Trim the value, because a token read from a file often ends in a newline.
    const value = String(rawValue).trim();
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch {
      throw new FitoutError(
        "EDOWNLOAD",
        `the header "${name.split(/[:\s]/)[0]}" contains a character that is invalid in HTTP`,
        {
          hint: 'Write "headers" as a map from names to single-line values.',
        },
      );
    }
    return [name.toLowerCase(), value];
  });
}

/** Returns the socket to the keep-alive pool if `response` is complete, and destroys it otherwise. */
function releaseResponse(response: IncomingMessage): void {
  if (response.complete) response.resume();
  else response.destroy();
}

/** An HTTP GET client on node:http, which loads faster than undici or fetch and does not decode bodies. */
export class Client {
  readonly #workspace: Workspace;
  readonly #stallSeconds: number;
  readonly #userAgent = `fitout/${getPackageVersion()}`;
  readonly #connections = new Connections();
  readonly #limits = new Map<string, LimitFunction>();

  constructor(workspace: Workspace, stallSeconds: number) {
    this.#workspace = workspace;
    this.#stallSeconds = stallSeconds;
  }

  /**
   * Requests `url`, follows redirects, and passes the response to `read`. Releases the response when `read`
   * settles.
   */
  async get<Result>(url: RequestUrl, call: HttpCall, read: ResponseReader<Result>): Promise<Result> {
    const limit = this.#limits.get(url.origin) ?? pLimit(MAX_REQUESTS_PER_ORIGIN);
    this.#limits.set(url.origin, limit);
    const releaseSlot = await acquireSlot(limit, call.signal);
    try {
      return await this.#sendRequestWithTimeout(url, call, read);
    } finally {
      releaseSlot();
    }
  }

  close(): void {
    this.#connections.close();
  }

  /** Aborts the connection when `call.signal` aborts, or when no data arrives for `#stallSeconds`. */
  async #sendRequestWithTimeout<Result>(
    url: RequestUrl,
    call: HttpCall,
    read: ResponseReader<Result>,
  ): Promise<Result> {
    throwIfCancelled(call.signal);
    const connection = new AbortController();
    const abortConnection = () => connection.abort();
    const watchdog = setTimeout(() => {
      const hint = "Check the network and retry, or raise FITOUT_DOWNLOAD_TIMEOUT (in seconds).";
      connection.abort(new TransientError(`no data was received for ${this.#stallSeconds} s`, { hint }));
    }, this.#stallSeconds * 1000);
    async function* readBody(response: IncomingMessage): AsyncGenerator<Buffer> {
      try {
        for await (const chunk of response as AsyncIterable<Buffer>) {
          watchdog.refresh();
          yield chunk;
        }
        // A body without Content-Length ends without an error when the connection is aborted.
        connection.signal.throwIfAborted();
      } catch (error) {
        throw translateNetworkError(connection.signal.reason ?? error);
      }
      clearTimeout(watchdog);
    }
    call.signal?.addEventListener("abort", abortConnection);
    let response;
    try {
      const route = { env: call.env ?? this.#workspace.env, network: call.network ?? {}, signal: connection.signal };
      response = await this.#followRedirects(url, call, route, watchdog);
      return await read(response, readBody(response));
    } finally {
      clearTimeout(watchdog);
      call.signal?.removeEventListener("abort", abortConnection);
      if (response) releaseResponse(response);
    }
  }

  /** Follows redirects from `initialUrl`. Credentials and `call.headers` are sent only to `initialUrl.origin`. */
  async #followRedirects(
    initialUrl: RequestUrl,
    call: HttpCall,
    route: Route,
    watchdog: NodeJS.Timeout,
  ): Promise<IncomingMessage> {
    const callerHeaders = normalizeHeaders(call.headers);
    const cookies = new CookieJar();
    for (let url = initialUrl, hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const isFirstOrigin = url.origin === initialUrl.origin;
      const login = parseUrlCredentials(url) ?? (isFirstOrigin ? parseUrlCredentials(initialUrl) : undefined);
      const headers: OutgoingHttpHeaders = {
        host: url.host,
        "user-agent": this.#userAgent,
        accept: "*/*",
        ...Object.fromEntries(callerHeaders.filter(([name]) => isFirstOrigin || CROSS_ORIGIN_HEADERS.includes(name))),
        ...call.internalHeaders,
      };
      const cookie = [headers.cookie ?? [], cookies.getCookiePairs(url)].flat().join("; ");
      if (cookie) headers.cookie = cookie;
      const canUseNetrc =
        !headers.authorization && !login?.password && (url.protocol === "https:" || initialUrl.protocol === "http:");
      const netrcLogin = canUseNetrc ? this.#findNetrcLogin(url, login, route.env) : undefined;
      if (login) headers.authorization ??= formatBasicAuth(login);

      let response = await this.#connections.sendRequest(
        url,
        netrcLogin ? { ...headers, authorization: formatBasicAuth(netrcLogin) } : headers,
        route,
      );
      if (netrcLogin && [401, 403].includes(response.statusCode!)) {
        // Retry without credentials, so that an outdated .netrc password does not block a public file.
        releaseResponse(response);
        response = await this.#connections.sendRequest(url, headers, route);
      }
      watchdog.refresh();
      if (!REDIRECT_STATUSES.has(response.statusCode!) || !response.headers.location) return response;
      releaseResponse(response);
      cookies.storeCookies(url, response.headers["set-cookie"]);
      url = resolveRedirect(url, response.headers.location, call.hasChecksum);
    }
    throw new FitoutError("EDOWNLOAD", `${initialUrl.host} redirected more than ${MAX_REDIRECTS} times`, {
      hint: "Check the URL. It may require a login.",
    });
  }

  /** Returns the .netrc login for `url`. .netrc is not cached, because an earlier task may have modified the file. */
  #findNetrcLogin(url: URL, urlLogin: Login | undefined, env: Environment): Login | undefined {
    const logins = readNetrc(env.NETRC || path.join(this.#workspace.home, ".netrc")).get(getHostname(url));
    return logins?.find(({ login }) => !urlLogin || login === urlLogin.login);
  }
}

/** Acquires a concurrency slot from `limit`, and returns a function that releases the slot. */
async function acquireSlot(limit: LimitFunction, signal = new AbortController().signal): Promise<() => void> {
  let releaseSlot!: () => void;
  const released = new Promise<void>((resolve) => (releaseSlot = resolve));
  const acquired = new Promise<void>((resolve) => void limit(() => (resolve(), released)));
  await raceWithSignal(acquired, signal).catch((error: unknown) => {
    releaseSlot();
    throw error;
  });
  return releaseSlot;
}
