/** The item type of each manager, by name. The library declares the built-in managers; a plugin may add its own. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled in by `declare module`
export interface ManagerItems {}

/** Accepts any value. Used instead of `unknown`, which would absorb other union members and disable completion. */
type Anything = NonNullable<unknown> | null | undefined;

type Steps<Other> = {
  [Name in keyof ManagerItems]?: ManagerItems[Name] | readonly ManagerItems[Name][] | Other;
};

/**
 * A tree of steps. An array runs all of its elements (AND). An object lists alternatives by manager name (OR), and its
 * `install` key holds a nested tree. Editors complete the items of known managers, but any item type is allowed,
 * because a plugin's manager may shadow a built-in manager.
 */
export type Tree = Tree[] | (Steps<Anything> & { install?: Tree; [manager: string]: unknown });

/** A tree that allows only known managers with valid items. Use it as `satisfies CheckedTree`. */
export type CheckedTree = CheckedTree[] | (Steps<never> & { install?: CheckedTree });
