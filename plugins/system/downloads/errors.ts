import type { IncomingMessage } from "node:http";
import { type ErrorMetadata, getErrorCode, FitoutError } from "../../../core/util/errors.ts";

/** A temporary failure that should be retried. */
export class TransientError extends FitoutError {
  /** The delay that the server requested with Retry-After. */
  readonly retryAfterMs: number;

  constructor(description: string, errorOptions: ErrorMetadata = {}, retryAfterMs = 0) {
    super("EDOWNLOAD", description, { hint: "Check the network and retry.", ...errorOptions });
    this.retryAfterMs = retryAfterMs;
  }
}

const INITIAL_BACKOFF_MS = 250;
const MAX_BACKOFF_MS = 10_000;

/** Returns the retry delay in milliseconds after `failureCount` failures, which is at least `failure.retryAfterMs`. */
export function computeBackoff(failure: TransientError, failureCount: number): number {
  return Math.max(Math.min(INITIAL_BACKOFF_MS * 3 ** (failureCount - 1), MAX_BACKOFF_MS), failure.retryAfterMs);
}

const RETRYABLE_STATUSES = new Set([408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524]);
const MAX_RETRY_AFTER_MS = 60_000;

const STATUS_HINTS: Record<number, string> = {
  401: 'Check the user and password in the URL or in ~/.netrc, or the token in "headers".',
  403: "Check that you have access, and that any token in the URL is still valid.",
  407: "Put the proxy's user and password in HTTP_PROXY and HTTPS_PROXY.",
};

export type Status = Pick<IncomingMessage, "statusCode" | "statusMessage" | "headers">;

/** Returns the error for an HTTP status from `responder`. `cause` is `{ status }`, for custom messages in callers. */
export function createStatusError({ statusCode = 0, statusMessage, headers }: Status, responder: string): FitoutError {
  const cause = { status: statusCode };
  const description = `${responder} returned HTTP ${statusCode} ${statusMessage?.replace(/[^ -~]/g, "") ?? ""}`.trim();
  const retryAfter = headers["retry-after"] ?? "0";
  const waitMs = (/^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now()) || 0;
  if (!RETRYABLE_STATUSES.has(statusCode)) {
    return new FitoutError("EDOWNLOAD", description, { hint: STATUS_HINTS[statusCode] ?? "Check the URL.", cause });
  }
  const errorOptions = { hint: "Retry later.", cause };
  if (waitMs > MAX_RETRY_AFTER_MS) return new FitoutError("EDOWNLOAD", description, errorOptions);
  return new TransientError(description, errorOptions, waitMs);
}

const TRANSIENT_ERROR_MESSAGES: Record<string, string> = {
  ECONNRESET: "the connection was closed before the response was complete",
  EPIPE: "the connection was closed before the response was complete",
  ETIMEDOUT: "the connection timed out",
  EAI_AGAIN: "the DNS lookup of the host name failed temporarily",
};

const PERMANENT_ERROR_MESSAGES: Record<string, string> = {
  ECONNREFUSED: "the connection was refused",
  ENOTFOUND: "the host name could not be resolved",
  ENETUNREACH: "the network is unreachable",
  EHOSTUNREACH: "the host is unreachable",
};

export const isCertificateError = (error: unknown) => /CERT|SIGNATURE/.test(getErrorCode(error) ?? "");

/** Translates a socket, TLS or HTTP parser error to a `FitoutError`. */
export function translateNetworkError(cause: unknown, proxy?: URL, trustProblems: string[] = []): FitoutError {
  if (cause instanceof FitoutError) return cause;
  // The SOCKS library preserves only the message of a socket error, so `code` is parsed from `message`.
  const message = (cause as Error).message.trim();
  const code = getErrorCode(cause) ?? /\bE[A-Z_]{4,}\b/.exec(message)?.[0] ?? "";
  const proxySuffix = proxy ? ` (through the proxy ${proxy.host})` : "";
  if (TRANSIENT_ERROR_MESSAGES[code])
    return new TransientError(TRANSIENT_ERROR_MESSAGES[code] + proxySuffix, { cause });
  if (isCertificateError(cause)) {
    return new FitoutError(
      "EDOWNLOAD",
      `the certificate was not accepted: ${[message + proxySuffix, ...trustProblems].join("; ")}`,
      {
        hint: "If your network has its own certificate authority, set SSL_CERT_FILE to its certificate file.",
        cause,
      },
    );
  }
  return new FitoutError("EDOWNLOAD", (PERMANENT_ERROR_MESSAGES[code] ?? message) + proxySuffix, {
    hint: "Check the URL, the network and the proxy settings.",
    // Omit `cause` if `proxy` is set, because the proxy libraries attach their options, including the password.
    cause: proxy ? undefined : cause,
  });
}

/** Returns a `FitoutError` with the same `code`, `hint` and `cause`, and with `url` added to the `message`. */
export function createDownloadError(url: URL, { code, message, hint, cause }: FitoutError): FitoutError {
  return new FitoutError(code, `could not download ${url.href} (${message})`, { hint, cause });
}

export function createSizeLimitError(maxBytes: number, isCallerLimit: boolean): FitoutError {
  const hint = isCallerLimit ? undefined : "If that is expected, raise FITOUT_MAX_UNPACKED_BYTES.";
  return new FitoutError("ELIMIT", `the response is larger than ${maxBytes} bytes`, { hint });
}

export const createNotCachedError = (url: URL) =>
  new FitoutError("EOFFLINE", `${url.href} is not in the cache`, { hint: "Run it once without --offline." });
