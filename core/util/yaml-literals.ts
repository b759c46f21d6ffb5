import type { Schema } from "js-yaml";
import { preserveLiteral } from "./literals.ts";

/**
 * Returns an extension of `schema` that parses a scalar as a `Literal` if its source text and parsed value differ.
 */
export function createLiteralPreservingSchema(schema: Schema): Schema {
  const tags = schema.implicitScalarTags.filter(({ tagName }) => /:(int|float|bool|null)$/.test(tagName));
  return schema.withTags(
    ...tags.map((tag): typeof tag => ({
      ...tag,
      resolve: (source, ...rest) => preserveLiteral(source, tag.resolve(source, ...rest)),
    })),
  );
}
