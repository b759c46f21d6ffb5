import { runCleanUps } from "./clean-up.js";

// mocha removes the limit, so an error could find a source location in stack frames that a user's run does not have.
Error.stackTraceLimit = 10;

export const mochaHooks = {
  afterEach: () => runCleanUps("test"),
  afterAll: () => runCleanUps("run"),
};
