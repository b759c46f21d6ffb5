import type { z as Zod } from "zod";

/**
 * An extension specifier (`publisher.name`, `publisher.name@version`, or the path or URL of a `.vsix`), or an object
 * that lists the specifiers for one `editor`.
 */
export type VscodeItem = string | { extensions: string | string[]; editor?: string };

export interface VscodeSpec {
  extensions: string[];
  editor?: string;
}

export const isUrl = (specifier: string) => /^https?:\/\//i.test(specifier);
export const isVsixPath = (specifier: string) => !isUrl(specifier) && /\.vsix$/i.test(specifier);

export function createSchema(z: typeof Zod) {
  const extension = z
    .string()
    .refine(
      (specifier) => isUrl(specifier) || isVsixPath(specifier) || /^\w[\w-]*\.\w[\w.-]*(@\d[\w.+-]*)?$/.test(specifier),
      {
        error: 'expected "publisher.name", "publisher.name@1.2.3" or a .vsix',
      },
    );
  const list = z.preprocess((specifiers) => [specifiers].flat(), z.array(extension).min(1));
  return z.preprocess(
    (item) => (typeof item === "string" ? { extensions: item } : item),
    z.strictObject({ extensions: list, editor: z.string().min(1).optional() }),
  );
}
