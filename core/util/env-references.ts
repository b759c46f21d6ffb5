// Stored text contains references instead of environment variable values. The references are resolved on each use.
import { isCredentialName } from "./credentials.ts";
import { sha256 } from "./digest.ts";
import { FitoutError } from "./errors.ts";
import { registerSecret, maskSecrets } from "./redact.ts";

type Variables = Readonly<Record<string, string | undefined>>;

/**
 * Matches a variable reference. The delimiters are Unicode noncharacters, which are reserved for a program's internal
 * use. A leading `!` marks the variable as a secret.
 */
const REFERENCE = /\ufdd0(!?)([^\ufdd1=]*)(?:=(\w+))?\ufdd1/g;

/**
 * An environment variable with this prefix overrides the referenced variable. The prefix is used for `--var` secrets
 * and for values that are passed to the root process.
 */
export const VALUE_PREFIX = "FITOUT_VALUE_";

export const createReference = (variable: string, isSecret = true) => `\ufdd0${isSecret ? "!" : ""}${variable}\ufdd1`;

const computeChecksum = (value: string) => sha256(value).slice(0, 8);

/**
 * Returns a reference to `variable` that includes a checksum of `value`. The checksum is omitted for a credential,
 * because credentials are rotated.
 */
export function createChecksummedReference(variable: string, value: string, isSecret: boolean): string {
  if (isSecret || isCredentialName(variable) || maskSecrets(value) !== value)
    return createReference(variable, isSecret);
  return createReference(`${variable}=${computeChecksum(value)}`, false);
}

export const removeChecksums = (text: string) =>
  text.replace(REFERENCE, (_, secretMark: string, name: string) => createReference(name, secretMark !== ""));

export const hasSecretReference = (text: string) => text.includes("\ufdd0!");

/** Returns the names of the variables that any string in `data` references. */
export const listReferences = (data: unknown): string[] => [
  ...new Set([...(JSON.stringify(data) ?? "").matchAll(REFERENCE)].map((match) => match[2]!)),
];

/** Formats `text` for display. Replaces each secret reference with `***`, and each other reference with `$NAME`. */
export const formatReferences = (text: string) =>
  text.replace(REFERENCE, (_, secretMark: string, name: string) => (secretMark ? "***" : `$${name}`));

/**
 * Returns the value of `name` in `variables`, or `undefined` if the value is unset or empty.
 * An empty value is always stored literally, so a reference never resolves to an empty string.
 */
export const readVariable = (variables: Variables, name: string) =>
  (variables[VALUE_PREFIX + name] ?? variables[name] ?? variables[`FITOUT_SENT_${name}`]) || undefined;

/** Throws EUNSET if a variable that `data` references is unset, or differs from its value at install time. */
export function assertReferencesResolvable(data: unknown, variables: Variables): void {
  assertVariablesSet(data, variables);
  for (const [, , name = "", checksum] of JSON.stringify(data).matchAll(REFERENCE)) {
    if (!checksum || variables[VALUE_PREFIX + name] || checksum === computeChecksum(readVariable(variables, name)!))
      continue;
    throw new FitoutError("EUNSET", `environment variable ${name} differs from its value at install time`, {
      hint: `Set ${name} to its install-time value, or pass the new value as ${VALUE_PREFIX}${name}.`,
    });
  }
}

function assertVariablesSet(data: unknown, variables: Variables): void {
  const names = listReferences(data).filter((name) => readVariable(variables, name) === undefined);
  if (names.length === 0) return;
  throw new FitoutError("EUNSET", `required environment variables are not set: ${names.join(", ")}`, {
    hint: `Set ${names.join(", ")} to the install-time values, and run the command again.`,
  });
}

/** Replaces each reference in `text` with its value in `variables`. Throws EUNSET if a variable is unset. */
export function resolveReferences(text: string, variables: Variables): string {
  if (!text.includes("\ufdd0")) return text;
  assertVariablesSet(text, variables);
  return text.replace(REFERENCE, (_, secretMark: string, name: string) => {
    const value = readVariable(variables, name)!;
    if (secretMark) registerSecret(value);
    return value;
  });
}

/** Resolves a stored `env`, and omits the entries that reference an unset variable. */
export function resolveEnv<Value extends string | undefined>(
  env: Readonly<Record<string, Value>> | undefined,
  variables: Variables,
): Record<string, Value> | undefined {
  const entries = Object.entries(env ?? {})
    .filter(([, text]) => listReferences(text).every((name) => readVariable(variables, name)))
    .map(([name, text]) => [name, (text && resolveReferences(text, variables)) as Value] as const);
  return env && Object.fromEntries(entries);
}

const SET_BY_SHELL =
  /^(_|BASH\w*|E?UID|PPID|(OLD)?PWD|S?RANDOM|SECONDS|EPOCH\w+|LINENO|FUNCNAME|PIPESTATUS|(OS|HOST|MACH)TYPE|HOSTNAME|IFS|REPLY|OPT(ARG|IND)|SHLVL|NF|HOME|PATH|USER|FITOUT_(HOME|RUNS|INSTALLATION))$/;

/**
 * Returns `env` with an added reference for each variable that `script` expands without a default and that is not set
 * by `env`, `script` or the shell. This restores the secret entries that release 0.1.0 omitted from a stored `env`.
 */
export function inferOmittedEnv<Value>(script: string, env: Readonly<Record<string, Value>> = {}) {
  const names = [...script.matchAll(/\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\b(?!:?[-=+?]))/g)]
    .map((match) => (match[1] ?? match[2])!)
    .filter((name) => !SET_BY_SHELL.test(name))
    .filter(
      (name) =>
        !new RegExp(`\\b${name}\\+?=(?!"?\\$\\{?${name}\\b)|\\b(for|read)\\s[-\\w ]*\\b${name}\\b`).test(script),
    );
  return { ...Object.fromEntries(names.map((name) => [name, createReference(name)])), ...env };
}
