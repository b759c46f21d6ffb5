// The built-in manifests that `include` resolves by name. They are imported, so that bundlers include them.
import go from "./go.json" with { type: "json" };
import node from "./node.json" with { type: "json" };
import python from "./python.json" with { type: "json" };

export const SHIPPED_MANIFESTS: ReadonlyMap<string, { vars: object; tasks: unknown[] }> = new Map(
  Object.entries({ "fitout:node": node, "fitout:go": go, "fitout:python": python }),
);
