import semver from "semver";

/**
 * Returns code that exits with an error unless the running Node.js satisfies `range`. The code is ES5 and loads no
 * module, so that every Node.js can parse it and it costs nothing at start-up.
 */
export function generateNodeVersionCheck(range) {
  const toCondition = ({ operator, semver: { major, minor, patch } }) =>
    `version ${operator || "==="} ${major * 1e6 + minor * 1e3 + patch}`;
  const isSupported = new semver.Range(range).set.map((comparators) => comparators.map(toCondition).join(" && "));
  return `var parts = process.versions.node.split(".");
var version = parts[0] * 1e6 + parts[1] * 1e3 + parseInt(parts[2], 10);
if (!(${isSupported.join(" || ")})) {
  console.error("✖ fitout needs Node.js ${range}, but " + process.execPath + " is " + process.version + " (ENODEVERSION)");
  console.error("  Nothing was changed. Put a supported Node.js first on PATH.");
  process.exit(1);
}
`;
}
