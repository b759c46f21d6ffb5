import fs from "node:fs";
import path from "node:path";
import type { Environment } from "../../../sdk/contract/c9.ts";

/** Variables that specify a CA bundle. Node itself reads NODE_EXTRA_CA_CERTS, but only at startup. */
const FILE_VARIABLES = ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"];

/** The system CA bundles of Debian, Red Hat, SUSE, Alpine and macOS. */
const SYSTEM_FILES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const CERTIFICATE = /-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]+-----END (?:TRUSTED )?CERTIFICATE-----/g;

/** Returns the values in `env` that `loadExtraCertificates` depends on. */
export const getTrustVariables = (env: Environment) => [...FILE_VARIABLES, "SSL_CERT_DIR"].map((name) => env[name]);

function readCertificates(location: string, depth = 0): string[] {
  try {
    const stats = fs.statSync(location);
    if (stats.isFile()) return fs.readFileSync(location, "utf8").match(CERTIFICATE) ?? [];
    return depth > 0 ? [] : fs.readdirSync(location).flatMap((name) => readCertificates(path.join(location, name), 1));
  } catch {
    return [];
  }
}

/** Loads the user and system CA certificates. `problems` describes each variable whose path has no certificate. */
export function loadExtraCertificates(env: Environment): { certificates: string[]; problems: string[] } {
  const configured = [
    ...FILE_VARIABLES.map((variable) => ({ variable, location: env[variable] })),
    ...(env.SSL_CERT_DIR ?? "").split(":").map((location) => ({ variable: "SSL_CERT_DIR", location })),
  ].flatMap(({ variable, location }) => (location ? { variable, location, found: readCertificates(location) } : []));
  const problems = configured
    .filter(({ found }) => found.length === 0)
    .map(({ variable, location }) => {
      const reason = fs.existsSync(location) ? "contains no readable certificate" : "does not exist";
      return `${variable} names ${location}, which ${reason}`;
    });
  const certificates = [
    ...configured.flatMap(({ found }) => found),
    ...SYSTEM_FILES.flatMap((file) => readCertificates(file)),
  ];
  return { certificates: [...new Set(certificates)], problems };
}
