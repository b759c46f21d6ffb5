/** `name`, `name@version` or `name@range`, with a name from the registry. */
export type ToolItem = string;

export const TOOL_NAME = /^\w[\w.+-]*$/;

export const isRange = (version: string) => /^[\^~<>=*]|\.[x*]$|\s/.test(version);

export function parseItem(item: ToolItem): { name: string; version?: string } {
  const [name = "", ...rest] = item.split("@");
  return { name, version: rest.length === 0 || rest[0] === "latest" ? undefined : rest.join("@") };
}
