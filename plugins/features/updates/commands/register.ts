import { FitoutError } from "../../../../core/util/errors.ts";
import type { Invocation } from "../../../../sdk/contract/cli.ts";
import type { Updates } from "../types.ts";
import { splitKeywords } from "./definitions.ts";
import { serializeProgram } from "./json-output.ts";

type Flags = Partial<
  Record<"url" | "version" | "date" | "interface" | "keywords" | "shortname" | "fullname" | "desc", string> &
    Record<"shortnam" | "fromUrl" | "fromFile", string> &
    Record<"remove" | "list", boolean>
>;

export async function runRegisterCommand(updates: Updates, invocation: Invocation): Promise<void> {
  const { args, print, signal, report } = invocation;
  const flags = invocation.flags as Flags;
  const options = { signal, onEvent: report };
  if (flags.list) {
    const programs = (await updates.list(options)).map(serializeProgram);
    const lines = programs.map(({ id, name, version, url }) => [name, version ?? "-", id, url].join("  "));
    return print({ programs }, () => (lines.length > 0 ? lines : ["No program is registered for updates."]));
  }

  if (flags.fromUrl && flags.fromFile)
    throw new FitoutError("EUSAGE", "--from-url and --from-file are mutually exclusive");
  const target = { id: args[0], from: flags.fromUrl ?? flags.fromFile };
  if (flags.remove) {
    const { id, removed } = await updates.unregister(target, options);
    if (removed) return print({ id, removed }, () => [`Unregistered ${id}.`]);
    // If `id` matches only a `shortName`, print a hint and remove nothing. Otherwise an uninstall script could
    // unregister a different program that has the same `shortName`.
    const shortNameMatches = (await updates.list(options)).filter(
      (program) => program.shortName === id && program.id !== id,
    );
    return print({ id, removed }, () => [
      `Nothing to remove: no program is registered with the id ${id}.`,
      ...shortNameMatches.map((program) => `That is the short name of ${program.id}. Specify its id.`),
    ]);
  }

  const request = {
    ...target,
    url: flags.url,
    version: flags.version,
    date: flags.date,
    interface: flags.interface,
    keywords: splitKeywords(flags.keywords),
    shortName: flags.shortname ?? flags.shortnam,
    fullName: flags.fullname,
    description: flags.desc,
  };
  const program = serializeProgram(await updates.register(request, options));
  print(program, () => [`Registered ${[program.id, program.version].filter(Boolean).join(" ")} for updates.`]);
}
