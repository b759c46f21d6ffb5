/**
 * `createRequire` is obtained through `getBuiltinModule`, because webpack replaces a call to an imported
 * `createRequire` with `undefined` if the path argument is not statically known.
 */
export const { createRequire } = process.getBuiltinModule("node:module");
