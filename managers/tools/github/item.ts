import type { z as Zod } from "zod";

/** `owner/repo`, `owner/repo@tag`, or an object with more options. */
export type GithubItem =
  | string
  | {
      repo: string;
      /** A tag, or a range such as `^1.2`. Default: the latest release. */
      version?: string;
      /** Whether a pre-release can be selected as the latest release. */
      prerelease?: boolean;
      /** A glob for the asset's name. */
      asset?: string;
      /** The commands to install: file names in the asset, or an object that maps command names to file paths. */
      bin?: string | string[] | Record<string, string>;
    };

export type GithubSpec = Exclude<GithubItem, string>;

export function createSchema(z: typeof Zod) {
  const text = z.string().min(1);
  const file = text.refine((name) => !name.startsWith("/") && !name.split("/").includes(".."), {
    error: "expected a file in the asset",
  });
  const command = z.string().regex(/^(?!\.\.?$)[^\s/]+$/, { error: "expected a command's name" });
  const parseShorthand = (item: unknown) => {
    if (typeof item !== "string") return item;
    const [repo, ...version] = item.split("@");
    return version.length > 0 ? { repo, version: version.join("@") } : { repo };
  };
  return z.preprocess(
    parseShorthand,
    z.strictObject({
      repo: z.string().regex(/^[\w-]+\/(?!\.\.?$)[\w.-]+$/, { error: 'expected "owner/repo"' }),
      version: z.string({ error: "expected a string: put a version such as 1.10 in quotes" }).min(1).optional(),
      prerelease: z.boolean().optional(),
      asset: text.optional(),
      bin: z.union([file, z.array(file).min(1), z.record(command, file)]).optional(),
    }),
  );
}
