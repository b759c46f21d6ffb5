import type { Command, Flag } from "../../../../sdk/contract/cli.ts";
import type { Updates } from "../types.ts";

export const createCommands = (updates: Updates): Command[] => [
  {
    name: "update",
    args: ["[id]"],
    description: "Install newer releases from the programs' own repositories",
    flags: [
      { flags: "--check", description: "Only list the releases and messages" },
      { flags: "-y, --yes", description: "Ask nothing: follow moves, and accept unauthenticated packages" },
      { flags: "--unstable", description: "Also take releases that are marked UNSTABLE" },
    ],
    examples: ["fitout update --check", "fitout update app --yes"],
    run: async (invocation) => (await import("./update.ts")).runUpdateCommand(updates, invocation),
  },
  {
    name: "register",
    args: ["[id]"],
    description: "Say where a program announces its releases",
    flags: [
      { flags: "-u, --url <url>", description: "The URL of its repository file" },
      { flags: "-v, --version <version>", description: "The installed version" },
      { flags: "-d, --date <date>", description: "The day of that release, as YYYY-MM-DD" },
      { flags: "-i, --interface <version>", description: "Its interface version, such as 2.1" },
      { flags: "-k, --keywords <list>", description: "Its keywords, with commas between them" },
      { flags: "-n, --shortname <name>", description: "Its short name (default: the id)" },
      { flags: "--shortnam <name>", description: "The same, as the original luau-register spells it" },
      { flags: "-f, --fullname <name>", description: "Its full name" },
      { flags: "-s, --desc <text>", description: "A line that describes it" },
      { flags: "-l, --from-url <url>", description: "Take the id and the names from this repository" },
      { flags: "-e, --from-file <file>", description: "Take the id, the names and the URL from this file" },
      { flags: "-r, --remove", description: "Remove the registration" },
      { flags: "--list", description: "List the registered programs" },
    ],
    examples: ["fitout register -u https://example.org/app.xml -v 1.0 -n app @example.org/app"],
    run: async (invocation) => (await import("./register.ts")).runRegisterCommand(updates, invocation),
  },
  {
    name: "repository check",
    args: ["<file-or-url>"],
    description: "Find unreachable URLs and wrong digests in a repository file",
    run: async (invocation) => (await import("./repository-check.ts")).runRepositoryCheck(updates, invocation),
  },
];

/** The flags that this plugin adds to `fitout package build`. */
export const PUBLISH_FLAGS: readonly Flag[] = [
  { flags: "--repository <file>", description: "Add the release to this repository file, made if need be" },
  { flags: "--url <url>", description: "The package's download URL; end a directory with /", repeatable: true },
  { flags: "--notes <text>", description: "The release notes for the repository" },
  { flags: "--keywords <list>", description: "The release's keywords, such as UNSTABLE (default: STABLE)" },
];

export const splitKeywords = (list: string | undefined) => list?.split(",").flatMap((keyword) => keyword.trim() || []);
