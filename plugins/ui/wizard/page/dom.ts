export function getElement<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Creates a `tag` element. String `children` become text nodes and are never parsed as HTML. */
export function createElement<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: (Node | string | false | undefined)[]
): HTMLElementTagNameMap[Tag] {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child !== false && child !== undefined));
  return node;
}

/**
 * Sets `node.textContent` to `text` only if the value differs, which preserves the text selection and prevents
 * duplicate screen reader announcements.
 */
export function setText(node: Element, text: string): void {
  if (node.textContent !== text) node.textContent = text;
}

const renderKeys = new WeakMap<Element, string>();

/** Renders one child of `parent` for each of `items`, and replaces only the children whose item has changed. */
export function drawList<Item>(parent: Element, items: readonly Item[], renderItem: (item: Item) => Element): void {
  while (parent.children.length > items.length) parent.lastElementChild?.remove();
  for (const [index, item] of items.entries()) {
    const existingChild = parent.children[index];
    const key = JSON.stringify(item);
    if (existingChild && renderKeys.get(existingChild) === key) continue;
    const child = renderItem(item);
    renderKeys.set(child, key);
    if (existingChild) existingChild.replaceWith(child);
    else parent.append(child);
  }
}
