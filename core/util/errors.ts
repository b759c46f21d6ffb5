import { NO_HOME } from "./home.ts";
import { redact, redactStrings } from "./redact.ts";

/** A source location in the user's input. */
export interface Place {
  file: string;
  line?: number;
  column?: number;
  /** The key path of the value, such as `tasks[1].install[0]["tar.gz"]`. */
  path?: string;
}

export interface ErrorMetadata {
  /** The suggested fix. */
  hint?: string;
  place?: Place;
  /** The task that failed. */
  task?: string;
  /** Further lines of explanation, such as the expected and the actual value. */
  details?: string[];
  /** The last lines that the failed step printed. */
  output?: string;
  /** The aggregated errors, with one entry for each validation error in an installer or for each failed branch. */
  errors?: FitoutError[];
  cause?: unknown;
}

export interface ErrorJson extends Omit<ErrorMetadata, "errors" | "cause"> {
  code: string;
  message: string;
  errors?: ErrorJson[];
}

/**
 * fitout's only error class. `code` is stable. EUSAGE and EINVALID mean that nothing was changed (exit status 2);
 * ECANCELLED and ELOCKED never cause a fallback to the next branch.
 */
export class FitoutError extends Error {
  override readonly name = "FitoutError";
  readonly code: string;
  hint?: string;
  place?: Place;
  task?: string;
  details?: string[];
  output?: string;
  errors?: FitoutError[];

  constructor(code: string, message: string, { cause, ...metadata }: ErrorMetadata = {}) {
    super(redact(message), cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, metadata);
    this.details &&= this.details.map(redact);
    this.hint &&= redactStrings(this.hint);
    this.output &&= redactStrings(this.output);
  }

  toJSON(): ErrorJson {
    const { code, message, task, place: location, details, output, hint } = this;
    // Redacts the fields again, since callers can assign them after construction.
    const metadata = redactStrings({ code, message, task, place: location, details, output, hint });
    return { ...metadata, errors: this.errors?.map((error) => error.toJSON()) };
  }
}

const SYSTEM_ERRORS: Record<string, { problem: string; hint: string }> = {
  ENOSPC: { problem: "the disk is full", hint: "Free disk space and run the command again." },
  EDQUOT: { problem: "the disk quota is exceeded", hint: "Free disk space and run the command again." },
  ENOTDIR: { problem: "a component of the path is not a directory", hint: "Check the path." },
  EROFS: { problem: "the file system is read-only", hint: "Choose a path on a writable file system." },
  EACCES: { problem: "permission denied", hint: "Choose a path that you own, or change its permissions." },
  EPERM: { problem: "the operation is not permitted", hint: "Choose a path that you own, or change its permissions." },
};

export function getErrorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

/** Converts `thrown` to a `FitoutError` with the same code, and sets each unset field from `metadata`. */
export function toFitoutError(thrown: unknown, metadata: ErrorMetadata = {}): FitoutError {
  const error = thrown instanceof FitoutError ? thrown : wrapError(thrown);
  for (const [key, value] of Object.entries(metadata)) {
    if (Reflect.get(error, key) === undefined) Reflect.set(error, key, value);
  }
  return error;
}

function wrapError(thrown: unknown): FitoutError {
  if (typeof thrown !== "object" || thrown === null) return new FitoutError("EFAILED", String(thrown));
  const { message, hint, details, path, dest } = thrown as Partial<FitoutError> & { path?: string; dest?: string };
  const code = getErrorCode(thrown) ?? "EFAILED";
  const systemError = path === undefined && !("syscall" in thrown) ? undefined : SYSTEM_ERRORS[code];
  if (!systemError)
    return new FitoutError(code, message || `an error with code ${code} was thrown without a message`, {
      hint,
      details,
      cause: thrown,
    });
  const filePath = dest ?? path;
  if (String(filePath).startsWith(NO_HOME)) {
    const homeHint = "Set HOME to a writable directory.";
    return new FitoutError(code, "HOME is not set, and this user has no home directory", {
      hint: homeHint,
      cause: thrown,
    });
  }
  return new FitoutError(code, filePath ? `${filePath}: ${systemError.problem}` : systemError.problem, {
    hint: systemError.hint,
    cause: thrown,
  });
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  throw signal.reason instanceof FitoutError
    ? signal.reason
    : new FitoutError("ECANCELLED", "the operation was cancelled");
}

export function formatLocation({ file, line, path }: Place): string {
  return `${file}${line === undefined ? "" : `:${line}`}${path ? `  ${path}` : ""}`;
}

/** Formats `keys` as a JavaScript property path, such as `tasks[1].install["tar.gz"]`. */
export function formatPath(keys: readonly PropertyKey[]): string {
  const formatKey = (key: PropertyKey) => {
    if (typeof key === "string" && /^[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
    return `[${typeof key === "number" ? key : JSON.stringify(String(key))}]`;
  };
  return keys.map(formatKey).join("").replace(/^\./, "");
}
