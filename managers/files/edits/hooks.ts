import type { FileFormat, ManagerDefinition, PartSelector, ReadContext } from "fitout/sdk";

/** The parts that a step requests in one file. */
export interface Edit {
  file: string;
  select: PartSelector;
}

/** The module of a manager that edits parts of a file. */
export interface Editor<Item> {
  format: FileFormat;
  createEdit(item: Item, context: ReadContext): Edit;
}

/** Returns the hooks of a manager that edits parts of a file. The hooks call `loadEditor` to load it lazily. */
export function createEditHooks<Item>(loadEditor: () => Promise<Editor<Item>>): Omit<ManagerDefinition<Item>, "name"> {
  /**
   * Returns the `file` that `item` edits and a `preview` of the edit. `preview` is `undefined` if the file cannot be
   * edited in its current state, which an earlier step may change.
   */
  async function previewEdit(item: Item, context: ReadContext) {
    const { file, select } = (await loadEditor()).createEdit(item, context);
    return { file, preview: await context.previewParts(file, select).catch(() => undefined) };
  }
  return {
    loadFileFormat: async () => (await loadEditor()).format,
    async targets(item, context) {
      const { file, preview } = await previewEdit(item, context);
      return [{ path: file, action: "edit", content: preview?.after }];
    },
    async isUnchanged(item, context) {
      const { preview } = await previewEdit(item, context);
      return preview !== undefined && preview.before === preview.after;
    },
    async execute(item, context) {
      const { file, select } = (await loadEditor()).createEdit(item, context);
      return { changed: await context.editParts(file, select) };
    },
  };
}
