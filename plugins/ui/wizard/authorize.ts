import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";

function isTokenEqual(actual: string, expected: string): boolean {
  const [a, b] = [Buffer.from(actual), Buffer.from(expected)];
  return a.length === b.length && timingSafeEqual(a, b);
}

/** Returns the URL path after `token`, or `undefined` if the request's token, Host or Origin is invalid. */
export function authorizeRequest(
  { url = "", method, headers, socket }: IncomingMessage,
  token: string,
): string | undefined {
  const { host = "", origin } = headers;
  // Reject other host names, to prevent DNS rebinding.
  if (!["127.0.0.1", "localhost"].some((name) => host === `${name}:${socket.localPort}`)) return undefined;
  // Browsers omit the Origin header only for read-only requests.
  if (origin === undefined ? method !== "GET" : origin !== `http://${host}`) return undefined;
  const [, requestToken = "", route] = /^\/([^/]*)\/([^?]*)/.exec(url) ?? [];
  return isTokenEqual(requestToken, token) ? route : undefined;
}
