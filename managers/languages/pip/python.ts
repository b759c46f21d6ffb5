import { type Context, FitoutError, type PrepareContext, type ReadContext } from "fitout/sdk";
import { z } from "zod";

const PROBE = `
import glob, json, os, re, site, sys, sysconfig
from importlib import metadata, util
in_venv = sys.prefix != sys.base_prefix
if in_venv:
    paths = sysconfig.get_paths()
    sites, commands = sorted({os.path.realpath(paths[key]) for key in ("purelib", "platlib")}), paths["scripts"]
else:
    sites, commands = [site.getusersitepackages()], os.path.join(site.getuserbase(), "bin")
packages = [
    {
        "name": found.metadata["Name"],
        "version": found.version,
        "metadata": str(found._path),
        "origin": found.read_text("direct_url.json") or "",
        "fingerprint": str(os.stat(found._path).st_mtime_ns),
        "requires": [re.match(r"[\\w.-]*", requirement).group() for requirement in found.requires or [] if not re.search(r"\\bextra *==", requirement)],
    }
    for found in metadata.distributions(path=sites)
    if found.metadata.get("Name") and found.version
]
wheels = [os.path.join(sysconfig.get_path("stdlib"), "ensurepip", "_bundled"), sysconfig.get_config_var("WHEEL_PKG_DIR")]
seeds = [os.path.join(file, "pip") for directory in wheels if directory for file in glob.glob(os.path.join(glob.escape(directory), "pip-*.whl"))]
pip = ["-m", "pip"] if util.find_spec("pip") or not in_venv else seeds[:1]
print(json.dumps({"python": sys.executable, "version": "%d.%d" % sys.version_info[:2], "pip": pip, "venv": sys.prefix if in_venv else None, "sites": sites, "commands": commands, "packages": packages}))
`;

/** Normalizes `name` as in PEP 503: converts it to lowercase, and replaces each run of `-`, `_` and `.` with `-`. */
export const normalizeName = (name: string) => name.toLowerCase().replace(/[-_.]+/g, "-");

const name = z.string().transform(normalizeName);
const probeSchema = z.object({
  python: z.string(),
  /** The Python version, as `major.minor`. */
  version: z.string(),
  /** The interpreter arguments that run pip: the installed module, or else the wheel bundled for `ensurepip`. */
  pip: z.array(z.string()),
  venv: z.string().nullable(),
  sites: z.array(z.string()),
  commands: z.string(),
  packages: z
    .array(
      z.object({
        name,
        version: z.string(),
        metadata: z.string(),
        origin: z.string(),
        fingerprint: z.string(),
        requires: z.array(name),
      }),
    )
    .transform((packages) => new Map(packages.map((distribution) => [distribution.name, distribution]))),
});

/** The install directories and packages of an interpreter's virtual environment, or else of the user site-packages. */
export type Environment = z.infer<typeof probeSchema>;

/** The options that run Python in `/`, so that modules in the task's directory cannot shadow the standard library. */
const ISOLATED_OPTIONS = { cwd: "/", env: { PYTHONDONTWRITEBYTECODE: "1" } };

export async function inspectEnvironment(python: string, context: ReadContext): Promise<Environment> {
  const { exitCode, stdout, stderr } = await context.query(python, ["-c", PROBE], ISOLATED_OPTIONS);
  if (exitCode === 0) return probeSchema.parse(JSON.parse(stdout.trim().split("\n").at(-1)!));
  throw new FitoutError("EPIP", `failed to run the Python interpreter ${python}`, {
    output: stderr,
    hint: "Python 3.8 or later is required.",
  });
}

export async function createVenv(
  python: string,
  directory: string,
  context: PrepareContext,
  flags: string[] = [],
): Promise<void> {
  const { exitCode, output } = await context.run(python, ["-m", "venv", ...flags, directory], {
    ...ISOLATED_OPTIONS,
    allowFailure: true,
  });
  if (exitCode === 0) return;
  throw new FitoutError("EPIP", `${python} could not create a virtual environment in ${directory}`, {
    output,
    hint: output.includes("ensurepip") ? 'On Debian and Ubuntu, install "python3-venv" first.' : undefined,
  });
}

/**
 * Backs up the `venv` directory, or else the `sites` and `commands` directories, with hard links. Hard links are safe
 * because pip unlinks a file before writing the new content.
 */
export async function backUpEnvironment(
  { venv, sites, commands }: Environment,
  context: Pick<Context, "files">,
): Promise<void> {
  for (const directory of venv ? [venv] : [...sites, commands])
    await context.files.protect(directory, { hardLinks: true });
}

/** Returns the program, arguments and options that run pip's `command`. Uses `python3 -m pip` if `pip` is empty. */
export function buildPipCall(
  { python, venv, pip }: Environment,
  [command, ...args]: string[],
  context: PrepareContext,
) {
  const flags = ["--no-input", "--disable-pip-version-check"];
  if (command === "install") flags.push(venv ? "--no-user" : "--user", ...(context.offline ? ["--no-index"] : []));
  const env = {
    ...ISOLATED_OPTIONS.env,
    PYTHONSAFEPATH: "1",
    PIP_TARGET: undefined,
    PIP_PREFIX: undefined,
    PIP_ROOT: undefined,
  };
  const [program, ...launcherArgs] = pip.length > 0 ? [python, ...pip] : ["python3", "-m", "pip", "--python", python];
  return [program, [...launcherArgs, command!, ...flags, ...args], { env, allowFailure: true }] as const;
}

export const runPip = (environment: Environment, args: string[], context: PrepareContext) =>
  context.run(...buildPipCall(environment, args, context));
