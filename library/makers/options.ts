import { z } from "zod";
import { FitoutError, formatPath } from "../../core/util/errors.ts";
import { isNodeVersion } from "../../plugins/features/bundle/script/node-versions.ts";

const nameSchema = z.string().min(1);

const fileSchema = z.preprocess(
  (value) => (typeof value === "string" ? { path: value } : value),
  z
    .object({
      path: nameSchema.optional(),
      name: nameSchema.optional(),
      location: z.string().optional(),
      body: z.unknown().optional(),
      type: z.enum(["file", "directory"]).optional(),
    })
    .refine((entry) => entry.path ?? entry.name, 'a file entry requires a "name"')
    .refine(
      (entry) => entry.body == null || !entry.location,
      'a file entry can have a "body" or a "location", not both',
    )
    .refine((entry) => entry.body == null || entry.type !== "directory", 'a directory cannot have a "body"'),
);

const optionsSchema = z.object({
  files: z.array(fileSchema).default([]),
  nodeVersions: z.array(z.string().refine(isNodeVersion, "must be a version or a semver range")).min(1).optional(),
  tempDir: nameSchema
    .transform((directory) => directory.replace(/^\.\/|\/$/g, ""))
    .refine((directory) => !/^\.{0,2}$|\//.test(directory), "must be a single directory name")
    .default("temporaryPackageFolder"),
  nodeMirror: z.string().optional(),
  withNode: z.boolean().optional(),
});

export type ValidatedFile = z.output<typeof fileSchema>;
export type ValidatedOptions = z.output<typeof optionsSchema>;

export function validateOptions(options: unknown): ValidatedOptions {
  const result = optionsSchema.safeParse(options);
  if (result.success) return result.data;
  const problems = result.error.issues.map((issue) => `${formatPath(["options", ...issue.path])}: ${issue.message}`);
  throw new FitoutError("EINVALID", problems.join("; "));
}
