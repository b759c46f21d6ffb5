export type * from "../../../sdk/contract/context.ts";
export type * from "../../../sdk/contract/engine.ts";
export type * from "../../../sdk/contract/events.ts";
export type * from "../../../sdk/contract/manager.ts";
export type * from "../../../sdk/contract/plan.ts";
export type * from "../../../sdk/contract/session.ts";
