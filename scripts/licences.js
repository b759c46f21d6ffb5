import fs from "node:fs";
import path from "node:path";

function readLicence(directory) {
  const { name, version, license } = JSON.parse(fs.readFileSync(path.join(directory, "package.json"), "utf8"));
  const files = fs.readdirSync(directory).filter((entry) => /^(licen[cs]e|notice|thirdpartynotice)/i.test(entry));
  const texts = files.map((file) => fs.readFileSync(path.join(directory, file), "utf8"));
  return [`${name} ${version} (${license})`, ...texts].join("\n\n");
}

/** Returns the concatenated licence texts of the packages that contain the bundled `files`. */
export function collectLicences(files) {
  const directories = new Set(files.flatMap((file) => /^[^?]*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  return [...directories]
    .sort()
    .map(readLicence)
    .join(`\n${"-".repeat(80)}\n`);
}
