import type { z as Zod } from "zod";

/**
 * Returns the name in the first unexpanded `{{…}}` placeholder of `text`, or `undefined` if there is no
 * placeholder.
 */
const findUnexpandedVar = (text: string) => /\{\{(.*?)\}\}/.exec(text)?.[1]?.trim();

/** Returns the schema of a string without NUL, which no path, argument or environment variable can contain. */
export const createTextSchema = (z: typeof Zod) =>
  z.string().refine((text) => !text.includes("\0"), "must not contain a NUL character");

/** Returns the schema of a path, URL or name, in which an unexpanded `{{…}}` is always an error. */
export function createNameSchema(z: typeof Zod) {
  return createTextSchema(z)
    .min(1)
    .refine((text) => findUnexpandedVar(text) === undefined, {
      error: ({ input }) => `there is no var named "${findUnexpandedVar(input as string)}"`,
    });
}
