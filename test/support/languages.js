import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "./files.js";

/** Returns `{ fileName: bytes }` for a wheel whose module and command are called `name`, and print `name version`. */
export function buildWheel(name, version, requires = []) {
  const info = `${name}-${version}.dist-info`;
  const headers = ["Metadata-Version: 2.1", `Name: ${name}`, `Version: ${version}`];
  const files = {
    [`${name}/__init__.py`]: `def main():\n    print("${name} ${version}")\n`,
    [`${info}/METADATA`]: [...headers, ...requires.map((dependency) => `Requires-Dist: ${dependency}`), ""].join("\n"),
    [`${info}/WHEEL`]: "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    [`${info}/entry_points.txt`]: `[console_scripts]\n${name} = ${name}:main\n`,
  };
  files[`${info}/RECORD`] = [...Object.keys(files), `${info}/RECORD`].map((file) => `${file},,\n`).join("");
  const bytes = execFileSync("zip", ["-qr", "-", "."], { cwd: writeFiles(createTempDirectory(), files) });
  return { [`${name}-${version}-py3-none-any.whl`]: bytes };
}

/** Returns variables that restrict pip to the wheels in `directory`, regardless of the machine's configuration. */
export const createPipEnvironment = (directory) => ({
  PIP_NO_INDEX: "1",
  PIP_FIND_LINKS: directory,
  PIP_CONFIG_FILE: "/dev/null",
  // pip runs `rustc --version`, which makes rustup write to the home directory.
  RUSTUP_HOME: createTempDirectory(),
});

/** Returns `{ fileName: bytes }` for a gem whose command is called `name`, and prints `name version`. */
export function buildGemFile(name, version, requires = []) {
  const cwd = writeFiles(createTempDirectory(), {
    [`bin/${name}`]: `#!/usr/bin/env ruby\nputs "${name} ${version}"\n`,
    "it.gemspec": `Gem::Specification.new("${name}", "${version}") do |gem|
      gem.summary = "A fixture"
      gem.authors = ["Test"]
      gem.executables = ["${name}"]
      ${requires.map((dependency) => `gem.add_dependency "${dependency}"`).join("\n")}
    end`,
  });
  execFileSync("gem", ["build", "it.gemspec"], { cwd, stdio: "pipe" });
  const file = `${name}-${version}.gem`;
  return { [file]: fs.readFileSync(path.join(cwd, file)) };
}

/** Makes `source` a gem source that lists the files in its `gems` directory. */
export function writeGemIndex(source) {
  // RubyGems 3.5 removed `gem generate_index`, so the index is written directly.
  const index = `
    specs = Dir["gems/*.gem"].map { |file| Gem::Package.new(file).spec }
    rows = specs.map { |spec| [spec.name, spec.version, "ruby"] }
    { "specs" => rows, "latest_specs" => rows, "prerelease_specs" => [] }.each do |name, list|
      File.binwrite("#{name}.4.8.gz", Gem::Util.gzip(Marshal.dump(list)))
    end
    FileUtils.mkdir_p("quick/Marshal.4.8")
    specs.each { |spec| File.binwrite("quick/Marshal.4.8/#{spec.full_name}.gemspec.rz", Gem.deflate(Marshal.dump(spec))) }`;
  execFileSync("ruby", ["-rrubygems/package", "-rfileutils", "-e", index], { cwd: source });
}
