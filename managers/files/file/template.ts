import { containsSecret, decodeReversibly, type ReadContext } from "fitout/sdk";

const PLACEHOLDER = /\{\{\s*([^\s{}]+)\s*\}\}/g;

/** Returns whether `template` has a placeholder for an entry of `vars` whose value contains a secret. */
export function hasSecretPlaceholder(template: Buffer, { vars }: ReadContext): boolean {
  const names = new Set(Array.from(decodeReversibly(template).text.matchAll(PLACEHOLDER), ([, name]) => name));
  return Object.entries(vars).some(([name, value]) => names.has(name) && containsSecret(value));
}

/**
 * Returns `bytes` with the placeholders for `vars`, `platform` and `arch` substituted. Other placeholders, the encoding
 * and line endings are preserved. Binary content is returned unchanged.
 */
export function renderTemplate(bytes: Buffer, { vars, platform, arch }: ReadContext): Buffer {
  const { text, encode } = decodeReversibly(bytes);
  if (text.includes("\0")) return bytes;
  const values = new Map(Object.entries({ platform, arch, ...vars }));
  return encode(text.replace(PLACEHOLDER, (placeholder, name: string) => values.get(name) ?? placeholder));
}
