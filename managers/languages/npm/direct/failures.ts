import { FitoutError, toFitoutError } from "fitout/sdk";
import { createPackageError } from "../../shared/package-error.ts";
import { INTEGRITY_HINT } from "../npm-command.ts";

/** A package in arborist's error explanations. The root project has no `name`. */
interface Package {
  name?: string;
  version?: string;
  dependents?: DependencyEdge[];
}

interface DependencyEdge {
  name: string;
  spec: string;
  from?: Package;
}

/** The properties that arborist adds to its errors. */
interface ArboristErrorFields {
  requiredBy?: string;
  pkgid?: string;
  current?: Package;
  required?: unknown;
  edge?: DependencyEdge;
  peerConflict?: { current?: Package; peer?: Package };
}

const HINTS: Record<string, string> = {
  ERESOLVE: 'Choose compatible versions, or set "legacy-peer-deps" in npm\'s settings.',
  EINTEGRITY: INTEGRITY_HINT,
  EOFFLINE: "The package is not cached. Run the install once with network access.",
};

const formatEdge = ({ from, name, spec }: DependencyEdge) =>
  `${from?.name ? `${from.name}@${from.version}` : "the project"} requires ${name}@${spec}`;

function formatConflict(edge: DependencyEdge, { current, peerConflict }: ArboristErrorFields): string[] {
  // The conflict may involve a peer of the package that arborist failed to add, rather than the package itself.
  const found = peerConflict?.peer ? (peerConflict.current ?? current) : current;
  const [conflictingEdge = edge] = peerConflict?.peer?.dependents ?? [];
  if (!found) return [formatEdge(conflictingEdge)];
  const reasons = (found.dependents ?? []).map(formatEdge).filter((line) => line !== formatEdge(conflictingEdge));
  return [`${formatEdge(conflictingEdge)}, but found ${found.name}@${found.version}`, ...reasons];
}

function formatErrorDetails(fields: ArboristErrorFields): string[] {
  const { requiredBy, pkgid, current, required, edge } = fields;
  const lines = requiredBy && requiredBy !== "." ? [`required by ${requiredBy}`] : [];
  if (required) lines.push(`${pkgid} requires ${JSON.stringify(required)}, but found ${JSON.stringify(current)}`);
  return edge ? [...lines, ...formatConflict(edge, fields)] : lines;
}

/** Converts `thrown` to an error with the same format as a failure of the npm command. */
export function toNpmError(
  thrown: unknown,
  subjects: readonly { specifier: string; name?: string }[],
  verb = "install",
) {
  const cause = toFitoutError(thrown);
  const isSystemError = thrown instanceof Error && "syscall" in thrown;
  if (isSystemError || /^(ENPM|ECANCELLED|ENOSPC|ELIMIT|ENOTPINNED)$/.test(cause.code)) return cause;
  const code = cause.code === "ECHECKSUM" ? "EINTEGRITY" : cause.code;
  const lines = [
    `${code}: ${cause.message}`,
    ...(cause.details ?? []),
    ...formatErrorDetails(thrown as ArboristErrorFields),
  ];
  const { message } = createPackageError("ENPM", `npm could not ${verb}`, subjects, lines.join("\n"));
  return new FitoutError("ENPM", message, { details: lines, hint: HINTS[code] ?? cause.hint, cause });
}
